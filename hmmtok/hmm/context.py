"""Decision trees that tie the states of context-dependent units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

LEFT, RIGHT, LEAF = 0, 1, -1


@dataclass(frozen=True)
class ContextTree:
    """A tree for each state of each unit; node s is the root of state s."""

    side: np.ndarray  # [node] LEFT, RIGHT or LEAF
    question: np.ndarray  # [node][unit]: whether that neighbour answers yes
    yes: np.ndarray  # [node] the next node, and `no` is the one after it; in a leaf, the pdf
    pdf_state: np.ndarray  # [pdf]

    def pdf(self, state: int, left: int, right: int) -> int:
        node = state
        while (side := self.side[node]) != LEAF:
            node = self.yes[node] + (not self.question[node, right if side == RIGHT else left])
        return int(self.yes[node])

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As kernels.split_by_context takes it."""
        return self.side.astype(np.int8), self.question.astype(np.uint8, order="C"), self.yes.astype(np.int32)
