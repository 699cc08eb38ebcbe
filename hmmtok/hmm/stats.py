"""The E-step: statistics that add, from Baum-Welch or from any other assignment of frames to pdfs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmtok.features.corpus import Block
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import Network, StatePath, unit_strings
from hmmtok.hmm.search import MAX_ACTIVE, Observations, Search
from hmmtok.jobs.sums import Stats
from hmmtok.simd import kernels

Transcript = Network | np.ndarray  # compiled, or a string of unit numbers

SMALLEST_POSTERIOR = 1e-4


def training_beam(model: Model) -> float:
    """Log likelihoods grow with the dimension. A transcript in words may fit far worse than a model's own string."""
    return (20 + 1.5 * model.pipeline.dim) * (3 if model.lexicon else 1)


@dataclass
class Posteriors:
    """Sparse, over the frames of a block, in order of time."""

    frames: np.ndarray
    pdfs: np.ndarray
    weights: np.ndarray
    leaves: np.ndarray  # [pdf] expected departures from its state

    @classmethod
    def of_alignment(cls, model: Model, pdfs: np.ndarray) -> "Posteriors":
        """From the pdf of each frame; frames with a negative one are left out."""
        frames = np.flatnonzero(pdfs >= 0).astype(np.int32)
        last_of_run = np.append(pdfs[1:] != pdfs[:-1], True) & (pdfs >= 0)
        leaves = np.bincount(pdfs[last_of_run], minlength=model.num_pdfs).astype(float)
        return cls(frames, pdfs[frames].astype(np.int32), np.ones(len(frames)), leaves)

    def components(
        self, model: Model, features: np.ndarray, uniforms: np.ndarray | None = None
    ) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For each stream: (frames, Gaussians, weight indices, posteriors)."""
        return model.mixtures.components(features, self.frames, self.pdfs, self.weights, SMALLEST_POSTERIOR, uniforms)


def moments_of(
    features: np.ndarray, frames: np.ndarray, classes: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """[class][count, sums, squares]"""
    moments = np.zeros((count, 1 + 2 * features.shape[1]))
    kernels.add_moments(features, 0, frames, classes, weights, moments)
    return moments


def collect(
    model: Model,
    features: np.ndarray,
    posteriors: Posteriors,
    uniforms: np.ndarray | None = None,
    counted: np.ndarray | None = None,
) -> Stats:
    """With uniforms, each frame goes to one random Gaussian. `counted` are other features to take moments of."""
    stats = {"leaves": posteriors.leaves}
    counted = features if counted is None else counted
    for index, (frames, gaussians, entries, weights) in enumerate(posteriors.components(model, features, uniforms)):
        stream = model.streams[index]
        dim = stream.dim if len(model.streams) > 1 else counted.shape[1]
        moments = stats[f"moments{index}"] = np.zeros((len(stream.means), 1 + 2 * dim))
        kernels.add_moments(counted, stream.first_column, frames, gaussians, weights, moments)
        stats[f"counts{index}"] = np.bincount(entries, weights, len(stream.weights)).astype(float)
    return stats


def _search_each(
    block: Block[Transcript],
    model: Model,
    features: np.ndarray,
    bonus: np.ndarray,
    beam: float,
    leaves: np.ndarray | None,
) -> tuple[list[Network], np.ndarray, Any]:
    """All items in one call, during which other threads have the GIL. Those that fail are for a wider beam."""
    strings = unit_strings(model, [item.input for item in block.items if not isinstance(item.input, Network)])
    networks = [item.input if isinstance(item.input, Network) else next(strings) for item in block.items]
    graphs, pruning = [network.graph(model.transitions) for network in networks], (beam, MAX_ACTIVE, SMALLEST_POSTERIOR)
    return networks, *kernels.search_each(graphs, model.mixtures, features, block.starts, bonus, *pruning, leaves)


def align_each(
    block: Block[Transcript], model: Model, features: np.ndarray, bonus: np.ndarray, beam: float
) -> Iterator[StatePath | str]:
    """Each item's best path, or why it has none."""
    networks, _, paths = _search_each(block, model, features, bonus, beam, None)
    for network, path, part in zip(networks, paths, block.slices(), strict=True):
        if path:
            yield StatePath.through(network, *path)
        else:
            search, seen = Search(model, network), Observations(features[part], bonus[part])
            yield search.best_path(seen, beam) or search.failure(len(seen))


def forward_backward(
    block: Block[Transcript], model: Model, features: np.ndarray, bonus: np.ndarray
) -> tuple[Posteriors, np.ndarray, list[tuple[str, str]]]:
    """Posteriors; (log likelihood, frames, utterances) of the items that were aligned; and why the others failed."""
    leaves, beam, failures = np.zeros(model.num_pdfs), training_beam(model), []
    networks, scores, found = _search_each(block, model, features, bonus, beam, leaves)
    parts = [found]
    for index in np.flatnonzero(scores == -np.inf).tolist():
        first, end = block.starts[index : index + 2]
        search, seen = Search(model, networks[index]), Observations(features[first:end], bonus[first:end])
        if trellis := search.trellis(seen, beam, sum_paths=True):
            frames, *others = trellis.posteriors(SMALLEST_POSTERIOR, leaves)
            parts.append((frames + first, *others))
            scores[index] = trellis.score
        else:
            failures.append((block.items[index].key, search.failure(len(seen))))
    if len(parts) > 1:
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        found = [column[np.argsort(columns[0], kind="stable")] for column in columns]
    aligned = scores > -np.inf
    totals = np.array([scores[aligned].sum(), np.diff(block.starts)[aligned].sum(), aligned.sum()])
    return Posteriors(found[0], found[1], found[2], leaves), totals, failures


def baum_welch(block: Block[Transcript], model: Model) -> tuple[Stats, list[tuple[str, str]]]:
    """A task. The silence bonus steers the alignment, but is no part of the likelihood."""
    features, bonus = model.observe(block)
    posteriors, totals, failures = forward_backward(block, model, features, bonus)
    totals[0] -= (bonus[posteriors.frames] * model.is_silence[posteriors.pdfs]) @ posteriors.weights
    return {**collect(model, features, posteriors), "totals": totals}, failures
