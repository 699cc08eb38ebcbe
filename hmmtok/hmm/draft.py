"""A network while it is being built, and its units' contexts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import NON_EMITTING, Network
from hmmtok.simd import kernels

MAX_STATES = 20_000_000
ARC = np.dtype([("source", np.int32), ("target", np.int32), ("weight", np.float32), ("label", np.int32)])


def _too_large() -> HmmtokError:
    return HmmtokError(f"the search graph passes the limit of {MAX_STATES} states; prune the language model")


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
            raise _too_large()
        return len(self.units) - 1

    def finish(self, words: list[str], model: Model | None = None) -> Network:
        """If the model has a tree, each node is split by the units on its two sides, across words too."""
        arcs = np.fromiter(self.arcs, ARC, len(self.arcs))
        units, sizes = np.array(self.units, np.int32), np.fromiter(map(len, self.pdfs), np.int32, len(self.pdfs))
        pdfs = np.fromiter(chain.from_iterable(self.pdfs), np.int32)
        source, target, weight, label = (arcs[name].copy() for name in ARC.names or ())
        if model is None or model.tree is None:
            pdfs = np.maximum(pdfs, ~pdfs)
        else:
            edge = len(model.units) if model.silence_unit < 0 else model.silence_unit  # the utterance's ends
            tree = model.tree.packed
            split = kernels.split_by_context(units, starts_of(sizes), pdfs, source, target, *tree, edge, MAX_STATES)
            if split is None:
                raise _too_large()
            first_copy, pdfs, source, target, origin = split
            copies = first_copy[1:] - first_copy[:-1]
            units, sizes, weight, label = units.repeat(copies), sizes.repeat(copies), weight[origin], label[origin]
        units[sizes == 0] = NON_EMITTING
        return Network(words, units, starts_of(sizes), pdfs, source, target, weight, label)
