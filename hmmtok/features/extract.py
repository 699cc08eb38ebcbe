"""Features for a list of recordings, as a pass."""

import dataclasses
import logging
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from hmmtok.errors import HmmtokError, Tally
from hmmtok.features.block_order import AudioBlock, audio_blocks, in_order
from hmmtok.features.faults import warn_of_faults
from hmmtok.features.frontend import LOG_ZERO, FrontEnd
from hmmtok.features.levels import level_sound
from hmmtok.features.notes import front_end_of as front_end_of  # it was released here
from hmmtok.features.notes import write_note
from hmmtok.io.audio.reader import probe_audio, stream_audio
from hmmtok.io.audio.signal import MAX_CHANNELS, Findings, blocks_of, condition, mix_down
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.io.kaldi.tables import write_matrices
from hmmtok.io.specifiers import Target
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats

log = logging.getLogger(__name__)

HIGHEST_DEFAULT_RATE = 16000
SAMPLES_ID = "samples"  # of a recording that is given as an array


def settle_rate(front_end: FrontEnd, utterances: Sequence[Utterance]) -> FrontEnd:
    """Fill in the sample rate, if it is open, from a sample of the recordings."""
    if front_end.sample_frequency:
        return front_end
    sources = list(dict.fromkeys(utterance.source for utterance in utterances))
    rates: Counter[int] = Counter()
    for source in sources[:: 1 + len(sources) // (8 if sources[0].endswith("|") else 200)]:
        with suppress(HmmtokError):  # the pass itself will report it
            rates[min(probe_audio(source).rate, HIGHEST_DEFAULT_RATE)] += 1
    rate = min(rates, key=lambda rate: (-rates[rate], rate), default=HIGHEST_DEFAULT_RATE)
    if rates and min(rates) < rate:
        log.warning(
            "some recordings are at %d Hz and lack the others' high frequencies; consider --sample-frequency=%d",
            *[min(rates)] * 2,
        )
    return dataclasses.replace(front_end, sample_frequency=rate)


def settle(front_end: FrontEnd, utterances: Sequence[Utterance], runner: Runner, source: object) -> FrontEnd:
    """Fill in all that follows from the recordings: the rate, and an encoder's projection."""
    front_end = settle_rate(front_end, utterances)
    if not front_end.encoder or front_end.projection:
        return front_end
    from hmmtok.features.encoder.fitting import excerpts_of, fit_projection, open_encoder

    front_end = open_encoder(front_end)
    return fit_projection(front_end, excerpts_of(utterances, front_end, runner, source), runner, source)


def settle_for_samples(front_end: FrontEnd, samples: np.ndarray, rate: int | None, runner: Runner) -> FrontEnd:
    new_rate = front_end.sample_frequency or min(rate or HIGHEST_DEFAULT_RATE, HIGHEST_DEFAULT_RATE)
    front_end = dataclasses.replace(front_end, sample_frequency=new_rate)
    if not front_end.encoder or front_end.projection:
        return front_end
    from hmmtok.features.encoder.fitting import MOST_EXCERPTS, choose_excerpts, fit_projection, open_encoder

    front_end = open_encoder(front_end)
    signal = _signal_of(samples, rate, new_rate, True, Findings())
    return fit_projection(front_end, choose_excerpts(signal, front_end, MOST_EXCERPTS), runner, SAMPLES_ID)


def compute_matrix(samples: Iterable[np.ndarray], found: Findings, front_end: FrontEnd, dither_seed: int) -> np.ndarray:
    """With norm_level, `samples` lack the digital silence at their ends, and `found` says where it was."""
    matrix = front_end.compute(samples, dither_seed)
    if not front_end.norm_level:
        return matrix
    level_sound(matrix, front_end)
    missing = max(0, front_end.extractor.count_frames(round(found.seconds * front_end.rate)) - len(matrix))
    if not missing:
        return matrix
    lead = min(missing, round(found.leading_zeros / front_end.shift_seconds))
    padded = np.zeros((len(matrix) + missing, front_end.dim), np.float32)
    padded[:, front_end.level_columns] = LOG_ZERO
    padded[lead : lead + len(matrix)] = matrix
    return padded


def _signal_of(
    samples: np.ndarray, rate: int | None, new_rate: int, trim: bool, found: Findings
) -> Iterator[np.ndarray]:
    if not rate or samples.ndim not in (1, 2) or not (samples.dtype.kind == "f" or samples.dtype == np.int16):
        raise HmmtokError("samples must be floats or int16, with a row for each sample, and need their sample_rate")
    if samples.ndim == 2 and not 0 < samples.shape[1] <= MAX_CHANNELS:
        raise HmmtokError(f"samples of shape {samples.shape} have too many channels, or none; transpose them")
    return condition(mix_down(blocks_of(samples), None, SAMPLES_ID, found), rate, new_rate, trim, found)


def compute_from_samples(samples: np.ndarray, rate: int | None, front_end: FrontEnd) -> np.ndarray:
    found = Findings()
    signal = _signal_of(samples, rate, front_end.rate, bool(front_end.norm_level), found)
    matrix = compute_matrix(signal, found, front_end, front_end.dither_seed)
    warn_of_faults({SAMPLES_ID: found.faults})
    return matrix


def compute_block(block: AudioBlock, front_end: FrontEnd) -> tuple[Stats, list[tuple[np.ndarray | str, list[str]]]]:
    """Each utterance's features, or the reason that it has none; and its faults."""
    results: list[tuple[np.ndarray | str, list[str]]] = []
    for one in block.utterances:
        found, trim = Findings(), bool(front_end.norm_level)
        try:
            samples = stream_audio(one.source, one.start, one.end, one.channel, front_end.rate, found=found, trim=trim)
            matrix = compute_matrix(samples, found, front_end, zlib.crc32(one.key.encode(), front_end.dither_seed))
            too_short = f"shorter than one frame ({front_end.frame_length:g} ms)"
            results.append((matrix if len(matrix) else too_short, found.faults))
        except HmmtokError as error:
            results.append((str(error), []))
    return {}, results


def extract_features(
    utterances: Sequence[Utterance],
    front_end: FrontEnd,
    runner: Runner,
    source: object,
    faults: dict[str, list[str]] | None = None,
) -> Iterator[tuple[str, np.ndarray]]:
    """`faults` gets what was warned of, by utterance."""
    front_end.extractor.check()  # a fault in the settings is no fault of the first recording
    faults = {} if faults is None else faults
    numbers, blocks = audio_blocks(utterances)
    numbered = zip(numbers, runner.stream(compute_block, blocks, front_end), strict=True)
    tally, by_file = Tally("computed features for"), defaultdict[str, dict[str, None]](dict)
    for one, (result, own_faults) in zip(utterances, in_order(numbered, runner.workspace.path), strict=True):
        if isinstance(result, str):
            tally.skip(one.key, result)
            faults[one.key] = [f"was skipped: {result}"]
            continue
        if own_faults:
            faults[one.key] = own_faults
            by_file[one.source].update(dict.fromkeys(own_faults))
        tally.done += 1
        yield one.key, result
    warn_of_faults(by_file)
    tally.finish(source)


def write_features(
    utterances: Sequence[Utterance], front_end: FrontEnd, wspec: Target, runner: Runner, source: object
) -> None:
    """Write a table, and beside its archive the settings, so that a model trained on it can take audio."""
    front_end = settle(front_end, utterances, runner, source)
    with write_matrices(wspec, frame_shift=front_end.shift_seconds) as write:
        for key, matrix in extract_features(utterances, front_end, runner, source):
            write(key, matrix)
    write_note(wspec, front_end)
