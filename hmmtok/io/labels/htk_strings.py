"""How HTK quotes the names in its label files."""

import re

# A quote that is never closed, or a backslash at a label's end, would stop HTK. Other tools write them, for 'em or
# X-SAMPA's r\, and mean them as they stand.
STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')(?!\S)|(?:\\\S|\\ (?![-+]?\d| )|\S)+"""
_QUOTED = re.compile(r"""(["'])((?:\\.|(?!\1)[^\\])*)\1""")
_ESCAPED = re.compile(rb"\\([0-3][0-7]{2}|.)")
_NOT_A_NAME = re.compile(r"[-+]?[0-9].*|[-+].*[0-9]|\.|///")  # a time or a score, an entry's end, an alternative


def quote_label(label: str) -> str:
    escaped = re.sub(r"""\\|"|^'""", r"\\\g<0>", label)
    return f'"{escaped}"' if _NOT_A_NAME.fullmatch(label) else escaped


def unquote_label(written: str) -> str:
    """Either quote may surround it. A backslash comes before any character, or before a byte in octal."""
    if quoted := _QUOTED.fullmatch(written):
        written = quoted[2]
    plain = _ESCAPED.sub(lambda found: bytes([int(found[1], 8)]) if len(found[1]) == 3 else found[1], written.encode())
    return plain.decode(errors="backslashreplace")
