"""A recording's TextGrid and ELAN file: the user's own tiers, and new ones below them."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.io.audio.reader import audio_info
from hmmtok.io.keys import file_stem
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.eaf_writer import extended_eaf, new_eaf
from hmmtok.io.labels.textgrid_writer import textgrid_bytes
from hmmtok.io.labels.tiers import Tier, check_times, claim_name
from hmmtok.io.labels.transcript_files import Transcript, read_transcript
from hmmtok.io.names import composed

log = logging.getLogger(__name__)

DIGITS = 6  # of a time; beyond them, spans that should touch may overlap


def check_folder(folder: Path, transcripts: Iterable[Path]) -> None:
    """Annotated copies bear their recordings' names, and so do transcripts."""
    if os.path.isdir(folder) and any(home.samefile(folder) for home in {path.parent for path in transcripts}):
        raise HmmtokError(f"{folder}: holds the transcripts, which the output could replace; write to another folder")


def write_annotated(
    save: Callable[[str, bytes], None],
    folder: Path,
    recording: str,
    source: str,
    original: Path | None,
    tiers: Mapping[str, Sequence[Span]],
) -> None:
    """RECORDING.TextGrid and RECORDING.eaf, through the `save` of open_folder(folder). Times are the recording's."""
    stem = file_stem(recording)
    check_folder(folder, [original] if original else [])
    own = Transcript([], []) if original is None else read_transcript(original, source)
    kept = [check_times(tier, original) for tier in own.tiers]
    length = audio_info(source).seconds
    taken, added = {composed(tier.name) for tier in kept}, []
    for name, spans in tiers.items():
        if (free := claim_name(name, taken)) != name:
            log.info("%s: has a tier %r already, so the new one is %r", original, name, free)
        added.append(Tier(free, False, 0.0, length, _tidy(spans, length)))
    save(stem + ".TextGrid", textgrid_bytes([*kept, *added], length))
    if original is None or own.document is None:
        save(stem + ".eaf", new_eaf(source, folder, [*kept, *added]))
    else:
        save(stem + ".eaf", extended_eaf(own.document, original, source, folder, added))


def _tidy(spans: Sequence[Span], length: float) -> list[Span]:
    """A last frame may reach past the recording's end."""
    rounded = (Span(round(float(start), DIGITS), round(float(end), DIGITS), label) for start, end, label in spans)
    inside = (span._replace(end=min(span.end, length)) if span.start < length else span for span in rounded)
    return sorted(span for span in inside if span.start < span.end)
