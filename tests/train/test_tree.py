import itertools

import numpy as np
import pytest
from builders import corpus_of, int32, random_model

from hmmtok.hmm.update import UpdateOptions
from hmmtok.train.tree import FEWEST_LEAF_FRAMES, cluster_questions, grow_tree, tie_by_tree

# Units a and b sound alike, and so do c and d. State 0 is silence; each other unit has two states.
MEANS = np.array([-20, 10, 10, 11, 11, 30, 30, 31, 31.0])
CONTEXTS = list(itertools.product(range(9), range(5), range(5)))


def planted_mean(state, left, right):
    """The start of `a` depends on the class before it, the end of `c` on the unit after it, and silence on both."""
    return MEANS[state] + 4 * (state == 1 and left in (3, 4)) + 2 * (state == 6 and right == 2) + (state == 0) * left


def moments_at(means, count):
    return count * np.column_stack([np.ones(len(means)), means, np.square(means) + 1])


@pytest.fixture
def model(rng):
    model = random_model(rng, [1, 2, 2, 2, 2], dim=1, num_gauss=1)
    model.streams[0].means[:, 0] = MEANS
    return model


def mix_up(model, num_leaves, count):
    table = np.array(CONTEXTS).T
    return grow_tree(model, table[0], table[1:], moments_at([planted_mean(*c) for c in CONTEXTS], count), num_leaves)


def test_questions_are_the_natural_classes():
    questions = cluster_questions(moments_at([0, 50, 1, 51, 9], 100), np.full(1, 0.01))
    assert {tuple(np.flatnonzero(row)) for row in questions} == {(0, 2), (1, 3), (0, 2, 4), *((k,) for k in range(5))}


def test_the_tree_splits_where_context_matters_and_the_largest_gain_goes_first(model):
    tree, moments = mix_up(model, 11, FEWEST_LEAF_FRAMES)
    assert tree.pdf_state.tolist() == [0, 1, 1, 2, 3, 4, 5, 6, 6, 7, 8]
    for context in CONTEXTS[25:]:
        count, total, _ = moments[tree.pdf(*context)]
        assert total / count == pytest.approx(planted_mean(*context))
    assert np.bincount(mix_up(model, 10, FEWEST_LEAF_FRAMES)[0].pdf_state).argmax() == 1


def test_leaves_keep_enough_frames_and_every_state_keeps_one(model):
    assert mix_up(model, 50, FEWEST_LEAF_FRAMES / 25)[0].pdf_state.tolist() == list(range(9))
    assert mix_up(model, 1, FEWEST_LEAF_FRAMES)[0].pdf_state.tolist() == list(range(9))


def test_contexts_are_gathered_from_alignments(model, runner, tmp_path, rng):
    strings, matrices = int32([rng.permutation([0, 1, 3, 2, 4]) for _ in range(300)]), []
    for units in strings:
        padded = [0, *units, 0]
        means = [
            planted_mean(state, left, right)
            for left, unit, right in zip(padded, padded[1:], padded[2:], strict=False)
            for state in range(*model.unit_start[unit : unit + 2])
        ]
        matrices.append(rng.normal(np.repeat(means, 4), 0.1)[:, None])
    tied = tie_by_tree(model, corpus_of(matrices, tmp_path).with_inputs(strings), 14, UpdateOptions(), runner)
    after_d, after_b, at_the_edge = (tied.streams[0].means[tied.tree.pdf(1, left, 0), 0] for left in (4, 2, 0))
    # After `b`, which sounds like it, the boundary is uncertain.
    assert (after_d, at_the_edge) == pytest.approx((14, 10), abs=0.2) and after_b < 11.5
    assert tied.occupancy.sum() == 300 * 36 and (tied.self_loop == model.self_loop[tied.tree.pdf_state]).all()
