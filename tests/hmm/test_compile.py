"""Networks hold exactly the strings of their grammar, lexicon and contexts, each once and with its weight."""

import itertools
import math

import numpy as np
import pytest
from brute_force import lattice_paths
from builders import draw_frames, int32, random_model, random_stream

from hmmtok.errors import HmmtokError
from hmmtok.hmm import compile as compiling
from hmmtok.hmm.compile import PAUSE_WEIGHT, SKIP_WEIGHT, Compiler, loop_grammar, transcript_grammar
from hmmtok.hmm.context import LEAF, LEFT, RIGHT, ContextTree
from hmmtok.hmm.lattice import lattice_from
from hmmtok.hmm.network import FILLER, NON_EMITTING, WORD_BEGINS, StatePath, Tokens
from hmmtok.hmm.search import Observations, Search
from hmmtok.io.language.grammar import Grammar

LEXICON = {"x": [(0.75, ("a",)), (0.25, ("b", "c"))], "y": [(1.0, ("c", "a", "a"))], "z": [(1.0, ("b",))]}
LEXICON |= {"v": [(1.0, ("c", "a", "b"))], "w": [(0.5, ("c", "a")), (0.5, ("c", "a", "a"))]}
GRAMMARS = {
    "transcript": transcript_grammar(["x", "y", "x"]),
    "empty": transcript_grammar([]),
    "loop": loop_grammar(LEXICON),
    "backing off": Grammar(
        [
            *((0, 2, "x", -1), (0, 1, None, -2), (2, 1, None, -3), (1, 2, "z", -4), (1, 0, "y", -5), (1, 3, "x", 0)),
            *((1, 2, "v", -1.5), (1, 0, "w", -2.5), (2, 2, "w", -0.5)),
        ],
        {1: -6, 2: -7},
    ),
}
LONGEST = 6  # units


def ways_through(network):
    """(words, units, each unit's pdfs, weight) of the paths of up to LONGEST units."""
    found, agenda = [], [(0, (), (), (), 0.0)]
    while agenda:
        node, words, units, pdfs, weight = agenda.pop()
        if network.node_unit[node] != NON_EMITTING:
            units += (int(network.node_unit[node]),)
            pdfs += (tuple(network.pdfs[network.node_start[node] : network.node_start[node + 1]].tolist()),)
        if node == len(network.node_unit) - 1:
            found.append((words, units, pdfs, weight))
        for arc in np.flatnonzero(network.source == node) if len(units) <= LONGEST else []:
            word = (network.words[network.label[arc]],) if network.label[arc] >= 0 else ()
            agenda.append((network.target[arc], words + word, units, pdfs, weight + float(network.weight[arc])))
    return sorted(found)


def sentences(grammar, state=0, room=LONGEST):
    if state in grammar.finals:
        yield (), grammar.finals[state]
    for source, target, word, weight in grammar.arcs:
        if source == state and (needed := min(len(units) for _, units in LEXICON.get(word, [(1, ())]))) <= room:
            for words, rest in sentences(grammar, target, room - needed):
                yield (word, *words) if word else words, weight + rest


def expected_ways(model, grammar, lm_weight, penalty, pauses):
    edge = model.silence_unit if model.silence else len(model.units)
    gap = [(PAUSE_WEIGHT, ()), (PAUSE_WEIGHT, ("sil",))] if pauses else [(0, ())]
    found = []
    for words, weight in sentences(grammar):
        partial = [(lm_weight * weight + cost, names) for cost, names in gap]
        for word in words:
            partial = [
                (so_far + lm_weight * math.log(p) - penalty + cost, names + spelling + pause)
                for (so_far, names), (p, spelling), (cost, pause) in itertools.product(partial, LEXICON[word], gap)
                if len(names + spelling + pause) <= LONGEST
            ]
        for total, names in partial:
            units = tuple(model.unit_number[name] for name in names)
            pdfs = tuple(
                tuple(pdf_of(model, state, left, right) for state in range(*model.unit_start[unit : unit + 2]))
                for left, unit, right in zip((edge, *units), units, (*units[1:], edge), strict=False)
            )
            found.append((words, units, pdfs, total))
    return sorted(found)


def pdf_of(model, state, left, right):
    if model.tree is None:
        return state
    question = model.tree.question
    on_left = question[state, left]
    return 3 * state + (1 + (not question[len(model.tree.pdf_state) // 3 + 2 * state + 1, right]) if not on_left else 0)


def with_random_tree(model, rng):
    """Each state asks about its left neighbour and, if the answer is no, about its right."""
    count = model.num_pdfs
    states = np.arange(count)
    second = np.column_stack([3 * states, 3 * count + 2 * states])
    tree = ContextTree(
        np.array([LEFT] * count + [LEAF, RIGHT] * count + [LEAF] * 2 * count, np.int8),
        rng.random((5 * count, len(model.units) + 1)) < 0.5,
        int32([*(count + 2 * states), *second.ravel(), *(3 * states[:, None] + [1, 2]).ravel()]),
        int32(np.repeat(states, 3)),
    )
    return model.replace(
        tree=tree, self_loop=np.repeat(model.self_loop, 3), streams=[random_stream(rng, 3, [1] * 3 * count)]
    )


@pytest.mark.parametrize("grammar", GRAMMARS)
@pytest.mark.parametrize("contexts", [False, True])
@pytest.mark.parametrize("pauses", ["optional", "off", "no silence"])
@pytest.mark.parametrize("fan_out", [2, 1000])
def test_networks(grammar, contexts, pauses, fan_out, rng, monkeypatch):
    monkeypatch.setattr(compiling, "TREE_FAN_OUT", fan_out)
    model = random_model(rng, (2, 1, 3, 2), silence=pauses != "no silence")
    model = with_random_tree(model, rng) if contexts else model
    network = Compiler(model, LEXICON, pauses != "off").compile(GRAMMARS[grammar], 2.0, 0.7)
    found, expected = ways_through(network), expected_ways(model, GRAMMARS[grammar], 2.0, 0.7, pauses == "optional")
    assert expected and [way[:3] for way in found] == [way[:3] for way in expected]
    np.testing.assert_allclose([way[3] for way in found], [way[3] for way in expected], atol=1e-4)
    if shortest := min((sum(map(len, way[2])) for way in expected), default=0):
        assert network.graph(model.transitions).frames_needed == shortest


@pytest.mark.parametrize("contexts", [False, True])
def test_a_prefix_tree_gives_the_same_words_times_and_lattices(contexts, rng, monkeypatch):
    model = random_model(rng, (2, 1, 3, 2), spread=3)
    model = with_random_tree(model, rng) if contexts else model
    plain = Compiler(model, LEXICON).compile(GRAMMARS["backing off"])
    monkeypatch.setattr(compiling, "TREE_FAN_OUT", 2)
    shared, trees_used = Compiler(model, LEXICON).compile(GRAMMARS["backing off"]), 0
    for _ in range(10):
        states = np.repeat([6, 7, 2, 3, 4, 5, 0, 1, 6, 7, 2, 2], rng.integers(1, 3, 12))
        seen = Observations(draw_frames(model, states * (3 if contexts else 1), rng))
        found = []
        for network in (plain, shared):
            trellis = Search(model, network).trellis(seen, np.inf)
            path, lattice = StatePath.through(network, *trellis.best_path()), lattice_from(trellis, network, 3)
            assert (lattice.source < lattice.target).all()
            ways = {}
            for score, edges in sorted(lattice_paths(lattice), key=lambda way: way[0]):
                ways[tuple((lattice.label[e], lattice.frame[e]) for e in edges if lattice.label[e] >= 0)] = score
            best = tuple(pair for pair in zip(path.words.labels, path.words.starts, strict=False) if pair[0] >= 0)
            assert ways[best] == pytest.approx(path.score, abs=1e-3) == max(ways.values())
            found.append((best, path.words.starts.tolist(), [way[0] for way in trellis.nbest(network.label, 5)]))
        assert found[0][:2] == found[1][:2] and found[0][2] == pytest.approx(found[1][2], abs=1e-3)
        trees_used += WORD_BEGINS in shared.label[trellis.best_path()[2]]
    assert trees_used and len(shared.pdfs) < len(plain.pdfs)


def test_a_pronunciation_in_single_states_may_skip_some(rng):
    lexicon = {"w": [(1.0, ("a.1", "b.3", "b.1", "b.2"))]}
    network = Compiler(random_model(rng, (2, 1, 3)), lexicon, False).compile(transcript_grammar(["w"]))
    found = {sum(pdfs, ()): weight for _, _, pdfs, weight in ways_through(network)}
    # Any may be left out, but only one at each end.
    kept = [part for size in range(1, 5) for part in itertools.combinations((2, 5, 3, 4), size)]
    allowed = [part for part in kept if part[0] in (2, 5) and part[-1] in (3, 4)]
    assert found == pytest.approx({part: (4 - len(part)) * SKIP_WEIGHT for part in allowed})


def test_a_lexicon_for_another_model_is_refused(rng):
    with pytest.raises(HmmtokError, match="spells x with c, but the model's units are sil, a, b"):
        Compiler(random_model(rng), LEXICON)


def test_joining_tokens():
    tokens = Tokens(int32([1, 1, FILLER, 0, 0]), int32([0, 1, 3, 4, 6, 7]))
    assert tokens.joined().starts.tolist() == [0, 3, 4, 7]
    assert tokens.joined(0).starts.tolist() == [0, 1, 3, 4, 7]
    assert Tokens.end_to_end([tokens, tokens]).per_frame().tolist() == [1, 1, 1, FILLER, 0, 0, 0] * 2
