"""What was made of each recording: its length, its share of speech, and its warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hmmtok.errors import HmmtokError
from hmmtok.features.faults import LITTLE_SPEECH, NO_SPEECH
from hmmtok.io.audio.reader import stream_audio
from hmmtok.io.audio.signal import Findings
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.report.recordings import Recordings
from hmmtok.report.survey import Survey

CHECKED_SECONDS = 36000.0  # of audio that a report reads through by itself
NOT_DECODED = "has no units in the CTM"


@dataclass
class Overview:
    name: str
    seconds: float = 0.0  # that have units
    speech: float = 0.0  # seconds in units other than silence
    warnings: dict[str, None] = field(default_factory=dict)
    checked: bool = True


def overviews(survey: Survey, recordings: Recordings, faults: Mapping[str, Sequence[str]] | None) -> list[Overview]:
    """Those with warnings come first. `faults` are by utterance; without them, the audio is read to find them."""
    found = {one.recording: Overview(one.recording) for one in recordings.utterances.values()}
    for (key, channel), end in survey.ends.items():
        if place := recordings.place_of((key, channel, end, end, "")):
            found[place.owner.recording].seconds += survey.seconds[key, channel]
            found[place.owner.recording].speech += survey.speech[key, channel]
    allowance = CHECKED_SECONDS
    for one in sorted(recordings.utterances.values(), key=lambda one: (one.source, one.start)):
        overview, own = found[one.recording], (faults or {}).get(one.key, ())
        if faults is None and overview.seconds:
            if allowance > 0 and recordings.is_cheap(one.source):
                findings = _examine(one)
                own, allowance = findings.faults, allowance - findings.seconds
            else:
                overview.checked = False
        overview.warnings.update(dict.fromkeys(own if one.key == one.recording else map(_of_segment, own)))
    for overview in found.values():
        if not overview.seconds and not overview.warnings:
            overview.warnings[NOT_DECODED] = None
        elif overview.seconds and not overview.speech:
            overview.warnings.pop(_of_segment(NO_SPEECH), None)
            overview.warnings[NO_SPEECH] = None
    return sorted(found.values(), key=lambda one: (NOT_DECODED in one.warnings, not one.warnings, one.name))


def _of_segment(fault: str) -> str:
    return "has a segment with little or no speech" if fault in (NO_SPEECH, LITTLE_SPEECH) else fault


def _examine(one: Utterance) -> Findings:
    found = Findings()
    try:
        for _ in stream_audio(one.source, one.start, one.end, one.channel, found=found):
            pass
    except HmmtokError as error:
        found.note(f"cannot be read: {error}")
    return found
