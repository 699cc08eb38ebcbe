"""From decoded blocks to the one signal that features are computed from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import soxr

from hmmtok.errors import HmmtokError

INT16_SCALE = 32768
MAX_CHANNELS = 1024  # libsndfile's limit
MAX_BLOCK_VALUES = 1 << 20
CANCELLING = -0.5  # a channel whose correlation with the strongest is lower is wired the other way round
# A block is clipped if so many of its samples, and such a share, lie within a hair of its peak or of full scale.
CLIPPED_SAMPLES, CLIPPED_SHARE, NEAR_PEAK = 30, 0.002, 0.985
FAINTEST_CLIPPING = 0.01  # of full scale; a fainter block may have only a few sample values
CLIPPED = "is clipped, which distorts its units; record at a lower level"
CANCELS = "has channels that cancel; one was inverted before mixing"


@dataclass
class Findings:
    """What reading some sound showed. It is complete once the last block has been taken."""

    faults: list[str] = field(default_factory=list)  # each follows the file's name in a warning
    seconds: float = 0.0
    leading_zeros: float = 0.0  # seconds of digital silence that were trimmed from the start

    def note(self, fault: str) -> None:
        if fault and fault not in self.faults:
            self.faults.append(fault)


def is_clipped(samples: np.ndarray) -> bool:
    """One channel, with 1 for full scale. A lossy codec overshoots the flat tops, and a later gain may lower them."""
    magnitude = abs(samples)
    peak = float(magnitude.max())
    if not peak > FAINTEST_CLIPPING:
        return False
    count = np.count_nonzero(magnitude >= NEAR_PEAK * (1 if 1 < peak < 2 else peak))
    return bool(count >= max(CLIPPED_SAMPLES, CLIPPED_SHARE * len(samples)))


def blocks_of(samples: np.ndarray) -> Iterator[np.ndarray]:
    """Floats or int16, with or without a column for each channel, as mix_down takes them."""
    columns = samples[:, None] if samples.ndim == 1 else samples
    size, scale = MAX_BLOCK_VALUES // columns.shape[1], np.float32(1 if samples.dtype.kind == "f" else INT16_SCALE)
    return (columns[first : first + size].astype(np.float32) / scale for first in range(0, len(columns), size))


def opposed_channels(scatter: np.ndarray) -> np.ndarray:
    """Those to turn over, from the channels' centred products. The first never is."""
    power = scatter.diagonal()
    opposed = scatter[power.argmax()] < CANCELLING * np.sqrt(power * power.max())
    return opposed ^ opposed[0]


def mix_down(blocks: Iterable[np.ndarray], channel: int | None, source: str, found: Findings) -> Iterator[np.ndarray]:
    """[sample][channel] with 1 for full scale, to mono on the int16 scale: one channel, or the mean of all."""
    scatter = np.zeros(())
    for block in blocks:
        columns = list(block.T) if channel is None else [block[:, channel]]
        with np.errstate(all="ignore"):
            if CLIPPED not in found.faults and any(map(is_clipped, columns)):
                found.note(CLIPPED)
            if len(columns) > 1:  # judged on all that has been heard, so that a pause does not turn a channel back
                centred = np.array([column - column.mean() for column in columns])
                scatter = scatter + centred @ centred.T
                if (opposed := opposed_channels(scatter)).any():
                    found.note(CANCELS)
                    columns = [-x if flip else x for x, flip in zip(columns, opposed, strict=True)]
            mono = sum(columns[1:], columns[0]) * np.float32(INT16_SCALE / len(columns))
        if not np.isfinite(mono).all():
            raise HmmtokError(f"{source}: some samples are NaN or infinite; repair the file or leave it out")
        yield mono


def measure(blocks: Iterable[np.ndarray], rate: int, found: Findings) -> Iterator[np.ndarray]:
    count = 0
    for block in blocks:
        count += len(block)
        found.seconds = count / rate
        yield block


def trim_zeros(blocks: Iterable[np.ndarray], rate: int, found: Findings) -> Iterator[np.ndarray]:
    """Without the digital silence at either end, so that no amount of it moves a frame or the resampler's phase."""
    zeros, started = 0, False
    for block in blocks:
        sounding = block != 0
        first, end = int(sounding.argmax()), len(block) - int(sounding[::-1].argmax())
        if not sounding[first]:
            zeros += len(block)
            continue
        zeros += first
        if started:
            yield from (np.zeros(min(rate, zeros - done), np.float32) for done in range(0, zeros, rate))
        else:
            found.leading_zeros, started = zeros / rate, True
        yield block[first:end]
        zeros = len(block) - end


def resample(blocks: Iterable[np.ndarray], rate: int, new_rate: int) -> Iterator[np.ndarray]:
    """No block is empty."""
    if rate == new_rate:
        yield from blocks
        return
    resampler = soxr.ResampleStream(rate, new_rate, 1)
    yield from filter(len, map(resampler.resample_chunk, blocks))
    if len(tail := resampler.resample_chunk(np.empty(0, np.float32), last=True)):
        yield tail


def condition(
    mono: Iterable[np.ndarray], rate: int, new_rate: int | None, trim: bool, found: Findings
) -> Iterator[np.ndarray]:
    mono = measure(mono, rate, found)
    return resample(trim_zeros(mono, rate, found) if trim else mono, rate, new_rate or rate)
