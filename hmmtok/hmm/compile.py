"""From a grammar over words, a lexicon and a model to a network."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from operator import itemgetter

from hmmtok.errors import HmmtokError, some
from hmmtok.hmm.draft import Draft
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import FILLER, NO_LABEL, Network
from hmmtok.hmm.prefix_tree import Branch, SharedSpeller
from hmmtok.io.language.grammar import Grammar
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import NameMap, name_set

TREE_FAN_OUT = 500  # a state of a grammar with so many arcs gets a prefix tree
PAUSE_WEIGHT = math.log(0.5)  # of taking, and of not taking, an optional pause
# A pronunciation that lists single states is one recording's path; others are faster, or are clipped at an end.
SKIP_WEIGHT = math.log(0.01)  # of passing over one of its states
LONGEST_SKIP = 2  # states
CLIPPED_SHARE = 0.3  # of its states, at either end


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
        fan_out = Counter(map(itemgetter(0), grammar.arcs)) if len(grammar.arcs) >= TREE_FAN_OUT else {}
        trees: dict[int, list[Branch]] = {state: [] for state, count in fan_out.items() if count >= TREE_FAN_OUT}
        speller = SharedSpeller(draft, self._symbols) if trees else None
        # Arcs with one word and one target share HMMs. Each pronunciation's first node, log probability and word:
        entries: dict[tuple[str, int], list[tuple[int, float, int]]] = {}
        for source, target, word, weight in grammar.arcs:
            if word is None:
                draft.arcs.append((leave[source], leave[target], lm_weight * weight, NO_LABEL))
                continue
            weight = lm_weight * weight - insertion_penalty
            if source in trees and word in self._in_whole_units:
                trees[source] += [
                    Branch(names, arrive[target], weight + lm_weight * log_prob, number)
                    for names, log_prob, number in self._in_whole_units[word]
                ]
                continue
            if (firsts := entries.get((word, target))) is None:
                firsts = entries[word, target] = [
                    (self._spell(draft, names, arrive[target], speller), math.log(p), self.word_number[word])
                    for p, names in self.lexicon[word]
                ]
            for node, log_prob, number in firsts:
                draft.arcs.append((leave[source], node, weight + lm_weight * log_prob, number))
        while speller and trees:
            state, branches = trees.popitem()
            speller.add_tree(leave[state], branches)
        end = draft.node()
        draft.arcs += [(leave[state], end, lm_weight * weight, NO_LABEL) for state, weight in grammar.finals.items()]
        return draft.finish(self.words, self.model)

    @cached_property
    def _in_whole_units(self) -> dict[str, list[tuple[tuple[str, ...], float, int]]]:
        """The words that have no single states in them: each pronunciation, its log probability, and the word."""
        units = self.model.unit_number.keys()
        return {
            word: [(names, math.log(p), number) for p, names in spellings]
            for number, (word, spellings) in enumerate(self.lexicon.items())
            if all(units >= set(names) for _, names in spellings)
        }

    def _spell(self, draft: Draft, names: Sequence[str], end: int, speller: SharedSpeller | None = None) -> int:
        """Add a pronunciation's nodes; returns the first."""
        whole_units = self.model.unit_number.keys() >= set(names)
        if whole_units and speller:
            return speller.add_ending(names, end)
        nodes = [draft.node(*self._symbols[name]) for name in names]
        if whole_units:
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
