"""The one thing that is searched: a network of HMMs and non-emitting nodes."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.hmm.mixtures import ranges, starts_of
from hmmtok.hmm.model import Model
from hmmtok.simd import kernels

NON_EMITTING = -1  # in place of a node's unit
NO_LABEL, FILLER = -1, -2  # in place of an arc's word; a filler is a pause between words
WORD_BEGINS = -4  # a word that shares its first units with others, and is named on a later arc


@dataclass(frozen=True)
class Network:
    """The first node is the start and the last the end; both are non-emitting. It holds no trained parameters."""

    words: list[str]
    node_unit: np.ndarray
    node_start: np.ndarray  # [node + 1] into pdfs
    pdfs: np.ndarray
    source: np.ndarray  # [arc]
    target: np.ndarray
    weight: np.ndarray
    label: np.ndarray  # the word that begins here

    def without_words(self) -> "Network":
        """A transcript's network is one of thousands, and need not carry the whole vocabulary to a job."""
        return dataclasses.replace(self, words=[])

    def graph(self, transitions: tuple[np.ndarray, np.ndarray]) -> kernels.Graph:
        return kernels.Graph(self.node_start, self.pdfs, self.source, self.target, self.weight, *transitions)


def _expand(model: Model, node_unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes' `node_start` and `pdfs`."""
    sizes = np.where(node_unit == NON_EMITTING, 0, np.diff(model.unit_start)[node_unit])
    return starts_of(sizes), ranges(model.unit_start[node_unit], sizes)


def unit_strings(model: Model, strings: Sequence[np.ndarray]) -> Iterator[Network]:
    """For each string, exactly its units in order, for a model with no tree. An arc's word is the unit that it enters.

    They are cut from one set of arrays, as small numpy calls for each would keep other threads waiting for the GIL.
    """
    ends = np.array([NON_EMITTING], np.int32)
    node_unit = np.concatenate([part for units in strings for part in (ends, units, ends)], dtype=np.int32)
    node_start, pdfs = _expand(model, node_unit)
    nodes, weight = np.arange(len(node_unit), dtype=np.int32), np.zeros(len(node_unit), np.float32)
    first = 0
    for units in strings:
        count = len(units) + 2
        own, starts = node_unit[first : first + count], node_start[first : first + count + 1]
        arcs = nodes[: count - 1], nodes[1:count], weight[: count - 1], own[1:]
        yield Network(model.units, own, starts - starts[0], pdfs[starts[0] : starts[-1]], *arcs)
        first += count


def unit_loop(model: Model, bigram: np.ndarray, initial: np.ndarray, final: np.ndarray) -> Network:
    """Any unit after any other, for a model with no tree."""
    table = np.block([[initial, -np.inf], [bigram, final[:, None]]])
    source, column = np.argwhere(table > -np.inf).T.astype(np.int32, order="C")
    node_unit = np.concatenate([[NON_EMITTING], np.arange(len(model.units)), [NON_EMITTING]], dtype=np.int32)
    arcs = source, column + 1, table[source, column].astype(np.float32), node_unit[column + 1]
    network = Network(model.units, node_unit, *_expand(model, node_unit), *arcs)
    # A long pause may go round the silence unit several times, and is one token all the same.
    network.label[(network.source == network.target) & (network.label == model.silence_unit)] = NO_LABEL
    return network


@dataclass
class Tokens:
    """A string with times. Token k covers frames starts[k] to starts[k + 1]."""

    labels: np.ndarray
    starts: np.ndarray

    def per_frame(self) -> np.ndarray:
        return np.repeat(self.labels, np.diff(self.starts))

    def joined(self, only: int | None = None) -> "Tokens":
        """With runs of one label, or `only` of that label, as single tokens."""
        later, kept = self.labels[1:], np.ones(len(self.starts), bool)
        kept[1:-1] = later != self.labels[:-1] if only is None else (later != only) | (self.labels[:-1] != only)
        return Tokens(self.labels[kept[:-1]], self.starts[kept])

    @classmethod
    def end_to_end(cls, pieces: Sequence["Tokens"]) -> "Tokens":
        offsets = starts_of([piece.starts[-1] for piece in pieces])
        starts = [piece.starts[:-1] + offset for piece, offset in zip(pieces, offsets, strict=False)]
        return cls(np.concatenate([piece.labels for piece in pieces]), np.concatenate([*starts, offsets[-1:]]))


def pack_tokens(tokens: list[Tokens | None]) -> list[Tokens | None]:
    """As views of one array. Small arrays that outlive a pass would pin the holes that its large ones leave."""
    arrays = [array for own in tokens if own for array in (own.labels, own.starts)]
    views = iter(np.split(np.concatenate(arrays), np.cumsum(list(map(len, arrays)))) if arrays else [])
    return [own and Tokens(next(views), next(views)) for own in tokens]


@dataclass
class StatePath:
    score: float
    pdfs: np.ndarray  # [frame]
    units: Tokens
    words: Tokens  # with FILLER for pauses

    @classmethod
    def through(
        cls, network: Network, score: float, pdfs: np.ndarray, arcs: np.ndarray, frames: np.ndarray
    ) -> "StatePath":
        times = np.empty(len(arcs) + 1, np.int32)
        times[:-1], times[-1] = frames, len(pdfs)

        def tokens(labels: np.ndarray) -> Tokens:
            marked = np.ones(len(times), bool)
            marked[:-1] = labels != NO_LABEL
            return Tokens(labels[marked[:-1]], times[marked])

        words = tokens(network.label[arcs])
        if (unnamed := words.labels == WORD_BEGINS).any():
            words = Tokens(words.labels[~unnamed], words.starts[np.append(True, ~unnamed)])
        return cls(score, pdfs, tokens(network.node_unit[network.target[arcs]]), words)
