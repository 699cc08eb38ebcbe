"""Small ELAN files, TextGrids and recordings for tests."""

from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import soundfile

# Toolbox's layout: numbered sentences, with all else depending on them. ts2 and ts3 have no times.
INTERLINEAR = """<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT AUTHOR="Ann" DATE="2012-01-01T00:00:00+01:00" FORMAT="2.7" VERSION="2.7"
 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="EAFv2.7.xsd">
<HEADER TIME_UNITS="milliseconds">
<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/a.mp4" RELATIVE_MEDIA_URL="./a.mp4" MIME_TYPE="video/mp4" TIME_ORIGIN="2000"/>
<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/a.wav" MIME_TYPE="audio/x-wav" TIME_ORIGIN="500"/>
<PROPERTY NAME="place">Takalelang</PROPERTY></HEADER>
<TIME_ORDER><TIME_SLOT TIME_SLOT_ID="ts1" TIME_VALUE="1000"/><TIME_SLOT TIME_SLOT_ID="ts2"/>
<TIME_SLOT TIME_SLOT_ID="ts3"/><TIME_SLOT TIME_SLOT_ID="ts4" TIME_VALUE="2500"/>
<TIME_SLOT TIME_SLOT_ID="ts5" TIME_VALUE="1200"/><TIME_SLOT TIME_SLOT_ID="ts6" TIME_VALUE="1300"/></TIME_ORDER>
<TIER TIER_ID="pos@Ann" LINGUISTIC_TYPE_REF="pos" PARENT_REF="mb@Ann">{pos}</TIER>
<TIER TIER_ID="ref@Ann" LINGUISTIC_TYPE_REF="ref" PARTICIPANT="Ann Lee">{ref}</TIER>
<TIER TIER_ID="tx@Ann" LINGUISTIC_TYPE_REF="same" PARENT_REF="ref@Ann">{tx}</TIER>
<TIER TIER_ID="ft@Ann" LINGUISTIC_TYPE_REF="same" PARENT_REF="ref@Ann">{ft}</TIER>
<TIER TIER_ID="mb@Ann" LINGUISTIC_TYPE_REF="parts" PARENT_REF="tx@Ann">{mb}</TIER>
<TIER TIER_ID="words@Ann" LINGUISTIC_TYPE_REF="times" PARENT_REF="ref@Ann">{words}</TIER>
<TIER TIER_ID="stress" LINGUISTIC_TYPE_REF="inside" PARENT_REF="ref@Ann">{stress}</TIER>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="ref"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="same" CONSTRAINTS="Symbolic_Association"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="pos" CONSTRAINTS="Symbolic_Association" CONTROLLED_VOCABULARY_REF="POS"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="parts" CONSTRAINTS="Symbolic_Subdivision"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="times" CONSTRAINTS="Time_Subdivision"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="inside" CONSTRAINTS="Included_In"/>
<CONSTRAINT STEREOTYPE="Symbolic_Association" DESCRIPTION=""/>
<CONSTRAINT STEREOTYPE="Symbolic_Subdivision" DESCRIPTION=""/>
<CONSTRAINT STEREOTYPE="Time_Subdivision" DESCRIPTION=""/>
<CONSTRAINT STEREOTYPE="Included_In" DESCRIPTION=""/>
<CONTROLLED_VOCABULARY CV_ID="POS" DESCRIPTION="Classes"><CV_ENTRY DESCRIPTION="noun">n</CV_ENTRY>
</CONTROLLED_VOCABULARY></ANNOTATION_DOCUMENT>
"""


def _annotation(kind, name, text, fields):
    value = f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE>"
    return f'<ANNOTATION><{kind}_ANNOTATION ANNOTATION_ID="{name}" {fields}>{value}</{kind}_ANNOTATION></ANNOTATION>\n'


def timed(name, first, last, text):
    return _annotation("ALIGNABLE", name, text, f'TIME_SLOT_REF1="ts{first}" TIME_SLOT_REF2="ts{last}"')


def referring(name, parent, text, previous=None):
    order = f' PREVIOUS_ANNOTATION="{previous}"' if previous else ""
    return _annotation("REF", name, text, f'ANNOTATION_REF="{parent}"{order}')


INTERLINEAR = INTERLINEAR.format(
    ref=timed("a1", 1, 4, "story.001"),
    tx=referring("a2", "a1", "Ŋa, di kaai!"),
    ft=referring("a3", "a1", "My dog"),
    mb=referring("a5", "a2", "kaai", "a4") + referring("a4", "a2", "ŋa-di"),
    pos=referring("a6", "a5", "n"),
    words=timed("a8", 2, 3, "di") + timed("a7", 1, 2, "ŋa") + timed("a9", 3, 4, "kaai"),
    stress=timed("a10", 5, 6, "high"),
)


def write_eaf(path, tiers, participants=None):
    """Independent tiers of (start, end, text), by name. A time may be None."""
    slots, body = [], ""
    for name, spans in tiers.items():
        body += f'<TIER TIER_ID="{name}" LINGUISTIC_TYPE_REF="t" PARTICIPANT="{(participants or {}).get(name, "")}">'
        for start, end, text in spans:
            body += timed(f"a{len(slots)}", len(slots), len(slots) + 1, text)
            slots += ["" if time is None else f'TIME_VALUE="{round(1000 * time)}"' for time in (start, end)]
        body += "</TIER>"
    order = "".join(f'<TIME_SLOT TIME_SLOT_ID="ts{number}" {value}/>' for number, value in enumerate(slots))
    body = f'<HEADER/><TIME_ORDER>{order}</TIME_ORDER>{body}<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="t"/>'
    Path(path).write_text(f"<ANNOTATION_DOCUMENT>{body}</ANNOTATION_DOCUMENT>", "utf-8")


def write_grid(path, tiers):
    """Tiers of (start, end, text), or of (time, text), by name."""
    text = f'"ooTextFile" "TextGrid" 0 4 <exists> {len(tiers)}\n'
    for name, spans in tiers.items():
        text += f'"{"TextTier" if spans and len(spans[0]) == 2 else "IntervalTier"}" "{name}" 0 4 {len(spans)}\n'
        text += "".join(f'{" ".join(map(str, times))} "{label}"\n' for *times, label in spans)
    Path(path).write_text(text, "utf-8")


def write_sound(*paths):
    """Four seconds each."""
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, np.zeros(32000), 8000)


def labelled(tiers):
    """By name, the spans that have text."""
    return {tier.name: [span for span in tier.spans if span.label] for tier in tiers}
