"""Finite-state grammars, read from OpenFst's text form."""

import graphlib
from collections import defaultdict
from dataclasses import dataclass, field

from hmmtok.errors import HmmtokError
from hmmtok.io.names import composed, split_entry
from hmmtok.io.streams import Target
from hmmtok.io.text import read_lines

EPSILON = "<eps>"
UNSPOKEN = {EPSILON, "<s>", "</s>", "#0"}  # Kaldi's grammars mark their back-off arcs with #0


@dataclass
class Grammar:
    """A weighted acceptor. State 0 is the start, and weights are log probabilities."""

    arcs: list[tuple[int, int, str | None, float]] = field(default_factory=list)  # source, target, word, weight
    finals: dict[int, float] = field(default_factory=dict)

    def ordered_states(self) -> list[int]:
        """All states, in an order in which arcs with no word point forwards. Raises graphlib.CycleError."""
        before: dict[int, list[int]] = {state: [] for state in (0, *self.finals)}
        for source, target, word, _ in self.arcs:
            if source not in before:
                before[source] = []
            if target not in before:
                before[target] = []
            if word is None:
                before[target].append(source)
        return list(graphlib.TopologicalSorter(before).static_order()) if any(before.values()) else list(before)

    def has_sentence(self) -> bool:
        """Whether a final state can be reached from the start."""
        onward: dict[int, list[int]] = defaultdict(list)
        for source, target, _, _ in self.arcs:
            onward[source].append(target)
        reached = [0]
        for state in reached:
            reached += onward.pop(state, [])
        return not self.finals.keys().isdisjoint(reached)


def read_grammar(target: Target) -> Grammar:
    """Lines are `source target word [word] [cost]` and `final-state [cost]`; the first line's source is the start."""
    grammar = Grammar()
    states: dict[str, int] = {}
    for number, line in read_lines(target, whole=True):
        fields = split_entry(line)
        if len(fields) > 3 and (
            composed(fields[3]) == composed(fields[2]) or {*fields[2:4]} <= UNSPOKEN
        ):  # it copies its input
            del fields[3]
        is_arc = len(fields) > 2
        try:
            (cost,) = [float(text) for text in fields[3 if is_arc else 1 :]] or [0.0]
            if not cost > -1e6 or not all(name.isdigit() for name in fields[: 1 + is_arc]):
                raise ValueError
        except ValueError:
            raise HmmtokError(
                f"{target}:{number}: found {line[:60]!r}; write `source target word [cost]` or `final-state [cost]`, "
                "with numbered states and no second, different word"
            ) from None
        source, *others = [states.setdefault(name, len(states)) for name in fields[: 1 + is_arc]]
        if cost > 1e30:  # OpenFst writes Infinity for an arc that cannot be taken
            continue
        if is_arc:
            grammar.arcs.append((source, others[0], None if fields[2] in UNSPOKEN else fields[2], -cost))
        else:
            grammar.finals[source] = -cost
    if not grammar.finals:
        raise HmmtokError(f"{target}: has no final state; add a line that holds that state's number alone")
    try:
        grammar.ordered_states()
    except graphlib.CycleError:
        raise HmmtokError(f"{target}: has a cycle of {EPSILON} arcs; remove it with fstrmepsilon") from None
    return grammar
