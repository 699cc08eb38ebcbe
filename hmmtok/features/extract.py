"""Features for a list of recordings, as a pass; and the note that records how a stored table was computed."""

import dataclasses
import json
import logging
import os
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmtok.errors import HmmtokError, Tally
from hmmtok.features.frontend import FrontEnd
from hmmtok.io.audio import audio_info, stream_audio
from hmmtok.io.datadir import Utterance
from hmmtok.io.names import split_entry
from hmmtok.io.specifiers import Target, parse_target, parse_wspecifier, split_range
from hmmtok.io.streams import open_text_output
from hmmtok.io.tables import feature_specifier, write_matrices
from hmmtok.io.text import read_lines
from hmmtok.jobs.runner import Runner, group_by_size
from hmmtok.jobs.sums import Stats

log = logging.getLogger(__name__)

HIGHEST_DEFAULT_RATE = 16000
BYTES_PER_SECOND = 32000  # only to share out work, where a file's size is all that is known
BLOCK_SECONDS = 120
NOTE_SUFFIX = ".frontend"


@dataclass
class AudioBlock:
    utterances: list[Utterance]
    size: int


def with_rate(front_end: FrontEnd, utterances: Sequence[Utterance]) -> FrontEnd:
    """Fill in the sample rate, if it is open, from a sample of the recordings."""
    if front_end.sample_frequency:
        return front_end
    sources = list(dict.fromkeys(utterance.source for utterance in utterances))
    rates: Counter[int] = Counter()
    for source in sources[:: 1 + len(sources) // (8 if sources[0].endswith("|") else 200)]:
        with suppress(HmmtokError):  # the pass itself will report it
            rates[min(audio_info(source).rate, HIGHEST_DEFAULT_RATE)] += 1
    rate = min(rates, key=lambda rate: (-rates[rate], rate), default=HIGHEST_DEFAULT_RATE)
    if rates and min(rates) < rate:
        log.warning(
            "some recordings are at %d Hz and lack the others' high frequencies; consider --sample-frequency=%d",
            *[min(rates)] * 2,
        )
    return dataclasses.replace(front_end, sample_frequency=rate)


def compute_features(block: AudioBlock, front_end: FrontEnd) -> tuple[Stats, list[tuple[str, np.ndarray | str]]]:
    """Each utterance's features, or the reason that it has none."""
    results: list[tuple[str, np.ndarray | str]] = []
    for one in block.utterances:
        try:
            samples = stream_audio(one.source, one.start, one.end, one.channel, front_end.rate)
            matrix = front_end.compute(samples, zlib.crc32(one.key.encode(), front_end.dither_seed))
            results.append(
                (one.key, matrix if len(matrix) else f"shorter than one frame ({front_end.frame_length:g} ms)")
            )
        except HmmtokError as error:
            results.append((one.key, str(error)))
    return {}, results


def _milliseconds(utterance: Utterance) -> int:
    if utterance.end is not None:
        return round(1000 * (utterance.end - utterance.start))
    try:
        return os.path.getsize(utterance.source) * 1000 // BYTES_PER_SECOND
    except OSError:
        return 5000


def extract_features(
    utterances: Sequence[Utterance], front_end: FrontEnd, runner: Runner, source: object
) -> Iterator[tuple[str, np.ndarray]]:
    front_end.compute([np.empty(0, np.float32)])  # a fault in the settings is no fault of the first recording
    sizes = [_milliseconds(utterance) for utterance in utterances]
    groups = group_by_size(sizes, 1000 * BLOCK_SECONDS, 0)
    blocks = [AudioBlock([utterances[k] for k in group], sum(sizes[k] for k in group)) for group in groups]
    tally = Tally("computed features for")
    for key, result in runner.stream(compute_features, blocks, front_end):
        if isinstance(result, str):
            tally.skip(key, result)
        else:
            tally.done += 1
            yield key, result
    tally.finish(source)


def write_features(
    utterances: Sequence[Utterance], front_end: FrontEnd, wspec: Target, runner: Runner, source: object
) -> None:
    """Write a table, and beside its archive the settings, so that a model trained on it can take audio."""
    front_end = with_rate(front_end, utterances)
    with write_matrices(wspec, frame_shift=front_end.shift_seconds) as write:
        for key, matrix in extract_features(utterances, front_end, runner, source):
            write(key, matrix)
    archive = parse_target(parse_wspecifier(wspec).target, writing=True)
    if archive.kind == "file" and os.path.isfile(archive.name) and parse_wspecifier(wspec).kind == "ark":
        with open_text_output(Path(archive.name + NOTE_SUFFIX)) as stream:
            json.dump({"bytes": os.path.getsize(archive.name), "front_end": dataclasses.asdict(front_end)}, stream)
            stream.write("\n")


def front_end_of(rspec: Target) -> FrontEnd | None:
    """The settings of a table that write_features wrote; None for anyone else's, or if it has changed since."""
    spec = feature_specifier(rspec)
    with suppress(HmmtokError, OSError, ValueError, LookupError, TypeError, StopIteration):
        place = parse_target(spec.target)
        if spec.kind == "scp" and os.path.isfile(place.name):
            location, selection = split_range(split_entry(next(read_lines(spec.target))[1], 1)[1])
            if "," in (selection or ""):  # only some of the columns
                return None
            place = parse_target(location)
        note = json.loads(Path(place.name + NOTE_SUFFIX).read_text())
        if note["bytes"] == os.path.getsize(place.name):
            return FrontEnd(**note["front_end"])
    return None
