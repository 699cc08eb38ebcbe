"""The HTML that the pages share: their frame, with its style, player and sound, and the buttons that play."""

import base64
from collections.abc import Mapping, Sequence
from importlib.resources import files

from hmmtok import __version__
from hmmtok.report.labels import MAX_ID, format_time, text
from hmmtok.report.tape import Clip, Tape

MAX_BYTES = 14_900_000
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def note(words: str) -> str:
    return f'<p class="note">{words}</p>'


def first_of(shown: int, total: int, things: str) -> str:
    return f" Only the first {shown} of {total} {things} are shown." if shown < total else ""


def where(clip: Clip) -> str:
    return f"{text(clip.place.owner.recording, MAX_ID)} at {format_time(clip.place.start)}"


def button(clip: Clip, caption: object) -> str:
    return f'<button data-clip="{",".join(map(str, clip.marks))}" title="{where(clip)}">{caption}</button>'


def players(clips: Sequence[Clip]) -> str:
    buttons = "".join(button(clip, number) for number, clip in enumerate(clips, 1))
    lead = '<button class="all" title="Play all">▶</button>' if clips else "<i>no sound</i>"
    return f'<div class="players">{lead}{buttons}</div>'


def summary(figures: Mapping[str, str]) -> str:
    return "".join(f"<div><b>{value}</b>{name}</div>" for name, value in figures.items())


def whole_page(
    title: str, origin: str, figures: str, parts: Mapping[str, str], tape: Tape, in_context: bool = False
) -> str:
    """All but the tape is HTML. `parts` are the sections, by their headings."""
    style, script = ((files("hmmtok.report") / f"page.{kind}").read_text("utf-8") for kind in ("css", "js"))
    links = "".join(f'<a href="#{heading.lower()}">{heading}</a>' for heading in parts)
    body = "\n".join(f'<section id="{key.lower()}"><h2>{key}</h2>{part}</section>' for key, part in parts.items())
    before = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style></head><body>
<nav>{links}<span id="status" role="status"></span>
<label><input type="checkbox" id="context"{" checked" * in_context}> Play with context</label></nav>
<main><h1>{title}</h1>
<p class="note">{origin}, hmmtok {__version__}.
This page holds excerpts of the recordings: share it only where you may share them.</p>
<div class="summary">{figures}</div>
{body}</main>
<script id="tape" type="text/plain" data-rate="{tape.rate}">"""
    after = f"</script>\n<script>{script}</script></body></html>\n"
    room = MAX_BYTES - len(before.encode()) - len(after.encode())
    return before + base64.b64encode(tape.wav(room * 3 // 4)).decode() + after
