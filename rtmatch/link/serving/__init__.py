"""The plant's end of the link."""
