"""Kernels that take a whole block, each against the same work done plainly."""

import dataclasses
import itertools

import numpy as np
import pytest
from builders import draw_frames, draw_utterance, float32, int32, random_model, random_stream, unit_string

from hmmtok.features import energy
from hmmtok.hmm.decoder import LoopWeights
from hmmtok.simd import kernels

STARTS = int32([0, 1, 3, 43, 50])


@pytest.mark.parametrize(("dim", "rows", "reach"), [(1, 1, 0), (3, 9, 1), (13, 39, 4), (20, 33, 0), (5, 70, 2)])
def test_each_piece_is_spliced_and_mapped(simd, dim, rows, reach, rng):
    features, which = float32(rng.standard_normal((50, dim))), int32([1, 0, 0, 2])
    maps = float32(rng.standard_normal((3, rows, dim * (2 * reach + 1) + 1)))
    found = kernels.map_pieces(features, STARTS, reach, maps, which)
    for own, (first, end) in zip(maps[which], itertools.pairwise(STARTS), strict=True):
        for t in range(first, end):
            window = features[np.clip(np.arange(t - reach, t + reach + 1), first, end - 1)]
            np.testing.assert_allclose(found[t], own @ np.append(window, 1), atol=1e-4)


def test_a_delay_repeats_each_pieces_first_frame(simd):
    features, ones = float32(np.arange(5)[:, None]), np.ones((2, 1), np.float32)
    found = kernels.normalise_and_derive(features, int32([0, 1, 5]), 0 * ones, ones, ones[:0], 2)
    assert found.ravel().tolist() == [0, 1, 1, 1, 2]


@pytest.mark.parametrize("dim", [1, 7, 15, 39])
def test_scatter_of_classes(simd, dim, rng):
    features, starts = float32(rng.standard_normal((50, dim))), int32([0, 0, 1, 65, 200])
    frames, weights = int32(rng.integers(50, size=200)), rng.random(200)
    extended = np.column_stack([features, np.ones(50)])[frames]
    found = kernels.class_scatter(features, frames, weights, starts)
    for own, (first, end) in zip(found, itertools.pairwise(starts), strict=True):
        square = extended[first:end].T * weights[first:end] @ extended[first:end]
        np.testing.assert_allclose(own, square[np.triu_indices(dim + 1)], atol=1e-4)


def test_moments_of_parts(simd, rng):
    features, apart = float32(rng.standard_normal((50, 3))), rng.random(50) < 0.3
    rows = np.column_stack([np.ones(50), features, features.astype(float) ** 2])
    expected = np.stack([np.add.reduceat(rows * side[:, None], STARTS[:-1]) for side in (~apart, apart)], axis=1)
    np.testing.assert_allclose(kernels.part_moments(features, STARTS, apart.view(np.uint8)), expected)
    np.testing.assert_allclose(kernels.part_moments(features, STARTS, None)[:, 0], expected.sum(axis=1))


@pytest.mark.parametrize("levels", [1, 3, 1000])
@pytest.mark.parametrize("share", [0, 0.1, 0.95])
def test_quantiles_of_pieces(levels, share, rng):
    values = float32(rng.integers(levels, size=(50, 2)))[:, 0]
    expected = [np.sort(part)[int(share * len(part))] for part in np.split(values, STARTS[1:-1])]
    assert kernels.piece_quantiles(values, STARTS, share).tolist() == expected


def runs(flags):
    return [[place for place, _ in group] for _, group in itertools.groupby(enumerate(flags), lambda pair: pair[1])]


def test_silence_and_its_depth(rng):
    for _ in range(50):
        levels = float32(np.repeat(rng.integers(3, size=50), rng.integers(1, 5, 50))[:50])
        silent = kernels.mark_silence(levels, STARTS, np.full(4, 0.5), np.full(4, 1.5), 1, 3, 2)
        depths = energy.certainty(silent, STARTS, energy.RAMP_SECONDS)
        for own, found, depth in zip(*(np.split(x, STARTS[1:-1]) for x in (levels, silent, depths)), strict=True):
            pause, expected = np.zeros((2, len(own)), bool)
            for run in runs(own == 0):
                pause[run] = own[run[0]] == 0 and len(run) >= 3
            for run in runs(pause):
                expected[run] = (own[run] == 2).sum() < 2 and len(run) < len(own)
            assert found.tolist() == expected.tolist()
            nearest = [min([energy.DEEPEST, *abs(np.flatnonzero(~found) - t)]) for t in range(len(own))]
            assert depth.tolist() == nearest


@pytest.mark.parametrize("pdfs", [1, 16, 21])
def test_mixing_scores(simd, pdfs, rng):
    table, weights = np.full((9, -(-pdfs // 16) * 16), -1e30, np.float32), float32(rng.random(pdfs))
    table[:, :pdfs], weights[1:2] = 30 * rng.standard_normal((9, pdfs)), 0
    table[:, 1:2] += 500  # with no weight it counts for nothing, however well it fits
    expected = np.logaddexp.reduce(table[:, :pdfs][:, weights > 0] + np.log(weights[weights > 0]), axis=1)
    np.testing.assert_allclose(kernels.mix_scores(table, weights), expected, atol=1e-3)


@pytest.mark.parametrize(("dim", "offset", "gain"), [(1, 0, 1), (5, 1000, 1), (39, 0, 1), (40, -3, 100)])
def test_rounded_scores_are_near_the_true_ones(simd, dim, offset, gain, rng):
    stream = random_stream(rng, dim, [1] * 23)
    stream = dataclasses.replace(stream, means=gain * stream.means + offset, variances=gain**2 * stream.variances)
    model = random_model(rng, [23], streams=[stream], silence=False)
    features = draw_frames(model, rng.integers(23, size=64), rng)
    features[20, 0] += 30 * gain  # too far out for 16 bits
    features[40] = offset + 6 * gain  # each would fit, but not their sum
    found, exact = (model.mixtures.score(features, None, *how)[:, :23] for how in (model.selection(True), ()))
    np.testing.assert_allclose(found, exact, atol=0.01 * dim**0.5, rtol=1e-3)
    assert stream.rounded() and (abs(found - exact).max() > 1e-4 or kernels.simd_name() != "avx2")


def test_gaussians_too_narrow_for_rounding_stay_in_floats(rng):
    stream = random_stream(rng, 13, [1] * 23)
    assert dataclasses.replace(stream, variances=1e-3 * stream.variances).rounded() is None


def test_a_loop_decodes_a_block_as_it_does_each_item(simd, rng):
    model = random_model(rng, (2, 3, 2), num_gauss=4, spread=3)
    loop = LoopWeights(-rng.random((3, 3)), -rng.random(3), -rng.random(3)).kernel(model)
    features = draw_frames(model, rng.integers(7, size=50), rng)
    bonus, boundary = float32(3 * rng.standard_normal((2, 50)))
    scores, pdfs, units, firsts, ends = loop.best_paths(
        model.mixtures, *model.selection(), features, STARTS, bonus, boundary
    )
    assert scores[0] == -np.inf  # one frame is too few
    for item, (first, end) in list(enumerate(itertools.pairwise(STARTS)))[1:]:
        table = model.mixtures.score(features[first:end], bonus[first:end], *model.selection())
        assert scores[item] == loop.forward(table, boundary[first:end], False)
        tokens = slice(ends[item - 1], ends[item] - 1)
        found = pdfs[first:end], units[tokens], firsts[tokens]
        assert [x.tolist() for x in found] == [x.tolist() for x in loop.trace(table, boundary[first:end], None)]
        assert firsts[tokens.stop] == end - first


def test_graphs_are_searched_together_as_they_are_alone(simd, rng):
    model, strings = random_model(rng, spread=3), [int32(units) for units in ([1, 2], [0, 2, 2, 1], [0, 1, 0])]
    graphs = [unit_string(model, units).graph(model.transitions) for units in strings]
    spoken = [draw_utterance(model, units, rng)[0] for units in strings]
    spoken[1] = spoken[1][:3]  # too short
    starts, leaves = int32(np.cumsum([0, *map(len, spoken)])), np.zeros((2, model.num_pdfs))
    block = graphs, model.mixtures, np.concatenate(spoken), starts, None, 50, 100, 1e-4
    (_, paths), (sums, posteriors) = (kernels.search_each(*block, own) for own in (None, leaves[0]))
    assert paths[1] is None and sums[1] == -np.inf
    expected = []
    for item in (0, 2):
        best, total = (graphs[item].search(spoken[item], model.mixtures, None, s, 50, 100) for s in (False, True))
        assert all(map(np.array_equal, paths[item], best.best_path())) and sums[item] == total.score
        frames, *others = total.posteriors(1e-4, leaves[1])
        expected.append([frames + starts[item], *others])
    np.testing.assert_array_equal(posteriors, np.hstack(expected))
    np.testing.assert_allclose(*leaves)
