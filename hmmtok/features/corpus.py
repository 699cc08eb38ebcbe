"""A corpus of raw features: spooled once to a flat file, then read a block at a time on every pass."""

import dataclasses
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.clock import NO_GAPS, Clock
from hmmtok.features.frontend import FrontEnd
from hmmtok.jobs.runner import FEWEST_BLOCKS, group_by_size
from hmmtok.moved import forward_old_names, keep_released_signature

T = TypeVar("T")
if TYPE_CHECKING:
    import typing_extensions

    # What a pass is given for each item. A pass that names no type cannot use it.
    Input = typing_extensions.TypeVar("Input", default=object, covariant=True)
else:
    Input = TypeVar("Input", covariant=True)

NO_INPUT: Any = None
SILENCE_SUFFIX = ".silent"  # of the file beside a spool that has a flag for each frame
BLOCK_FRAMES = 16384
SMALLEST_BLOCK = 1000


@dataclass
class SpeakerTransform:
    """What was learnt of one speaker. Affine matrices have their offset in the last column."""

    warp: np.ndarray | None = None  # [raw dim][raw dim], VTLN
    features: np.ndarray | None = None  # [dim][dim + 1], fMLLR
    means: list[np.ndarray] | None = None  # for each stream [dim][dim + 1], MLLR


@dataclass
class Item(Generic[Input]):
    """What a task handles at a time: an utterance, or a piece of a long one."""

    key: str
    speaker: str
    offset: int  # of its first frame among the utterance's spooled frames
    row: int  # of its first frame in the spool
    lengths: tuple[int, ...]  # of its pieces: stretches of sound that no delta or splice reaches across
    speaker_moments: np.ndarray | None  # None if the speaker is unknown
    transform: SpeakerTransform | None = None
    input: Input = NO_INPUT  # such as a transcript; see Corpus.with_inputs
    turns: tuple[np.ndarray, ...] = ()  # with norm_level, for each piece: split_moments of the turn that holds it

    @property
    def frames(self) -> int:
        return sum(self.lengths)

    def with_input(self, value: T) -> "Item[T]":
        return dataclasses.replace(cast(Item[T], self), input=value)

    def cut(self, first: int, end: int, key: str) -> "Item[Input]":
        """These of its frames, as an utterance of their own."""
        lengths = np.diff(np.cumsum([0, *self.lengths]).clip(first, end))
        pieces = np.flatnonzero(lengths).tolist()
        turns = tuple(self.turns[piece] for piece in pieces) if self.turns else ()
        own = tuple(lengths[pieces].tolist())
        return dataclasses.replace(self, key=key, offset=0, row=self.row + first, lengths=own, turns=turns)


@dataclass
class Block(Generic[Input]):
    path: str
    dim: int
    items: list[Item[Input]]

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
        return self._fill(np.empty((self.size, self.dim), np.float32), self.path)

    def read_silence(self) -> np.ndarray:
        """The frames that are surely not speech, in a corpus with norm_level."""
        return self._fill(np.empty(self.size, bool), self.path + SILENCE_SUFFIX)

    def _fill(self, raw: np.ndarray, path: str) -> np.ndarray:
        rows = np.array([item.row for item in self.items])
        jumps = [0, *(np.flatnonzero(np.diff(rows - self.starts[:-1])) + 1).tolist(), len(rows)]
        with open(path, "rb") as spool:
            for first, end in pairwise(jumps):
                spool.seek(int(rows[first]) * raw.strides[0])
                run = raw[self.starts[first] : self.starts[end]]
                if spool.readinto(run.data) != run.nbytes:
                    raise HmmtokError(f"{path}: was cut short while in use; run the same command again")
        return raw


@keep_released_signature
@dataclass
class Corpus(Generic[Input]):
    source: str  # for messages
    path: str
    dim: int
    items: list[Item[Input]]
    moments: np.ndarray  # (count, sums, squares) of all frames; with norm_level, of the speech
    digest: str
    front_end: FrontEnd | None
    frame_shift: float | None  # seconds; None if unknown
    # With norm_level, long pauses are not spooled, and an utterance with no speech has a clock but no item.
    clocks: dict[str, Clock] = field(default_factory=dict)
    faults: dict[str, list[str]] = field(default_factory=dict)  # what was warned of, by utterance

    @property
    def norm_level(self) -> bool:
        return bool(self.front_end and self.front_end.norm_level)

    def clock(self, key: str) -> Clock:
        return self.clocks.get(key, NO_GAPS)

    @property
    def frames(self) -> int:
        return sum(item.frames for item in self.items)

    @property
    def keys(self) -> list[str]:
        return [item.key for item in self.items if not item.offset]

    @property
    def all_keys(self) -> list[str]:
        """With the utterances that hold no speech."""
        return [key for key, _ in self.with_speechless((key, key) for key in self.keys)]

    def with_speechless(self, results: Iterable[tuple[str, T]]) -> Iterator[tuple[str, T | None]]:
        """Results by utterance, and None for each utterance that holds no speech, in the order of the input."""
        rank = {key: number for number, key in enumerate(self.clocks)}
        pending = deque(key for key, clock in self.clocks.items() if not clock.spooled)
        for key, result in results:
            while pending and rank[pending[0]] < rank[key]:
                yield pending.popleft(), None
            yield key, result
        yield from ((key, None) for key in pending)

    def check_has_speech(self) -> None:
        if not self.items:
            raise HmmtokError(f"{self.source}: holds no speech; check the recordings, or train with --norm-level=false")

    def with_items(self, items: Iterable[Item[T]]) -> "Corpus[T]":
        return dataclasses.replace(cast(Corpus[T], self), items=list(items))

    def with_inputs(self, values: Iterable[T | None]) -> "Corpus[T]":
        """Supply a value for each item, and leave out those whose value is None."""
        pairs = zip(self.items, values, strict=True)
        return self.with_items(item.with_input(value) for item, value in pairs if value is not None)

    def transformed(self, transforms: Mapping[str, SpeakerTransform]) -> "Corpus[Input]":
        return self.with_items(dataclasses.replace(item, transform=transforms.get(item.speaker)) for item in self.items)

    def whole(self) -> "Corpus[Input]":
        """With one item for each utterance, however long."""
        items: list[Item[Input]] = []
        for item in self.items:
            if item.offset:
                last = items[-1]
                items[-1] = dataclasses.replace(
                    last, lengths=last.lengths + item.lengths, turns=last.turns + item.turns
                )
            else:
                items.append(item)
        return self.with_items(items)

    def sample(self, frames: int) -> "Corpus[Input]":
        """At most about that many frames, spread evenly."""
        return self.with_items(_spread(self.items, frames))

    def blocks(self, fewest: int = FEWEST_BLOCKS) -> list[Block[Input]]:
        """They depend on the corpus alone, never on the number of jobs, and so do sums over them."""
        return self._blocks([[item] for item in self.items], fewest)

    def speaker_blocks(self, frames_each: int) -> list[Block[Input]]:
        """Blocks that hold whole speakers, with a sample of each speaker's items."""
        speakers: dict[str, list[Item[Input]]] = {}
        for item in self.items:
            speakers.setdefault(item.speaker, []).append(item)
        return self._blocks([_spread(items, frames_each) for items in speakers.values()])

    def _blocks(self, bundles: Sequence[list[Item[Input]]], fewest: int = FEWEST_BLOCKS) -> list[Block[Input]]:
        sizes = [sum(item.frames for item in bundle) for bundle in bundles]
        groups = group_by_size(sizes, BLOCK_FRAMES * 100 // max(100, self.dim), SMALLEST_BLOCK, fewest)
        return [Block(self.path, self.dim, [item for k in group for item in bundles[k]]) for group in groups]


def _spread(items: list[Item[T]], frames: int) -> list[Item[T]]:
    count = -(-len(items) * frames // max(1, sum(item.frames for item in items)))
    return items if count >= len(items) else [items[k * len(items) // count] for k in range(count)]


forward_old_names(__name__)
