"""The dense unit loop, held equal to the general search."""

from collections import Counter

import numpy as np
import pytest
from brute_force import all_paths, total_and_shares
from builders import float32, plain_pipeline

from hmmtok.hmm.decoder import LoopWeights, trace_loop
from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import StatePath, unit_loop

pytestmark = pytest.mark.usefixtures("simd")


def random_loop(rng, sizes, frames, scale=1.0, forbidden=0.0):
    count, states = len(sizes), sum(sizes)
    model = Model(
        [str(k) for k in range(count)], starts_of(sizes), [], rng.uniform(0.2, 0.9, states), plain_pipeline(1)
    )
    table = np.where(rng.random((count + 2, count)) < forbidden, -np.inf, rng.normal(-2, 1, (count + 2, count)) * scale)
    scores = np.full((frames, -(-states // 16) * 16), -1e30, np.float32)
    scores[:, :states] = rng.normal(-40, 3 * scale, (frames, states))
    return model, LoopWeights(table[2:], table[0], table[1]), scores


def network_of(model, weights):
    return unit_loop(model, weights.bigram, weights.initial, weights.final)


@pytest.mark.parametrize("sizes", [[1], [3], [1, 2, 3], [1] * 15, [1] * 16, [1] * 17, [4] * 4, [3, 1] * 20], ids=len)
@pytest.mark.parametrize(("scale", "forbidden"), [(1, 0), (10, 0), (1, 0.4), (10, 0.7)])
def test_best_path_and_sum_equal_the_general_search(sizes, scale, forbidden, rng):
    for frames in (1, 2, 5, 16, 70):
        model, weights, scores = random_loop(rng, sizes, frames, scale, forbidden)
        network, loop = network_of(model, weights), weights.kernel(model)
        table = scores.copy()
        best, total = loop.forward(table, None, False), loop.forward(scores.copy(), None, True)
        graph = network.graph(model.transitions) if len(network.source) else None
        trellis = graph and graph.search(scores, None, None, False, np.inf, 1)
        if not trellis:
            assert best == total == -np.inf
            continue
        ours, theirs = trace_loop(loop, table, best), StatePath.through(network, *trellis.best_path())
        assert best == pytest.approx(theirs.score, rel=1e-6, abs=1e-3)
        np.testing.assert_array_equal(ours.pdfs, theirs.pdfs)
        np.testing.assert_array_equal(ours.units.labels, theirs.units.labels)
        np.testing.assert_array_equal(ours.units.starts, theirs.units.starts)
        assert total == pytest.approx(graph.search(scores, None, None, True, np.inf, 1).score, rel=1e-6, abs=1e-3)


@pytest.mark.parametrize("weight", [-200, -np.inf])
def test_a_unit_that_fits_well_still_pays_its_whole_weight(weight, rng):
    model, weights, scores = random_loop(rng, [2, 2], 30)
    weights.bigram[:, 1] = weights.initial[1] = weight
    scores[10:20, 2:4] += 15
    expected = network_of(model, weights).graph(model.transitions).search(scores, None, None, True, np.inf, 1).score
    assert weights.kernel(model).forward(scores, None, True) == pytest.approx(expected, abs=1e-3)


def weighed_paths(model, weights, scores, boundary):
    """The score of each (states, first frames of units)."""
    paths = all_paths(model, network_of(model, weights), scores, boundary)
    return {(path.pdfs, tuple(frame for _, frame in path.crossings[:-1])): path.score for path in paths}


@pytest.mark.parametrize("never", [-np.inf, -1e30])
def test_boundary_weights(never, rng):
    model, weights, scores = random_loop(rng, [1, 2, 2], 7)
    boundary, loop = float32([never, 1, never, -2, never, 0.5, never]), weights.kernel(model)
    paths = weighed_paths(model, weights, scores, boundary)
    assert loop.forward(scores.copy(), boundary, True) == pytest.approx(np.logaddexp.reduce(list(paths.values())))
    assert loop.forward(scores, boundary, False) == pytest.approx(max(paths.values()))
    states, _, starts = loop.trace(scores, boundary, None)
    assert (tuple(states), tuple(starts)) == max(paths, key=paths.get)


def test_the_sampler_draws_paths_in_proportion(rng):
    model, weights, scores = random_loop(rng, [1, 2], 5, scale=0.3)
    boundary, loop, count = float32([0, 0.5, -np.inf, -0.5, 0]), weights.kernel(model), 6000
    paths = weighed_paths(model, weights, scores, boundary)
    shares = total_and_shares([(score,) for score in paths.values()])[1]
    loop.forward(scores, boundary, True)
    draws = (loop.trace(scores, boundary, uniforms) for uniforms in rng.random((count, 5)))
    drawn = Counter((tuple(states.tolist()), tuple(starts.tolist())) for states, _, starts in draws)
    counts = np.array([drawn[path] for path in paths])
    assert counts.sum() == count and (shares > 0.01).sum() > 8
    assert (abs(counts - count * shares) <= 4 * np.sqrt(count * shares)).all()


def test_a_long_utterance_loses_no_precision(rng):
    model, weights, scores = random_loop(rng, [3, 3], 20_000)
    expected = network_of(model, weights).graph(model.transitions).search(scores, None, None, True, np.inf, 1).score
    assert weights.kernel(model).forward(scores, None, True) == pytest.approx(expected, abs=0.05)
