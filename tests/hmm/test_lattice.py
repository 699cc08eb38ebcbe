from collections import Counter

import numpy as np
import pytest
from brute_force import lattice_paths, total_and_shares
from builders import int32

from hmmtok.hmm.lattice import expected_ngrams, join_lattices
from hmmtok.io.language.lattices import Lattice


def random_lattice(rng, nodes=7):
    """With parallel edges, runs of edges that have no word, and a dead end."""
    spine = [(node, node + 1) for node in range(nodes - 1) if node != 2] + [(1, 3)]
    extra = [sorted(rng.choice([node for node in range(nodes) if node != 2], 2, replace=False)) for _ in range(10)]
    source, target = map(int32, zip(*sorted(map(tuple, spine + extra)), strict=True))
    labels = int32(np.maximum(rng.integers(-2, 3, len(source)), -1))
    return Lattice(list("abc"), source, target, labels, rng.normal(-2, 2, len(source)), 10 * target)


def spoken(lattice, edges):
    return tuple(lattice.words[label] for label in lattice.label[list(edges)] if label >= 0)


def by_enumeration(lattice, order, scale):
    paths, counts = lattice_paths(lattice), Counter()
    for (_, edges), share in zip(paths, total_and_shares([(scale * score,) for score, _ in paths])[1], strict=True):
        words = spoken(lattice, edges)
        for length in range(1, order + 1):
            for first in range(len(words) - length + 1):
                counts[words[first : first + length]] += share
    return counts


@pytest.mark.parametrize(("order", "scale"), [(1, 1), (3, 0.3), (8, 0)])
def test_expected_counts(order, scale, rng):
    for _ in range(15):
        lattice = random_lattice(rng)
        assert expected_ngrams(lattice, order, scale, 1e-12) == pytest.approx(by_enumeration(lattice, order, scale))


def test_only_rare_ngrams_are_left_out(rng):
    for _ in range(15):
        lattice = random_lattice(rng)
        common = {ngram: count for ngram, count in by_enumeration(lattice, 4, 0.5).items() if count >= 0.05}
        assert expected_ngrams(lattice, 4, 0.5, 0.05) == pytest.approx(common, abs=1e-3)


def test_lattices_without_words_or_without_a_path_count_nothing(rng):
    lattice = random_lattice(rng)
    lattice.label[:], lattice.words = -1, []
    assert expected_ngrams(lattice, 3, 1, 0.01) == {}
    broken = Lattice(["a"], int32([0, 2]), int32([1, 3]), int32([0, 0]), np.zeros(2), int32([0, 1]))
    assert expected_ngrams(broken, 3, 1, 0.01) == {}


def test_joined_lattices_hold_every_pair_of_paths(rng):
    first, second = random_lattice(rng, 5), random_lattice(rng, 6)
    joined = join_lattices([first, second])
    expected = Counter(
        (round(score + more, 6), spoken(first, edges) + spoken(second, rest))
        for score, edges in lattice_paths(first)
        for more, rest in lattice_paths(second)
    )
    assert Counter((round(score, 6), spoken(joined, edges)) for score, edges in lattice_paths(joined)) == expected
    np.testing.assert_array_equal(joined.frame, 10 * joined.target)
