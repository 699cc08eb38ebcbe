"""A corpus of raw features: spooled once to a flat file, then read a block at a time on every pass."""

import dataclasses
import hashlib
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.features.frontend import FrontEnd
from hmmtok.io.names import composed
from hmmtok.jobs.runner import FEWEST_BLOCKS, group_by_size
from hmmtok.simd import kernels

log = logging.getLogger(__name__)

MAX_DIM = 4096
MAX_FRAMES = 10_000_000  # in one utterance: 27 hours at 10 ms
MAX_MAGNITUDE = 1e6  # squares must add up exactly, over any corpus
LONGEST_PIECE = 3000  # frames; longer utterances are searched in pieces, so that memory does not follow their length
BLOCK_FRAMES = 16384
SMALLEST_BLOCK = 1000


@dataclass
class SpeakerTransform:
    """What was learnt of one speaker. Affine matrices have their offset in the last column."""

    warp: np.ndarray | None = None  # [raw dim][raw dim], VTLN
    features: np.ndarray | None = None  # [dim][dim + 1], fMLLR
    means: list[np.ndarray] | None = None  # for each stream [dim][dim + 1], MLLR


@dataclass
class Item:
    """What a task handles at a time: an utterance, or a piece of a long one."""

    key: str
    speaker: str
    offset: int  # of its first frame in the utterance
    row: int  # of its first frame in the spool
    lengths: tuple[int, ...]  # of its pieces, each of which is normalised on its own
    speaker_moments: np.ndarray | None  # None if the speaker is unknown
    transform: SpeakerTransform | None = None
    given: Any = None  # what the pass supplies for it, such as a transcript

    @property
    def frames(self) -> int:
        return sum(self.lengths)


@dataclass
class Block:
    path: str
    dim: int
    items: list[Item]

    @cached_property
    def size(self) -> int:
        return sum(item.frames for item in self.items)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each item starts in the block's frames, and then their end."""
        return np.cumsum([0, *(item.frames for item in self.items)], dtype=np.int32)

    @cached_property
    def piece_starts(self) -> np.ndarray:
        return np.cumsum([0, *(length for item in self.items for length in item.lengths)], dtype=np.int32)

    def slices(self) -> list[slice]:
        starts = self.starts.tolist()
        return list(map(slice, starts, starts[1:]))

    def read(self) -> np.ndarray:
        """The raw features of all items, end to end."""
        raw = np.empty((self.size, self.dim), np.float32)
        rows = np.array([item.row for item in self.items])
        jumps = [0, *(np.flatnonzero(np.diff(rows - self.starts[:-1])) + 1).tolist(), len(rows)]
        with open(self.path, "rb") as spool:
            for first, end in pairwise(jumps):
                spool.seek(int(rows[first]) * self.dim * raw.itemsize)
                run = raw[self.starts[first] : self.starts[end]]
                if spool.readinto(run.data) != run.nbytes:
                    raise HmmtokError(f"{self.path}: was cut short while in use; run the same command again")
        return raw


@dataclass
class Corpus:
    source: str  # for messages
    path: str
    dim: int
    items: list[Item]
    moments: np.ndarray  # (count, sums, squares) of all frames
    digest: str
    front_end: FrontEnd | None
    frame_shift: float | None  # seconds; None if unknown

    @property
    def frames(self) -> int:
        return sum(item.frames for item in self.items)

    @property
    def keys(self) -> list[str]:
        return [item.key for item in self.items if not item.offset]

    def with_items(self, items: Iterable[Item]) -> "Corpus":
        return dataclasses.replace(self, items=list(items))

    def given(self, values: Iterable[Any]) -> "Corpus":
        """Supply a value for each item, and leave out those whose value is None."""
        pairs = zip(self.items, values, strict=True)
        return self.with_items(dataclasses.replace(item, given=value) for item, value in pairs if value is not None)

    def transformed(self, transforms: Mapping[str, SpeakerTransform]) -> "Corpus":
        return self.with_items(dataclasses.replace(item, transform=transforms.get(item.speaker)) for item in self.items)

    def whole(self) -> "Corpus":
        """With one item for each utterance, however long."""
        items: list[Item] = []
        for item in self.items:
            if item.offset:
                items[-1] = dataclasses.replace(items[-1], lengths=items[-1].lengths + item.lengths)
            else:
                items.append(item)
        return self.with_items(items)

    def sample(self, frames: int) -> "Corpus":
        """At most about that many frames, spread evenly."""
        return self.with_items(_spread(self.items, frames))

    def blocks(self, fewest: int = FEWEST_BLOCKS) -> list[Block]:
        """They depend on the corpus alone, never on the number of jobs, and so do sums over them."""
        return self._blocks([[item] for item in self.items], fewest)

    def speaker_blocks(self, frames_each: int) -> list[Block]:
        """Blocks that hold whole speakers, with a sample of each speaker's items."""
        speakers: dict[str, list[Item]] = {}
        for item in self.items:
            speakers.setdefault(item.speaker, []).append(item)
        return self._blocks([_spread(items, frames_each) for items in speakers.values()])

    def _blocks(self, bundles: Sequence[list[Item]], fewest: int = FEWEST_BLOCKS) -> list[Block]:
        sizes = [sum(item.frames for item in bundle) for bundle in bundles]
        groups = group_by_size(sizes, BLOCK_FRAMES * 100 // max(100, self.dim), SMALLEST_BLOCK, fewest)
        return [Block(self.path, self.dim, [item for k in group for item in bundles[k]]) for group in groups]


def _spread(items: list[Item], frames: int) -> list[Item]:
    count = -(-len(items) * frames // sum(item.frames for item in items))
    return items if count >= len(items) else [items[k * len(items) // count] for k in range(count)]


def moments_by_part(features: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """[part][count, sums, squares]"""
    moments = np.zeros((len(starts) - 1, 1 + 2 * features.shape[1]))
    parts = np.repeat(np.arange(len(moments), dtype=np.int32), np.diff(starts))
    kernels.add_moments(features, 0, np.arange(len(parts), dtype=np.int32), parts, np.ones(len(parts)), moments)
    return moments


def mean_and_variance(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (count, sums, squares) on the last axis; zeros where the count is zero."""
    mean, squares = np.split(moments[..., 1:] / np.maximum(moments[..., :1], 1e-10), 2, axis=-1)
    return mean, np.maximum(squares - mean**2, 0)


def piece_lengths(features: np.ndarray) -> list[int]:
    """Cut where the first column, which is usually the energy, stays lowest."""
    lengths, start, margin = [], 0, 10
    while len(features) - start > LONGEST_PIECE:
        first, last = start + LONGEST_PIECE // 2, min(start + LONGEST_PIECE, len(features) - LONGEST_PIECE // 4)
        level = np.convolve(features[first - margin : last + margin, 0], np.ones(2 * margin + 1), "valid")
        lengths.append(first + int(level.argmin()) - start)
        start += lengths[-1]
    return [*lengths, len(features) - start]


def spool_corpus(
    matrices: Iterable[tuple[str, np.ndarray]],
    path: Path,
    source: object,
    speakers: Mapping[str, str] | None = None,
    front_end: FrontEnd | None = None,
    frame_shift: float | None = None,
) -> Corpus:
    """One read of the input, which may be a pipe. An utterance that `speakers` lacks is its own speaker."""
    items: list[Item] = []
    speaker_moments: dict[str, np.ndarray] = {}
    total: Any = 0.0
    digest, tally, row, speakers = hashlib.sha1(), Tally("read"), 0, speakers or {}
    path.unlink(missing_ok=True)  # jobs of a killed run may still be reading it
    try:
        with path.open("wb") as spool:
            for key, matrix in matrices:
                if not len(matrix):
                    tally.skip(key, "it has no frames")
                    continue
                matrix = _checked(matrix, f"{source}: {key}")
                speaker = speakers.get(key, key)
                moments = moments_by_part(matrix, np.array([0, len(matrix)]))[0]
                total = total + moments
                if composed(speaker) != composed(key):
                    speaker_moments.setdefault(speaker, np.zeros_like(moments))[:] += moments
                offset = 0
                for length in piece_lengths(matrix):
                    items.append(Item(key, speaker, offset, row + offset, (length,), speaker_moments.get(speaker)))
                    offset += length
                digest.update(f"{key} {speaker} {matrix.shape}".encode())
                digest.update(matrix.data)
                spool.write(matrix.data)
                row += len(matrix)
                tally.done += 1
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    tally.finish(source)
    shift = front_end.shift_seconds if front_end else frame_shift
    corpus = Corpus(str(source), str(path), len(total) // 2, items, total, digest.hexdigest(), front_end, shift)
    if speakers:
        check_speakers(corpus.keys, speakers)
    return corpus


def check_speakers(keys: Sequence[str], speakers: Mapping[str, str]) -> None:
    unknown = [key for key in keys if key not in speakers]
    if len(unknown) == len(keys):
        raise HmmtokError(f"utt2spk ({some(speakers)}) names none of the utterances ({some(keys)}); make the ids agree")
    if unknown:
        log.warning(
            "%d utterances are not in utt2spk, and count as their own speakers: %s", len(unknown), some(unknown)
        )


def _checked(matrix: np.ndarray, where: str) -> np.ndarray:
    if matrix.shape[1] > MAX_DIM:
        raise HmmtokError(f"{where}: has {matrix.shape[1]} columns, past the limit of {MAX_DIM}; is it transposed?")
    if len(matrix) > MAX_FRAMES:
        raise HmmtokError(f"{where}: has {len(matrix)} frames, past the limit of {MAX_FRAMES}; cut it with segments")
    if not (matrix.min() >= -MAX_MAGNITUDE and matrix.max() <= MAX_MAGNITUDE):
        raise HmmtokError(f"{where}: holds values beyond {MAX_MAGNITUDE:g} or NaN; take their logarithm, or scale them")
    return np.ascontiguousarray(matrix, np.float32)
