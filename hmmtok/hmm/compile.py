"""From a grammar over words, a lexicon and a model to a network."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import FILLER, NO_LABEL, NON_EMITTING, Network
from hmmtok.io.language.grammar import Grammar
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import NameMap, name_set

MAX_STATES = 20_000_000
PAUSE_WEIGHT = math.log(0.5)  # of taking, and of not taking, an optional pause
# A pronunciation that lists single states is one recording's path; others are faster, or are clipped at an end.
SKIP_WEIGHT = math.log(0.01)  # of passing over one of its states
LONGEST_SKIP = 2  # states
CLIPPED_SHARE = 0.3  # of its states, at either end


@dataclass
class Draft:
    """A network as lists. Until contexts are resolved, a node's `pdfs` are its states.

    A pdf that no context changes is written ~pdf. A node with a unit but no pdfs emits nothing, yet is a context.
    """

    units: list[int] = field(default_factory=list)
    pdfs: list[Sequence[int]] = field(default_factory=list)
    arcs: list[tuple[int, int, float, int]] = field(default_factory=list)  # source, target, weight, label

    def node(self, unit: int = NON_EMITTING, pdfs: Sequence[int] = ()) -> int:
        self.units.append(unit)
        self.pdfs.append(pdfs)
        if len(self.units) * 3 > MAX_STATES:
            raise HmmtokError(f"the search graph passes the limit of {MAX_STATES} states; prune the language model")
        return len(self.units) - 1

    def finish(self, words: list[str]) -> Network:
        source, target, weight, label = zip(*self.arcs, strict=True)
        return Network(
            words,
            np.array(
                [unit if pdfs else NON_EMITTING for unit, pdfs in zip(self.units, self.pdfs, strict=True)], np.int32
            ),
            starts_of([len(pdfs) for pdfs in self.pdfs]),
            np.array([max(pdf, ~pdf) for pdfs in self.pdfs for pdf in pdfs], np.int32),
            np.array(source, np.int32),
            np.array(target, np.int32),
            np.array(weight, np.float32),
            np.array(label, np.int32),
        )


def transcript_grammar(words: Sequence[str]) -> Grammar:
    return Grammar([(place, place + 1, word, 0.0) for place, word in enumerate(words)], {len(words): 0.0})


def loop_grammar(words: Iterable[str]) -> Grammar:
    """Any number of words, all equally likely."""
    words = list(words)
    return Grammar([(0, 0, word, -math.log(len(words))) for word in words], {0: 0.0})


def state_name(unit: str, position: int) -> str:
    """How a lexicon names one state of a unit."""
    return f"{unit}.{position + 1}"


class Compiler:
    """Without a lexicon, the words are the model's units, and silence is one of them rather than an optional pause."""

    def __init__(self, model: Model, lexicon: Lexicon | None, optional_silence: bool = True) -> None:
        self.model = model
        spelled: Lexicon = lexicon or {unit: [(1.0, (unit,))] for unit in model.units}
        self.lexicon = NameMap(spelled)
        self.words = list(self.lexicon)
        self.word_number = NameMap({word: number for number, word in enumerate(self.words)})
        bounds = model.unit_start.tolist()
        self._symbols = {name: (unit, range(bounds[unit], bounds[unit + 1])) for unit, name in enumerate(model.units)}
        self._pause = self._symbols.get(model.silence or "") if lexicon and optional_silence else None
        for name, (unit, states) in list(self._symbols.items()) if model.tree is None else []:
            for position, state in enumerate(states):
                self._symbols.setdefault(state_name(name, position), (unit, range(state, state + 1)))
        for word, spellings in self.lexicon.items():
            if any(name not in self._symbols for _, names in spellings for name in names):
                self.lexicon[word] = [(p, tuple(self._symbol(word, name) for name in names)) for p, names in spellings]

    @cached_property
    def _symbol_names(self) -> NameMap[None]:
        return name_set(self._symbols)

    def _symbol(self, word: str, name: str) -> str:
        """As the model spells it."""
        if name not in self._symbol_names:
            raise HmmtokError(
                f"the lexicon spells {word} with {name}, but the model's units are {some(self.model.units, 5)}; "
                "use the lexicon that belongs to this model"
            )
        return self._symbol_names.spelling(name)

    def missing(self, words: Iterable[str | None]) -> list[str]:
        return list(dict.fromkeys(word for word in words if word is not None and word not in self.lexicon))

    def compile(self, grammar: Grammar, lm_weight: float = 1.0, insertion_penalty: float = 0.0) -> Network:
        draft = Draft()
        start = draft.node()
        # Words arrive at one non-emitting node and leave from the next, with an optional pause between.
        arrive, leave = {}, {}
        reached_by_word = {0} | {target for _, target, word, _ in grammar.arcs if word is not None}
        for state in grammar.ordered_states():
            arrive[state] = leave[state] = draft.node()
            if self._pause and state in reached_by_word:
                pause, leave[state] = draft.node(*self._pause), draft.node()
                draft.arcs += [
                    (arrive[state], leave[state], PAUSE_WEIGHT, NO_LABEL),
                    (arrive[state], pause, PAUSE_WEIGHT, FILLER),
                    (pause, leave[state], 0.0, NO_LABEL),
                ]
        draft.arcs.append((start, arrive[0], 0.0, NO_LABEL))
        entries: dict[tuple[str, int], list[tuple[int, float]]] = {}  # arcs with one word and one target share HMMs
        for source, target, word, weight in grammar.arcs:
            if word is None:
                draft.arcs.append((leave[source], leave[target], lm_weight * weight, NO_LABEL))
                continue
            if (word, target) not in entries:
                spellings = self.lexicon[word]
                entries[word, target] = [
                    (self._spell(draft, names, arrive[target]), math.log(p)) for p, names in spellings
                ]
            draft.arcs += [
                (leave[source], node, lm_weight * (weight + log_prob) - insertion_penalty, self.word_number[word])
                for node, log_prob in entries[word, target]
            ]
        end = draft.node()
        draft.arcs += [(leave[state], end, lm_weight * weight, NO_LABEL) for state, weight in grammar.finals.items()]
        return (draft if self.model.tree is None else expand_contexts(draft, self.model)).finish(self.words)

    def _spell(self, draft: Draft, names: Sequence[str], end: int) -> int:
        """Add a pronunciation's nodes; returns the first."""
        nodes = [draft.node(*self._symbols[name]) for name in names]
        if all(name in self.model.unit_number for name in names):
            draft.arcs += [(source, target, 0.0, NO_LABEL) for source, target in pairwise([*nodes, end])]
            return nodes[0]
        entry = draft.node()
        for lost in range(int(CLIPPED_SHARE * len(nodes)) + 1):
            weight = lost * SKIP_WEIGHT
            draft.arcs += [(entry, nodes[lost], weight, NO_LABEL), (nodes[-1 - lost], end, weight, NO_LABEL)]
        for place, source in enumerate(nodes, 1):
            targets = enumerate(nodes[place : place + LONGEST_SKIP + 1])
            draft.arcs += [(source, target, skipped * SKIP_WEIGHT, NO_LABEL) for skipped, target in targets]
        return entry


def _neighbours(draft: Draft, edge: int, forwards: bool) -> list[set[int]]:
    """For each node, the units that may come just before it (or after it), looking through non-emitting ones."""
    found: list[set[int]] = [set() for _ in draft.units]
    found[0 if forwards else -1].add(edge)
    arcs = [(source, target) if forwards else (target, source) for source, target, _, _ in draft.arcs]
    # HMMs first, then non-emitting nodes in their order: each set is whole before it is passed on.
    for near, far in sorted(
        arcs, key=lambda arc: (draft.units[arc[0]] == NON_EMITTING, arc[0] if forwards else -arc[0])
    ):
        found[far] |= found[near] if draft.units[near] == NON_EMITTING else {draft.units[near]}
    return found


def expand_contexts(draft: Draft, model: Model) -> Draft:
    """Split each node by the units on its two sides, across words too. The ends of the utterance count as silence."""
    assert model.tree is not None
    edge = len(model.units) if model.silence_unit < 0 else model.silence_unit
    lefts, rights = _neighbours(draft, edge, True), _neighbours(draft, edge, False)
    result = Draft()
    # A way in or out of a node is a pair: the units before and after that point.
    ways_in: list[dict[tuple[int, int], list[int]]] = [defaultdict(list) for _ in draft.units]
    ways_out: list[dict[tuple[int, int], list[int]]] = [defaultdict(list) for _ in draft.units]
    for node, (unit, states) in enumerate(zip(draft.units, draft.pdfs, strict=True)):
        before, after = sorted(lefts[node]), sorted(rights[node])
        if unit == NON_EMITTING:
            only_copy = [result.node()] if node in (0, len(draft.units) - 1) else None
            for pair in ((left, right) for left in before for right in after):
                ways_in[node][pair] = ways_out[node][pair] = only_copy or [result.node()]
            continue
        if not states or states[0] < 0:
            only = [result.node(unit, states)]
            ways_in[node].update(((left, unit), only) for left in before)
            ways_out[node].update(((unit, right), only) for right in after)
            continue
        copies: dict[tuple[tuple[int, ...], tuple[int, ...]], int] = {}
        for left in before:
            alike = defaultdict(list)
            for right in after:
                alike[model.tree.pdfs(range(states[0], states[-1] + 1), left, right)].append(right)
            for pdfs, group in alike.items():
                if (key := (pdfs, tuple(group))) not in copies:
                    copies[key] = result.node(unit, pdfs)
                    for right in group:
                        ways_out[node][unit, right].append(copies[key])
                ways_in[node][left, unit].append(copies[key])
    for source, target, weight, label in draft.arcs:
        fewer, more = sorted((ways_out[source], ways_in[target]), key=len)
        joined = {
            (a, b): None
            for pair in fewer
            if pair in more
            for a in ways_out[source][pair]
            for b in ways_in[target][pair]
        }
        result.arcs += [(a, b, weight, label) for a, b in joined]
    return result
