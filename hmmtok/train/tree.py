"""Growing decision trees that tie context-dependent states. The questions come from clustering the units themselves."""

import heapq
from dataclasses import dataclass

import numpy as np

from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.moments import mean_and_variance
from hmmtok.hmm.context import LEAF, LEFT, RIGHT, ContextTree
from hmmtok.hmm.mixtures import owners_of
from hmmtok.hmm.model import Model
from hmmtok.hmm.stats import Transcript, align_each, moments_of, training_beam
from hmmtok.hmm.update import SMALLEST_VARIANCE, UpdateOptions
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.train.passes import fit_single_gaussians

FEWEST_LEAF_FRAMES = 100


def count_contexts(block: Block[Transcript], model: Model) -> tuple[Stats, list[tuple[np.ndarray, np.ndarray]]]:
    """The (state, left unit, right unit) of the best paths, as codes, and each one's moments."""
    features, bonus = model.observe(block)
    sides = len(model.units) + 1
    edge = model.silence_unit % sides
    codes = np.full(block.size, -1, np.int64)
    for part, path in zip(block.slices(), align_each(block, model, features, bonus, training_beam(model)), strict=True):
        if not isinstance(path, str):
            padded = np.concatenate([[edge], path.units.labels, [edge]])
            context = np.repeat(padded[:-2] * sides + padded[2:], np.diff(path.units.starts))
            codes[part] = path.pdfs.astype(np.int64) * sides**2 + context
    frames = np.flatnonzero(codes >= 0).astype(np.int32)
    seen_codes, classes = np.unique(codes[frames], return_inverse=True)
    return {}, [
        (seen_codes, moments_of(features, frames, classes.astype(np.int32), np.ones(len(frames)), len(seen_codes)))
    ]


def _likelihood(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Of the frames under their own Gaussian, up to a term that splitting does not change."""
    return -0.5 * moments[..., 0] * np.log(mean_and_variance(moments)[1] + floor).sum(axis=-1)


def cluster_questions(unit_moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """[question][unit]: every set formed while merging, again and again, the two that lose least likelihood."""
    sets, moments = np.eye(len(unit_moments), dtype=bool), unit_moments.copy()
    questions = list(sets.copy())
    while len(sets) > 2:
        own = _likelihood(moments, floor)
        loss = own[:, None] + own - _likelihood(moments[:, None] + moments, floor)
        np.fill_diagonal(loss, np.inf)
        kept, gone = sorted(divmod(int(loss.argmin()), len(sets)))
        sets[kept] |= sets[gone]
        moments[kept] += moments[gone]
        questions.append(sets[kept].copy())
        sets, moments = np.delete(sets, gone, axis=0), np.delete(moments, gone, axis=0)
    return np.array(questions)


@dataclass
class _Node:
    state: int
    members: np.ndarray  # the contexts that reach it
    side: int = LEAF
    question: int = 0
    yes: int = 0


def grow_tree(
    model: Model, states: np.ndarray, neighbours: np.ndarray, moments: np.ndarray, num_leaves: int
) -> tuple[ContextTree, np.ndarray]:
    """From each seen context's state, [side] neighbours and moments: the tree, and the moments of its pdfs."""
    floor = 0.01 * mean_and_variance(moments.sum(axis=0))[1] + SMALLEST_VARIANCE
    state_unit = owners_of(model.unit_start)
    questions_by_side = []
    for facing in (model.unit_start[1:] - 1, model.unit_start[:-1]):  # a left neighbour is heard by its last state
        edges = np.array([*(moments[states == state].sum(axis=0) for state in facing), 0 * moments[0]])
        questions_by_side.append(cluster_questions(edges, floor))
    nodes = [_Node(state, np.flatnonzero(states == state)) for state in range(len(state_unit))]
    candidates: list[tuple[float, int, int, int]] = []

    def consider(index: int) -> None:
        node = nodes[index]
        if state_unit[node.state] == model.silence_unit:
            return
        own = moments[node.members]
        yes = np.array([questions_by_side[side][:, neighbours[side, node.members]] @ own for side in (LEFT, RIGHT)])
        no = own.sum(axis=0) - yes
        gain = _likelihood(yes, floor) + _likelihood(no, floor) - _likelihood(own.sum(axis=0), floor)
        gain[np.minimum(yes[..., 0], no[..., 0]) < FEWEST_LEAF_FRAMES] = 0
        if gain.max() > 0:
            side, question = divmod(int(gain.argmax()), gain.shape[1])
            heapq.heappush(candidates, (-gain.max(), index, side, question))

    for index in range(len(nodes)):
        consider(index)
    for _ in range(num_leaves - len(nodes)):
        if not candidates:
            break
        _, index, side, question = heapq.heappop(candidates)
        node = nodes[index]
        node.side, node.question, node.yes = side, question, len(nodes)
        answers = questions_by_side[side][question, neighbours[side, node.members]]
        nodes += [_Node(node.state, node.members[answers]), _Node(node.state, node.members[~answers])]
        consider(len(nodes) - 2)
        consider(len(nodes) - 1)
    leaves = sorted((node for node in nodes if node.side == LEAF), key=lambda node: node.state)
    for pdf, node in enumerate(leaves):
        node.yes = pdf
    tree = ContextTree(
        np.array([node.side for node in nodes], np.int8),
        np.array([questions_by_side[node.side][node.question] & (node.side != LEAF) for node in nodes]),
        np.array([node.yes for node in nodes], np.int32),
        np.array([node.state for node in leaves], np.int32),
    )
    return tree, np.array([moments[node.members].sum(axis=0) for node in leaves])


def tie_by_tree(
    model: Model, transcribed_corpus: Corpus[Transcript], num_leaves: int, options: UpdateOptions, runner: Runner
) -> Model:
    """The model with context-dependent pdfs of one Gaussian each."""
    pooled: dict[int, np.ndarray] = {}
    for codes, moments in runner.stream(count_contexts, transcribed_corpus.blocks(), model):
        for code, row in zip(codes.tolist(), moments, strict=True):
            pooled[code] = pooled.get(code, 0.0) + row
    sides = len(model.units) + 1
    states, *neighbours = np.unravel_index(list(pooled), (model.num_pdfs, sides, sides))
    tree, moments = grow_tree(model, states, np.array(neighbours), np.array(list(pooled.values())), num_leaves)
    return fit_single_gaussians(model.replace(tree=tree, self_loop=model.self_loop[tree.pdf_state]), moments, options)
