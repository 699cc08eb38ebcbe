"""The kernels of the index and of find-terms, against brute force."""

from functools import cache

import numpy as np
import pytest
from builders import float32, int32

from hmmtok.simd import kernels


def best_ends(cells, gap):
    """For each column, the best alignment that ends there: (score, first row, end row, first column, end column)."""

    @cache
    def best(i, j):
        if i < 0 or j < 0:
            return -np.inf, 0, 0
        ways = [(0.0, i, j), best(i - 1, j - 1)]
        for before, passed in (((i - 1, j - 2), (i, j - 1)), ((i - 2, j - 1), (i - 1, j))):
            score, *origin = best(*before)
            ways.append((score + cells[passed] / 2 - gap, *origin))
        score, *origin = max(ways)
        return score + cells[i, j], *origin

    ends = [max((*best(i, j), i) for i in range(len(cells))) for j in range(cells.shape[1])]
    return [(score, row, last + 1, column, j + 1) for j, (score, row, column, last) in enumerate(ends)]


def align(profile, queries, string, gap=0.5, floor=0.0, apart=0, keep=1000):
    starts = int32(np.cumsum([0, *map(len, queries)]))
    rows, string = int32(np.concatenate(queries)), np.asarray(string, np.uint16)
    return kernels.local_alignments(float32(profile), rows, starts, string, gap, floor, apart, keep)


@pytest.mark.parametrize("length", [1, 7, 256, 257, 600])
def test_local_alignments_across_strips(simd, length, rng):
    profile, string = rng.normal(-0.3, 1, (25, 5000)), rng.permutation(5000)[:length]
    queries = [np.arange(1), np.arange(2), np.arange(1, 21), rng.permutation(25)[:9]]
    query, scores, places = align(profile, queries, string, floor=0.1)
    for number, rows in enumerate(queries):
        expected = [end for end in best_ends(profile[rows][:, string], 0.5) if end[0] > 0.1]
        order = np.argsort(places[query == number, 3])
        assert places[query == number][order].tolist() == [list(end[1:]) for end in expected]
        np.testing.assert_allclose(scores[query == number][order], [end[0] for end in expected], atol=1e-4)


def test_only_the_best_ends_are_kept(simd, rng):
    profile, string = rng.normal(-0.3, 1, (8, 900)), rng.permutation(900)
    expected = sorted(end[0] for end in best_ends(profile[:, string], 0.5))[-5:]
    np.testing.assert_allclose(sorted(align(profile, [np.arange(8)], string, keep=5)[1]), expected, atol=1e-4)


def test_an_occurrence_counts_once_at_any_speed(simd):
    word, string = np.arange(1, 9), np.zeros(700, int)
    string[20:28], string[250:265], string[690:695] = word, np.repeat(word, 2)[1:], [1, 2, 4, 6, 8]
    _, _, places = align(np.where(word[:, None] == np.arange(9), 3, -2), [np.arange(8)], string, floor=5, apart=4)
    assert sorted(places.tolist()) == [[0, 8, 20, 28], [0, 8, 250, 265], [0, 8, 690, 695]]


@pytest.mark.parametrize(("rows", "frames"), [(1, 1), (5, 16), (17, 37), (40, 3)])
def test_sparse_distances(simd, rows, frames, rng):
    query, columns = float32(rng.random((11, rows))), rng.integers(11, size=(frames, 6), dtype=np.uint16)
    roots = rng.integers(1, 256, (frames, 6), dtype=np.uint8)
    weights = roots.astype(float) ** 2
    expected = -np.log(np.einsum("fk,fkr->rf", weights / weights.sum(axis=1, keepdims=True), query[columns]))
    roots[1::4], expected[:, 1::4] = 0, np.inf
    np.testing.assert_allclose(kernels.sparse_distances(query, columns, roots), expected, atol=1e-4)


@pytest.mark.parametrize("rows", [1, 2, 3, 12, 21])
def test_a_path_costs_what_dtw_says_and_takes_its_steps(simd, rows, rng):
    distance = float32(rng.random((rows, 70)))
    costs, starts = kernels.subsequence_dtw(distance)
    lasts = np.flatnonzero(np.isfinite(costs))
    paths = kernels.dtw_paths(distance, starts[lasts], int32(lasts + 1))
    np.testing.assert_allclose(distance[np.arange(rows), paths].sum(axis=1), costs[lasts], atol=1e-4)
    assert paths[:, 0].tolist() == starts[lasts].tolist() and paths[:, -1].tolist() == lasts.tolist()
    steps = np.diff(paths)
    assert set(steps.ravel()) <= {0, 1, 2} and not ((steps[:, 1:] == 0) & (steps[:, :-1] != 1)).any()


@pytest.mark.parametrize(("matches", "rows", "shortest"), [(1, 5, 1), (2, 3, 4), (4, 16, 1), (7, 41, 8)])
@pytest.mark.parametrize("least_fresh", [0.41, 1])
def test_run_gains(simd, matches, rows, shortest, least_fresh, rng):
    scores, fresh = float32(rng.normal(0.5, 1, (matches, rows))), rng.random((matches, rows)) < 0.8
    expected = np.zeros((rows, rows + 1))
    for first in range(rows):
        for end in range(first + shortest, rows + 1):
            shares = fresh[:, first:end].mean(axis=1)
            shares *= shares >= least_fresh
            expected[first, end] = bool(shares[0]) * np.maximum(scores[1:, first:end].sum(axis=1) - 2, 0) @ shares[1:]
    found = kernels.run_gains(scores, fresh.view(np.uint8), shortest, 2, least_fresh)
    np.testing.assert_allclose(found, expected, atol=1e-3)


TABLE, BYTES = np.ones((2, 3), np.float32), np.ones((2, 3), np.uint8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: align(TABLE, [[2]], [0]),
        lambda: align(TABLE, [[0]], [3]),
        lambda: align(TABLE, [[0]], []),
        lambda: align(TABLE, [[0], []], [0]),
        lambda: align(TABLE, [[0] * 2049], [0]),
        lambda: align(TABLE, [[0]], [0], keep=0),
        lambda: align(TABLE * np.nan, [[0]], [0]),
        lambda: kernels.sparse_distances(TABLE, np.full((2, 3), 2, np.uint16), BYTES),
        lambda: kernels.sparse_distances(TABLE, np.zeros((3, 3), np.uint16), BYTES),
        lambda: kernels.dtw_paths(TABLE, int32([0]), int32([4])),
        lambda: kernels.dtw_paths(TABLE, int32([1]), int32([1])),
        lambda: kernels.run_gains(TABLE, BYTES[:1], 1, 0, 0),
        lambda: kernels.run_gains(TABLE, BYTES, 0, 0, 0),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(ValueError):
        call()
