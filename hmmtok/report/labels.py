"""How names look, on the page and in plots."""

import html
import unicodedata
from collections.abc import Iterable

MAX_LABEL = 24
MAX_ID = 100
GOLDEN_ANGLE = 137.508


def shown(name: str, limit: int = MAX_LABEL) -> str:
    """Without control characters, and with the middle of a long name left out."""
    if len(name) > limit:
        name = name[: limit // 2] + "…" + name[1 - limit // 2 :]
    return "".join("\ufffd" if unicodedata.category(letter) in ("Cc", "Cs", "Cn") else letter for letter in name)


def text(name: str, limit: int = MAX_LABEL) -> str:
    """The one way by which a user's text gets into the page."""
    return html.escape(shown(name, limit))


def hues(units: Iterable[str], silence: str | None) -> dict[str, int]:
    """In degrees. Silence has none."""
    return {unit: round(number * GOLDEN_ANGLE) % 360 for number, unit in enumerate(units) if unit != silence}


def format_time(seconds: float) -> str:
    minutes, hundredths = divmod(round(seconds * 100), 6000)
    return (f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else str(minutes)) + f":{hundredths / 100:05.2f}"


def duration(seconds: float) -> str:
    if seconds >= 3600:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 60 else f"{seconds:.1f} s"
