"""Running the search kernels on one utterance."""

import math
from dataclasses import dataclass

import numpy as np

from hmmtok.hmm.model import Model
from hmmtok.hmm.network import Network, StatePath
from hmmtok.simd import kernels

MAX_ACTIVE = 10_000
# A search that fails is tried again with beams this much wider, as long as it could fit in memory.
WIDENINGS = (1, 8, math.inf)
LARGEST_UNPRUNED = 30_000_000  # frames times states


@dataclass
class Observations:
    features: np.ndarray
    silence_bonus: np.ndarray | None = None
    scores: np.ndarray | None = None  # of all pdfs, if they are worth computing beforehand
    mixtures: kernels.Mixtures | None = None  # in place of the model's, for an adapted speaker
    boundary: np.ndarray | None = None  # [frame] log weight of a unit that starts there

    def __len__(self) -> int:
        return len(self.features)


class Search:
    def __init__(
        self, model: Model, network: Network, transitions: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        """`transitions` are for a network with more pdfs than the model's."""
        self.model, self.network, self.graph = model, network, network.graph(transitions or model.transitions)
        # A transcript's or a lexicon's beam is wide enough to get out of silence; that of free units is not.
        free_units = len(network.source) > len(network.node_unit) and network.words == model.units
        pauses = np.flatnonzero(model.is_silence).tolist() if free_units else []
        self._pause_pdfs: tuple[int, int] = (pauses[0], pauses[-1] + 1) if pauses else (0, 0)

    def trellis(
        self, seen: Observations, beam: float, sum_paths: bool = False, max_active: int = MAX_ACTIVE
    ) -> kernels.Trellis | None:
        if self.graph.frames_needed > len(seen):
            return None
        values, mixtures = (
            (seen.features, seen.mixtures or self.model.mixtures) if seen.scores is None else (seen.scores, None)
        )
        for widening in WIDENINGS:
            if widening == math.inf and len(seen) * len(self.network.pdfs) > LARGEST_UNPRUNED:
                break
            pruning = beam * widening, max_active, *self._pause_pdfs
            if found := self.graph.search(values, mixtures, seen.silence_bonus, sum_paths, *pruning, seen.boundary):
                return found
        return None

    def best_path(self, seen: Observations, beam: float, max_active: int = MAX_ACTIVE) -> StatePath | None:
        trellis = self.trellis(seen, beam, max_active=max_active)
        return StatePath.through(self.network, *trellis.best_path()) if trellis else None

    def failure(self, frames: int) -> str:
        """Why there was no path."""
        if frames < self.graph.frames_needed < 2**29:
            return f"its {frames} frames are fewer than the {self.graph.frames_needed} that the shortest path needs"
        return "no path reached the end; check the transcript or grammar, or widen --beam"
