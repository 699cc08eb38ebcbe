"""New mixture weights for a semi-continuous model, from the counts of some adaptation data."""

import dataclasses
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hmmtok.adapt.plsa import FACTORS, TINY, Factors, fit
from hmmtok.adapt.plsa_file import Factorisation, as_table
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import Model
from hmmtok.hmm.stats import Transcript, forward_backward
from hmmtok.hmm.update import WEIGHT_FLOOR
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option

log = logging.getLogger(__name__)

# Frames are dealt to the folds in turn. Whole utterances would not do: with one example of each word, a held-out
# word's states would have no data at all, which is not how the final estimate is used.
NUM_FOLDS = 5
VISITED = 0.5  # frames
RATIO_FLOOR = 1e-4  # added to both products, whose smallest entries are noise
SHARES = np.linspace(0, 1, 21)
# With no transcript, few classes keep a wrongly recognised word from being learnt, and the ratio keeps the detail.
UNSUPERVISED_DEFAULTS = {"rank": 16, "rebuild": "ratio"}


@dataclass(frozen=True, kw_only=True)
class FactorOptions(Options):
    rank: int = option(64, "Latent classes in each stream.", low=1, high=1024)
    update: str = option("u,sigma,v", "The factors to adapt: any of u (Gaussians), sigma and v (states), with commas.")
    num_iters: int = option(10, "EM iterations on those factors.", low=1, high=10000)
    prior: float = option(2.0, "Frames' worth of the original factors given to each state.", low=0, high=1e9)
    rebuild: str = option(
        "product",
        "New weights are the adapted product, or the old weights times its ratio to the unadapted product.",
        choices=("product", "ratio"),
    )
    keep_unvisited: bool = option(
        True, "States that the data never visits keep their classes. Otherwise, with no prior, their weights go flat."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.free <= set(FACTORS):
            raise HmmtokError(f"--update={self.update}: name one or more of {', '.join(FACTORS)}, as in --update=u,v")

    @property
    def free(self) -> set[str]:
        return {name.strip() for name in self.update.lower().split(",")}


@dataclass(frozen=True, kw_only=True)
class PlsaOptions(FactorOptions):
    title = "Adaptation"

    method: str = option(
        "plsa", "Adapt the factors, or re-estimate every weight from its count.", choices=("plsa", "reestimate")
    )
    interpolate: float | None = option(
        None, "Share of the new weights; the old have the rest. By default chosen on held-out frames.", low=0, high=1
    )
    num_passes: int = option(1, "Passes over the data, each with the weights from the one before.", low=1, high=100)


def count_in_folds(block: Block[Transcript], model: Model) -> tuple[Stats, list[tuple[str, str]]]:
    """A task: Baum-Welch counts as [fold][weight] for each stream, and the utterances that could not be aligned."""
    features, bonus = model.observe(block)
    posteriors, _, failures = forward_backward(block, model, features, bonus)
    stats = {}
    for index, (frames, _, entries, weights) in enumerate(posteriors.components(model, features)):
        size, folds = len(model.streams[index].weights), frames.astype(np.int64) % NUM_FOLDS
        counts = np.bincount(folds * size + entries, weights, NUM_FOLDS * size)
        stats[f"counts{index}"] = counts.astype(float).reshape(NUM_FOLDS, size)
    return stats, failures


def estimate_factored_weights(
    stream: Stream, counts: np.ndarray, factors: Factors, options: FactorOptions
) -> np.ndarray:
    table = as_table(stream, counts)
    adapted = fit(table, factors, options.num_iters, options.free, options.prior)
    classes = adapted.classes_of_states
    frames = table.sum(axis=0)[:, None]
    if "v" in options.free and options.keep_unvisited:  # V has lost the states that the data never visits
        classes = np.where(frames < VISITED, factors.classes_of_states, classes)
    elif "v" in options.free and not options.prior:  # their columns of the product are zero, and only the floor is left
        classes = classes * (frames > 0)
    weights = (classes @ adapted.u.T).ravel()
    if options.rebuild == "ratio":
        unadapted = (factors.classes_of_states @ factors.u.T).ravel()
        weights = stream.normalised(stream.weights * (weights + RATIO_FLOOR) / (unadapted + RATIO_FLOOR))
    return stream.normalised(np.maximum(weights, WEIGHT_FLOOR))


def estimate_counted_weights(stream: Stream, counts: np.ndarray) -> np.ndarray:
    visited = stream.sum_by_pdf(counts)[stream.weight_pdf] >= VISITED
    return stream.normalised(np.maximum(stream.normalised(np.where(visited, counts, stream.weights)), WEIGHT_FLOOR))


def held_out_share(old: np.ndarray, folds: np.ndarray, estimate: Callable[[np.ndarray], np.ndarray]) -> float:
    """Deleted interpolation: the share of the new weights under which each fold is likeliest, given the others."""
    likelihoods = np.zeros(len(SHARES))
    for index, held in enumerate(folds):
        seen = held > 0
        new = estimate(np.delete(folds, index, axis=0).sum(axis=0))[seen]
        likelihoods += [held[seen] @ np.log(share * new + (1 - share) * old[seen] + TINY) for share in SHARES]
    return float(SHARES[likelihoods.argmax()])


def adapt_weights(model: Model, stats: Stats, factorisation: Factorisation | None, options: PlsaOptions) -> Model:
    """From count_in_folds's statistics. With no factorisation, the weights are plainly re-estimated."""
    streams = []
    for index, stream in enumerate(model.streams):
        folds = stats[f"counts{index}"]
        estimate = partial(estimate_counted_weights, stream)
        if factorisation:
            estimate = partial(estimate_factored_weights, stream, factors=factorisation.streams[index], options=options)
        share = options.interpolate
        if share is None:
            share = held_out_share(stream.weights, folds, estimate)
            log.info("stream %d: held-out frames give the new weights a share of %.2f", index + 1, share)
        weights = share * estimate(folds.sum(axis=0)) + (1 - share) * stream.weights
        streams.append(dataclasses.replace(stream, weights=weights))
    return model.replace(streams=streams)
