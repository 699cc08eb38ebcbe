"""Folders of TextGrids or ELAN files, from timed labels or from search hits."""

import logging
import os
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.io.folders import with_suffix_in
from hmmtok.io.keys import AUDIO_SUFFIXES, file_stem, key_of_stem
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.eaf_writer import new_eaf
from hmmtok.io.labels.hits import Hit
from hmmtok.io.labels.textgrid_writer import textgrid_bytes
from hmmtok.io.labels.tiers import Tier
from hmmtok.io.names import NameMap
from hmmtok.io.outputs import open_folder
from hmmtok.io.specifiers import Target

log = logging.getLogger(__name__)

TIERED_FORMATS = ("textgrid", "eaf")
MAX_OVERRUN = 0.1  # seconds that labels may run past their recording, as decoders differ on a lossy file's length


class Extent(NamedTuple):
    """The audio behind an id."""

    recording: str
    source: str
    start: float  # seconds into the recording
    length: float
    whole_length: float  # of the recording


def export_tiers(
    tracks: Mapping[str, list[Span]], tier: str, output: Target, format: str, extents: Mapping[str, Extent] | None
) -> None:
    """A file for each id. Of spans that overlap, the earlier in its list stays in the first tier."""
    if format == "eaf" or tier == "hits":  # TextGrids of units have always replaced any others
        _spare_transcripts(output, format, NameMap(tracks))
    if format == "eaf" and extents is None:
        log.info("without --audio the files link no recording, so ELAN will play no sound")
    with open_folder(output) as save:
        for key, spans in tracks.items():
            extent = extents[key] if extents else Extent(key, "", 0, 0, 0)
            tiers = [Tier(tier, False, 0, extent.length, spans)]
            if format == "eaf":
                save(file_stem(key) + ".eaf", new_eaf(extent.source, output, tiers, extent.start))
            else:
                save(file_stem(key) + ".TextGrid", textgrid_bytes(tiers, extent.length))


def _spare_transcripts(output: Target, format: str, keys: Container[str]) -> None:
    """A file beside a recording of its name is likely to be somebody's work."""
    files = sorted(Path(output).iterdir()) if os.path.isdir(output) else []
    recordings = {key_of_stem(path.stem) for path in with_suffix_in(files, AUDIO_SUFFIXES)}
    for path in with_suffix_in(files, [f".{format}"]):
        if (key := key_of_stem(path.stem)) in recordings and key in keys:
            raise HmmtokError(f"{path}: may be its recording's transcript, and would be replaced; write elsewhere")


def check_overrun(key: str, end: float, length: float) -> None:
    if end > length + MAX_OVERRUN:
        raise HmmtokError(
            f"{key}: its labels run to {end:g} s, but its audio lasts {length:g} s; give the audio that was decoded"
        )


def export_hits(hits: Sequence[Hit], output: Target, format: str, extents: Mapping[str, Extent] | None) -> None:
    """With `extents`, by utterance, a file for each recording, on its clock. Otherwise one for each utterance."""
    if format not in TIERED_FORMATS:
        raise HmmtokError(f"--hits: {format} has no tiers; give --format=textgrid or --format=eaf")
    tracks: NameMap[list[Span]] = NameMap()
    for hit in sorted(hits, key=lambda hit: -hit.score):
        key, start, end = hit.utterance, hit.start, hit.end
        if extents:
            extent = extents[key]
            check_overrun(key, end, extent.length)
            key = extent.recording
            start, end = (round(extent.start + min(time, extent.length), 6) for time in (start, end))
        tracks.setdefault(key, []).append(Span(start, end, f"{hit.term} ({hit.score:.3g})"))
    recordings = extents and NameMap(
        (one.recording, one._replace(start=0, length=one.whole_length)) for one in extents.values()
    )
    export_tiers(tracks, "hits", output, format, recordings)
    log.info("exported %d hits, in %d files", len(hits), len(tracks))
