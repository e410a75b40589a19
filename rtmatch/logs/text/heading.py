"""The versioned heading of the logs that rtmatch writes."""

import re
from collections.abc import Sequence

from rtmatch.errors import RtmatchError

VERSIONS = {"recording": 1, "run log": 2}
CHANGE = "# at "  # starts a line of a run log that says what an operator changed

_TITLE = re.compile(r'"?# rtmatch (run log|recording), ?version (\d{1,9})\W*')


def read_heading(lines: Sequence[str], source: str) -> dict[str, str]:
    """Return the facts above a log that rtmatch wrote, with its "kind"; for any other, nothing."""
    title = _TITLE.fullmatch(lines[0])
    if not title:
        return {}
    if int(title[2]) > VERSIONS[title[1]]:
        raise RtmatchError(
            f"{source} is a {title[1]} of version {title[2]}, and this rtmatch reads up to "
            f"version {VERSIONS[title[1]]}; upgrade rtmatch"
        )
    facts = (re.match(r'"?# (\w+): ([-+.\w ]+)', line) for line in lines[1:20])
    changes = "\n".join(line for line in lines[1:-1] if line.startswith(CHANGE))
    return {fact[1]: fact[2] for fact in facts if fact} | {"kind": title[1], "changes": changes}
