"""Text from a user, made safe to show."""

import re

# Control characters could drive a terminal or reorder a line, and a workbook or an SVG file cannot hold them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """The text on one line, without control characters."""
    return " ".join(_UNPRINTABLE.sub("\ufffd", text).split())
