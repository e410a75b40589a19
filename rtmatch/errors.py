"""What rtmatch raises and warns with. Every message names the cause and the remedy."""


class RtmatchError(ValueError):
    """Bad set-up, bad data or a bad file."""


class LinkError(RtmatchError):
    """The other end of a link is absent, or refused the connection."""


class RtmatchWarning(UserWarning):
    """The request was carried out, but the result deserves a look."""
