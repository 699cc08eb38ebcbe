"""The kernels trust their wrappers, so each wrapper must refuse whatever would lead outside an array."""

import numpy as np
import pytest
from builders import float32, int32, random_model

from hmmtok.features.frontend import FrontEnd
from hmmtok.simd import kernels

MODEL = random_model(np.random.default_rng(0), [1, 2], dim=3, num_gauss=3)
OTHER = random_model(np.random.default_rng(0), [1, 1], dim=3, num_gauss=3)


def zeros(*shape):
    return np.zeros(shape, np.float32)


def mixtures(first_column, dim, top_n, *arrays):
    return kernels.Mixtures([(first_column, dim, top_n, *arrays)], 3, np.zeros(3, np.uint8))


GRAPH = [int32([0, 0, 2, 2, 2]), int32([0, 2]), int32([0, 1, 2]), int32([1, 2, 3]), zeros(3), zeros(3), zeros(3)]
LOOP = [int32([0, 1, 3]), zeros(3), zeros(3), zeros(2, 2), zeros(2), zeros(2)]
PAIR = int32([0, 1])
TREE = np.array([0, -1, -1], np.int8), np.ones((3, 2), np.uint8), int32([1, 0, 1])


def trellis(sum_paths):
    return kernels.Graph(*GRAPH).search(zeros(2, 3), None, None, sum_paths, 10, 10)


# For each function: arguments that it takes, and for some of their places, values that it must refuse.
CALLS = {
    "Mixtures": (
        mixtures,
        MODEL.streams[0].packed,
        {
            0: [-1, 1],
            1: [0, 2, 4],
            2: [-1, 33],
            3: [zeros(8, 2, 4), zeros(9, 1, 4), zeros(9, 2, 3), None],
            4: [zeros(8), None],
            5: [int32([0, 3, 6, 10]), int32([0, 0, 6, 9]), int32([0, 2, 6, 9]), int32([]), None],
            6: [int32([0, 1, 3]), int32([0, 1, -1]), PAIR, None],
            7: [int32([0, 4, 6, 9]), int32([0, 3, 9]), None],
            8: [zeros(8), None],
        },
    ),
    "score": (
        MODEL.mixtures.score,
        [zeros(2, 3), zeros(2), MODEL.coarse_mixtures, 1],
        {
            0: [zeros(0, 3), zeros(2, 4), np.zeros((2, 3)), zeros(3, 2).T, None],
            1: [zeros(1)],
            2: [OTHER.coarse_mixtures, MODEL.mixtures, random_model(np.random.default_rng(0), [3], 4, 1).mixtures],
        },
    ),
    "components": (
        MODEL.mixtures.components,
        [zeros(2, 3), PAIR, PAIR, np.ones(2), 0, np.zeros((2, 1))],
        {
            0: [zeros(1, 3), zeros(2, 2)],
            1: [int32([0, -1]), int32([0])],
            2: [int32([0, 3]), int32([0])],
            3: [np.ones(1)],
            5: [np.zeros((1, 1)), np.zeros((2, 0))],
        },
    ),
    "Graph": (
        kernels.Graph,
        GRAPH,
        {
            0: [int32([0, 1, 2, 2, 2]), int32([0, 0, 1, 1, 2]), int32([0, 0, 3, 2, 2]), int32([0])],
            1: [int32([0, 3]), int32([0]), int32([])],
            2: [int32([0, 1, 3]), int32([0, 1, -1]), int32([0, 2, 2]), PAIR],
            3: [int32([1, 2, 4]), int32([1, 0, 3]), int32([1, 2, 2]), PAIR],
            4: [zeros(2)],
            6: [zeros(2)],
        },
    ),
    "search": (
        kernels.Graph(*GRAPH).search,
        [zeros(2, 3), None, zeros(2), False, 10, 10, 0, 0, zeros(2)],
        {0: [zeros(0, 3), zeros(2, 2)], 1: [OTHER.mixtures], 4: [0, np.nan], 5: [0], 8: [zeros(1)]},
    ),
    "best_path": (kernels.Trellis.best_path, [trellis(False)], {0: [trellis(True)]}),
    "nbest": (kernels.Trellis.nbest, [trellis(False), int32([0, 1, 2]), 1], {0: [trellis(True)], 1: [PAIR]}),
    "lattice": (kernels.Trellis.lattice, [trellis(False), 1], {0: [trellis(True)], 1: [-1, np.nan]}),
    "posteriors": (
        kernels.Trellis.posteriors,
        [trellis(True), 0.1, np.zeros(3)],
        {0: [trellis(False)], 1: [0], 2: [np.zeros(2)]},
    ),
    "Loop": (
        kernels.Loop,
        LOOP,
        {0: [int32([0, 0, 3]), int32([0, 1, 4])], 2: [zeros(2)], 3: [zeros(2, 3)], 4: [zeros(1)], 5: [zeros(3)]},
    ),
    "forward": (kernels.Loop(*LOOP).forward, [zeros(2, 16), zeros(2), True], {0: [zeros(2, 3)], 1: [zeros(1)]}),
    "trace": (
        kernels.Loop(*LOOP).trace,
        [zeros(2, 16), zeros(2), np.zeros(2)],
        {0: [zeros(2, 3), zeros(0, 16)], 1: [zeros(1)], 2: [np.zeros(1)]},
    ),
    "dag_forward_backward": (
        kernels.dag_forward_backward,
        [PAIR, int32([2, 2]), np.zeros(2), 3],
        {0: [int32([1, 0]), int32([0, 2]), int32([-1, 0])], 1: [int32([2])], 2: [np.zeros(1)], 3: [0, 2]},
    ),
    "add_moments": (
        kernels.add_moments,
        [zeros(2, 3), 1, PAIR, PAIR, np.ones(2), np.zeros((2, 5))],
        {
            0: [zeros(1, 3)],
            1: [-1, 2],
            3: [int32([0, 2]), int32([0])],
            4: [np.ones(1)],
            5: [np.zeros((2, 4)), np.zeros((2, 1))],
        },
    ),
    "mix_rows": (
        kernels.mix_rows,
        [np.ones((2, 3)), PAIR, PAIR, np.ones(2), 2],
        {0: [np.ones((1, 3)), np.ones((2, 0))], 2: [int32([0])], 3: [np.ones(1)], 4: [1]},
    ),
    "add_exactly": (kernels.add_exactly, list(np.zeros((3, 2))), {place: [np.zeros(1)] for place in range(3)}),
    "sweep_rows": (
        kernels.sweep_rows,
        [np.stack([np.eye(3)] * 2), np.ones((2, 3)), 1, np.eye(2, 3), np.eye(2)],
        {
            0: [np.ones((1, 3, 3)), np.ones((2, 3, 2))],
            1: [np.ones((2, 2)), np.ones((1, 3))],
            3: [np.eye(2), np.eye(3)],
            4: [np.eye(2, 1)],
        },
    ),
    "front_end": (
        kernels.front_end,
        [zeros(400), 80, 0.97, *FrontEnd(sample_frequency=8000, frame_length=25, num_mel_bins=23).extractor._tables],
        {
            1: [0],
            3: [zeros(257), zeros(0)],
            4: [zeros(127, 2), zeros(128, 1)],
            5: [int32([128] * 128), PAIR],
            6: [int32([[0, 129]] * 23), int32([[-1, 5]] * 23), int32([[0, 5]])],
            7: [zeros(23, 127)],
            8: [zeros(24, 23), zeros(13, 22), zeros(0, 23)],
        },
    ),
    "normalise_and_derive": (
        kernels.normalise_and_derive,
        [zeros(1, 3), PAIR, zeros(1, 3), zeros(1, 3), zeros(1, 3)],
        {1: [int32([0, 2]), int32([0, 0, 1])], 2: [zeros(1, 2)], 3: [zeros(0, 3)], 4: [zeros(1, 2), zeros(1, 35)]},
    ),
    "splice": (kernels.splice, [zeros(1, 3), PAIR, 1], {0: [zeros(1, 0)], 1: [int32([0, 2])], 2: [-1]}),
    "map_pieces": (
        kernels.map_pieces,
        [zeros(1, 2), PAIR, 1, zeros(2, 3, 7), int32([1])],
        {1: [int32([0, 2])], 2: [0, -1], 3: [zeros(2, 0, 7), zeros(1, 3, 7)], 4: [int32([-1]), PAIR]},
    ),
    "part_moments": (
        kernels.part_moments,
        [zeros(1, 2), PAIR, np.ones(1, np.uint8)],
        {0: [zeros(1, 0)], 1: [int32([0, 2])], 2: [np.ones(0, np.uint8)]},
    ),
    "class_scatter": (
        kernels.class_scatter,
        [zeros(2, 3), int32([1]), np.ones(1), PAIR],
        {1: [int32([2])], 2: [np.ones(0)], 3: [int32([0, 2])]},
    ),
    "piece_quantiles": (kernels.piece_quantiles, [zeros(1), PAIR, 0.5], {1: [int32([0, 0, 1])], 2: [1, -1, np.nan]}),
    "mark_silence": (
        kernels.mark_silence,
        [zeros(1), PAIR, np.ones(1), np.ones(1), 1, 1, 1],
        {1: [int32([0, 2])], 2: [np.ones(0)], 3: [np.ones(0)]},
    ),
    "depth_in_runs": (kernels.depth_in_runs, [np.ones(1, np.uint8), PAIR, 1, 1], {1: [int32([0, 2])]}),
    "mix_scores": (kernels.mix_scores, [zeros(1, 16), zeros(3) + 1], {0: [zeros(1, 3)], 1: [zeros(17), zeros(0)]}),
    "best_paths": (
        kernels.Loop(*LOOP).best_paths,
        [MODEL.mixtures, MODEL.coarse_mixtures, 1, zeros(1, 3), PAIR, zeros(1), zeros(1)],
        {
            0: [OTHER.mixtures, None],
            1: [OTHER.coarse_mixtures],
            3: [zeros(1, 2)],
            4: [int32([0, 2])],
            5: [zeros(2)],
            6: [zeros(2)],
        },
    ),
    "search_each": (
        kernels.search_each,
        [[kernels.Graph(*GRAPH)], MODEL.mixtures, zeros(1, 3), PAIR, zeros(1), 10, 10, 0.1, np.zeros(3)],
        {0: [[], [None], [1]], 1: [OTHER.mixtures], 2: [zeros(1, 2)], 4: [zeros(2)], 5: [0], 8: [np.zeros(2)]},
    ),
    "split_by_context": (
        kernels.split_by_context,
        [int32([-1, 0, -1]), int32([0, 0, 1, 1]), int32([0]), PAIR, PAIR + 1, *TREE, 1, 100],
        {
            0: [int32([-1, 2, -1]), int32([0, 0, -1]), int32([-1, -1, -1])],
            1: [int32([0, 0, 2, 2])],
            2: [int32([3])],
            3: [int32([0, 3])],
            4: [int32([1])],
            6: [np.ones((2, 2), np.uint8)],
            7: [int32([0, 0, 1]), int32([2, 0, 1])],
            8: [2, -1],
        },
    ),
    "best_segments": (kernels.best_segments, [zeros(1, 3), 2, 1], {0: [zeros(0, 3), zeros(1, 0)], 1: [0]}),
    "segment_moments": (kernels.segment_moments, [zeros(1, 3), PAIR], {1: [int32([0, 2]), int32([0, 0, 1])]}),
    "subsequence_dtw": (kernels.subsequence_dtw, [zeros(1, 1)], {0: [zeros(0, 1), zeros(1, 0)]}),
}


@pytest.mark.parametrize("name", CALLS)
def test_wrong_shapes_and_indices(name):
    function, good, wrong = CALLS[name]
    function(*good)
    for place, values in wrong.items():
        for value in values:
            with pytest.raises((ValueError, TypeError)):
                function(*good[:place], value, *good[place + 1 :])


def test_a_trellis_comes_only_from_a_search():
    with pytest.raises(TypeError):
        kernels.Trellis()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_lead_to_no_wild_index(simd, value):
    loop, table = kernels.Loop(*LOOP), float32(np.full((20, 16), value))
    loop.forward(table, None, True)
    for uniforms in (None, np.ones(20)):
        states, units, starts = loop.trace(table, None, uniforms)
        assert set(states) <= {0, 1, 2} and set(units) <= {0, 1} and starts[0] == 0
    features = float32(np.full((20, 3), value))
    assert (np.diff(kernels.best_segments(features, 4, 1)) > 0).all()
    assert kernels.Graph(*GRAPH).search(features, MODEL.mixtures, None, False, 10, 1) is None
    tied = mixtures(0, 3, 2, *MODEL.streams[0].packed[3:])
    ((_, gaussians, _, _),) = tied.components(features, PAIR, PAIR, np.ones(2), 0, np.zeros((2, 1)))
    assert set(gaussians) <= set(range(6))
