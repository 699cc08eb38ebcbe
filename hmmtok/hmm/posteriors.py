"""Posteriorgrams: for each frame, a distribution over pdfs or units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hmmtok.hmm.decoder import Decoder, LoopWeights
from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.model import Model, PosteriorDefaults
from hmmtok.hmm.search import Observations
from hmmtok.hmm.stats import SMALLEST_POSTERIOR
from hmmtok.options import Options, option
from hmmtok.simd import kernels


@dataclass(frozen=True, kw_only=True)
class PosteriorOptions(Options):
    title = "Posteriorgrams"

    posterior_level: str = option("state", "A column for each state, or for each unit.", choices=("state", "unit"))
    posterior_scale: float = option(
        PosteriorDefaults.posterior_scale,
        "Multiplies log likelihoods; smaller is smoother.  [default: the model's]",
        low=1e-4,
        high=100,
    )
    posterior_context: bool = option(
        PosteriorDefaults.posterior_context,
        "Sum over whole paths. Otherwise each frame is judged alone.  [default: the model's]",
    )

    @classmethod
    def for_model(cls, model: Model, given: Mapping[str, Any]) -> "PosteriorOptions":
        """The model's own, for those that are None or are not `given`."""
        return cls.pick(vars(model.posterior_defaults) | {name: own for name, own in given.items() if own is not None})


def posteriors_of_pause(model: Model, options: PosteriorOptions) -> np.ndarray:
    """One frame's: even over silence, or over everything if the model has none."""
    units = model.pdf_unit if options.posterior_level == "state" else np.arange(len(model.units))
    chosen = (units == model.silence_unit) | (model.silence_unit < 0)
    return (chosen / chosen.sum()).astype(np.float32)


def _softmax(table: np.ndarray) -> np.ndarray:
    table = np.exp(np.maximum(table - table.max(axis=1, keepdims=True), -40))  # no denormals in later products
    table /= table.sum(axis=1, keepdims=True)
    return table


@dataclass(frozen=True)
class Posteriorgrams:
    decoder: Decoder
    options: PosteriorOptions

    @cached_property
    def _mirrored_loop(self) -> kernels.Loop:
        """The backward pass is the forward pass with time and states reversed."""
        model, space = self.decoder.model, self.decoder.space
        assert isinstance(space, LoopWeights)
        self_loop, leave = (values[::-1] for values in model.transitions)
        unit_start = starts_of(np.diff(model.unit_start)[::-1])
        return kernels.Loop(
            unit_start, self_loop, leave, space.bigram.T[::-1, ::-1], space.final[::-1], space.initial[::-1]
        )

    def _over_loop(self, loop: kernels.Loop, scores: np.ndarray) -> np.ndarray | None:
        count = self.decoder.model.num_pdfs
        forward, backward = scores.copy(), scores.copy()
        backward[:, :count] = scores[::-1, count - 1 :: -1]
        if loop.forward(forward, None, True) == -np.inf:
            return None
        self._mirrored_loop.forward(backward, None, True)
        # Both passes count this frame's emission, and neither the departure from its state.
        return _softmax(
            forward[:, :count] + backward[::-1, count - 1 :: -1] - scores[:, :count] + self.decoder.model.transitions[1]
        )

    def _over_network(self, scores: np.ndarray, seen: Observations) -> np.ndarray | None:
        decoder = self.decoder
        trellis = decoder.search.trellis(
            Observations(seen.features, scores=scores), decoder.beam, True, decoder.max_active
        )
        if trellis is None:
            return None
        frames, pdfs, weights = trellis.posteriors(SMALLEST_POSTERIOR, np.zeros(decoder.model.num_pdfs))
        table = np.zeros((len(scores), decoder.model.num_pdfs), np.float32)
        np.add.at(table, (frames, pdfs), weights)
        return table

    def __call__(self, seen: Observations) -> np.ndarray | None:
        model, loop = self.decoder.model, self.decoder.loop
        scores = self.decoder.scores(seen)
        scores[:, : model.num_pdfs] *= self.options.posterior_scale
        if not self.options.posterior_context:
            table: np.ndarray | None = _softmax(scores[:, : model.num_pdfs])
        else:
            table = self._over_loop(loop, scores) if loop else self._over_network(scores, seen)
        if table is None or self.options.posterior_level == "state":
            return table
        return np.add.reduceat(table, np.searchsorted(model.pdf_unit, np.arange(len(model.units))), axis=1)
