"""Sharing among the words of a large vocabulary: their beginnings in trees, and their endings in chains."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hmmtok.hmm.draft import Draft
from hmmtok.hmm.network import NO_LABEL, WORD_BEGINS


class Branch(NamedTuple):
    """One pronunciation on one arc of a grammar."""

    names: tuple[str, ...]
    end: int  # the node that follows it
    weight: float
    word: int


@dataclass
class SharedSpeller:
    draft: Draft
    symbols: Mapping[str, tuple[int, Sequence[int]]]  # a name's unit and states
    _endings: dict[tuple[str, int], int] = field(default_factory=dict)

    def add_ending(self, names: Sequence[str], end: int) -> int:
        """The first of a chain of nodes that leads to `end`. Chains that end alike are one."""
        for name in reversed(names):
            if (node := self._endings.get((name, end))) is None:
                node = self._endings[name, end] = self.draft.node(*self.symbols[name])
                self.draft.arcs.append((node, end, 0.0, NO_LABEL))
            end = node
        return end

    def add_tree(self, root: int, branches: Sequence[Branch]) -> None:
        """A word is named on the arc where it parts from all others.

        Each arc before that pays as much as the best word beyond it must: the language model's look-ahead. So the beam
        drops unlikely words as early as it would without sharing, and a whole path's weight is the same.
        """
        pending = [(root, branches, 0, 0.0)]
        while pending:
            node, branches, depth, paid = pending.pop()
            groups: dict[str, list[Branch]] = {}
            for branch in branches:
                if len(branch.names) > depth + 1:
                    groups.setdefault(branch.names[depth], []).append(branch)
            parting = [branch for branch in branches if len(branch.names) == depth + 1]
            for name, group in groups.items():
                if len(group) == 1:
                    parting += group
                    continue
                child, best = self.draft.node(*self.symbols[name]), max(branch.weight for branch in group)
                self.draft.arcs.append((node, child, best - paid, NO_LABEL if depth else WORD_BEGINS))
                pending.append((child, group, depth + 1, best))
            for names, end, weight, word in parting:
                self.draft.arcs.append((node, self.add_ending(names[depth:], end), weight - paid, word))
