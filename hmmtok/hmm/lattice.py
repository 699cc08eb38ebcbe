"""Making lattices from a trellis, joining them, and their expected n-gram counts."""

from collections.abc import Sequence

import numpy as np

from hmmtok.hmm.mixtures import ranges
from hmmtok.hmm.network import NO_LABEL, WORD_BEGINS, Network
from hmmtok.io.language.lattices import Lattice
from hmmtok.simd import kernels

NEGLIGIBLE = 1e-3  # of min_count: partial paths that weigh less are not followed


def lattice_from(trellis: kernels.Trellis, network: Network, beam: float) -> Lattice:
    source, target, arc, frame, weight = trellis.lattice(beam)
    label = network.label[arc]
    if (label == WORD_BEGINS).any():
        source, target, label, weight, frame = _name_at_starts(source, target, label, weight, frame)
    source, target = np.unique([source, target], return_inverse=True)[1].reshape(2, -1).astype(np.int32)
    order = np.argsort(source, kind="stable")
    label = np.maximum(label, -1)
    return Lattice(network.words, source[order], target[order], label[order], weight[order], frame[order])


def _name_at_starts(*columns: np.ndarray) -> list[np.ndarray]:
    """Replace each way through a prefix tree by two edges, so that a word stands on the edge where it begins."""
    room = 1 << 32  # for new nodes, after each old one
    inside: dict[int, dict[tuple[int, int], float]] = {}  # a tree's node: the best weight from each (node, frame)
    edges: list[tuple[int, int, int, float, int]] = []
    for source, target, label, weight, frame in sorted(zip(*(column.tolist() for column in columns), strict=True)):
        if source not in inside and label != WORD_BEGINS:
            edges.append((source * room, target * room, label, weight, frame))
            continue
        for (first, start), so_far in inside.get(source, {(source, frame): 0.0}).items():
            if label < 0:
                ways = inside.setdefault(target, {})
                ways[first, start] = max(so_far + weight, ways.get((first, start), -np.inf))
            else:
                middle = first * room + len(edges) + 1
                edges += (first * room, middle, label, so_far, start), (middle, target * room, NO_LABEL, weight, frame)
    kinds = (np.int64, np.int64, np.int32, float, np.int32)
    return [np.array(column, kind) for column, kind in zip(zip(*edges, strict=True), kinds, strict=True)]


def join_lattices(pieces: Sequence[Lattice]) -> Lattice:
    """One after another, as for the pieces of a long utterance. They must share their words."""
    nodes = np.cumsum([0, *(piece.num_nodes - 1 for piece in pieces)]).tolist()
    frames = np.cumsum([0, *(piece.frame.max() for piece in pieces)]).tolist()
    shifted = [
        (piece.source + node, piece.target + node, piece.label, piece.weight, piece.frame + frame)
        for piece, node, frame in zip(pieces, nodes, frames, strict=False)
    ]
    return Lattice(pieces[0].words, *map(np.concatenate, zip(*shifted, strict=True)))


def expected_ngrams(lattice: Lattice, order: int, scale: float, min_count: float) -> dict[tuple[str, ...], float]:
    """Expected counts of orders 1 to `order`, paths weighing exp(scale * score); those below min_count are left out."""
    weight = scale * lattice.weight
    alpha, beta = kernels.dag_forward_backward(lattice.source, lattice.target, weight, lattice.num_nodes)
    if not np.isfinite(beta[0]):
        return {}
    with np.errstate(invalid="ignore"):
        onward = np.nan_to_num(np.exp(weight + beta[lattice.target] - beta[lattice.source]))  # P(edge | its source)
    first_edge = np.searchsorted(lattice.source, np.arange(lattice.num_nodes + 1))

    def read_word(node: np.ndarray, ngram: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Follow partial paths up to and over the next word: their edge with that word, their n-gram, their mass."""
        found = [(node[:0], ngram[:0], mass[:0])]
        while len(node):
            fan_out = first_edge[node + 1] - first_edge[node]
            edge, path = ranges(first_edge[node], fan_out), np.repeat(np.arange(len(node)), fan_out)
            ngram, mass = ngram[path], mass[path] * onward[edge]
            alive, has_word = mass > NEGLIGIBLE * min_count, lattice.label[edge] >= 0
            found.append((edge[alive & has_word], ngram[alive & has_word], mass[alive & has_word]))
            going = alive & ~has_word
            node, ngram, mass = _pooled(lattice.target[edge[going]], ngram[going], mass[going])
        edges, ngrams, masses = map(np.concatenate, zip(*found, strict=True))
        return edges, ngrams, masses

    edge = np.flatnonzero(lattice.label >= 0)
    mass = np.exp(alpha[lattice.source] + weight + beta[lattice.target] - beta[0])[edge]
    ngram = np.zeros(len(edge), np.int64)
    names: list[tuple[str, ...]] = [()]
    counts: dict[tuple[str, ...], float] = {}
    for length in range(1, order + 1):
        codes, ngram = np.unique(ngram * len(lattice.words) + lattice.label[edge], return_inverse=True)
        names = [
            (*names[code // len(lattice.words)], lattice.words[code % len(lattice.words)]) for code in codes.tolist()
        ]
        totals = np.bincount(ngram, mass, len(codes))
        counts.update((name, total) for name, total in zip(names, totals.tolist(), strict=True) if total >= min_count)
        if length < order:
            worthwhile = totals[ngram] >= min_count  # an n-gram is never commoner than its prefix
            edge, ngram, mass = read_word(
                *_pooled(lattice.target[edge][worthwhile], ngram[worthwhile], mass[worthwhile])
            )
    return counts


def _pooled(node: np.ndarray, ngram: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _, first, group = np.unique(ngram << 32 | node, return_index=True, return_inverse=True)
    return node[first], ngram[first], np.bincount(group, mass, len(first))
