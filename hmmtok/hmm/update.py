"""The M-step, and the growth of mixtures."""

import dataclasses
import logging
from dataclasses import dataclass

import numpy as np

from hmmtok.features.moments import mean_and_variance
from hmmtok.hmm.mixtures import Stream, owners_of, ranges, starts_of
from hmmtok.hmm.model import Model, check_size
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option

log = logging.getLogger(__name__)

FEWEST_FRAMES = 3.0  # a Gaussian or a state that saw fewer keeps its parameters
SMALLEST_VARIANCE = 1e-6  # for a column that is constant in the whole corpus
WEIGHT_FLOOR = 1e-5
SELF_LOOP_LIMITS = (0.01, 0.99)
FRAMES_PER_GAUSS = 20.0
SPLIT_OFFSET = 0.2  # deviations


@dataclass(frozen=True, kw_only=True)
class UpdateOptions(Options):
    variance_floor: float = option(0.01, "Smallest variance, as a share of the corpus's.", low=1e-6, high=10)
    variance_prior: float = option(5.0, "Frames' worth of the typical variance mixed into each Gaussian's.", low=0)
    weight_prior: float = option(0.0, "Frames' worth of its codebook's mean weights mixed into each state's.", low=0)


def estimate_gaussians(moments: np.ndarray, options: UpdateOptions) -> tuple[np.ndarray, np.ndarray]:
    """Means and floored variances. Those that saw no data get the corpus's."""
    counts = moments[:, :1]
    means, variances = mean_and_variance(moments)
    overall_mean, overall_variance = mean_and_variance(moments.sum(axis=0))
    floor = np.maximum(options.variance_floor * overall_variance, SMALLEST_VARIANCE)
    # A geometric mean, since a few Gaussians on clicks or digital silence would swamp an arithmetic one.
    typical = np.exp((counts * np.log(np.maximum(variances, floor))).sum(axis=0) / max(counts.sum(), 1e-10))
    variances = (counts * variances + options.variance_prior * typical) / np.maximum(
        counts + options.variance_prior, 1e-10
    )
    seen = counts > 1e-3
    log.debug("floored %d of %d variances", np.count_nonzero(seen & (variances < floor)), variances.size)
    return np.where(seen, means, overall_mean), np.maximum(np.where(seen, variances, overall_variance), floor)


def estimate_weights(stream: Stream, counts: np.ndarray, prior: float = 0.0) -> np.ndarray:
    pooled = stream.normalised(np.bincount(stream.weight_gauss, counts)[stream.weight_gauss] + 1e-10)
    weights = stream.normalised(np.maximum(stream.normalised(counts + (prior + 1e-10) * pooled), WEIGHT_FLOOR))
    return np.where((stream.sum_by_pdf(counts) >= FEWEST_FRAMES)[stream.weight_pdf], weights, stream.weights)


def estimate_self_loops(occupancy: np.ndarray, leaves: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
    self_loop = np.clip(1 - leaves / np.maximum(occupancy, 1e-10), *SELF_LOOP_LIMITS)
    return np.where(occupancy >= FEWEST_FRAMES, self_loop, fallback)


def update_stream(stream: Stream, moments: np.ndarray, counts: np.ndarray, options: UpdateOptions) -> Stream:
    means, variances = estimate_gaussians(moments, options)
    enough = moments[:, :1] >= FEWEST_FRAMES
    return dataclasses.replace(
        stream,
        means=np.where(enough, means, stream.means),
        variances=np.where(enough, variances, stream.variances),
        weights=estimate_weights(stream, counts, options.weight_prior),
        counts=counts,
    )


def update_model(model: Model, stats: Stats, options: UpdateOptions, warn: bool = False) -> Model:
    streams = [
        update_stream(stream, stats[f"moments{index}"], stats[f"counts{index}"], options)
        for index, stream in enumerate(model.streams)
    ]
    occupancy = streams[0].sum_by_pdf(streams[0].counts)
    if starved := np.count_nonzero(occupancy < FEWEST_FRAMES):
        level = logging.WARNING if warn else logging.DEBUG
        log.log(level, "%d of %d states saw next to no frames, and keep their parameters", starved, len(occupancy))
    self_loop = estimate_self_loops(occupancy, stats["leaves"], model.self_loop)
    return model.replace(streams=streams, self_loop=self_loop)


def split_gaussians(stream: Stream, sizes: np.ndarray, fewest_frames: float, rng: np.random.Generator) -> Stream:
    """Grow each codebook towards its size, at most doubling it, by splitting its heaviest Gaussians.

    A Gaussian is split only if each half would have `fewest_frames`.
    """
    occupancy = np.bincount(stream.weight_gauss, stream.counts, len(stream.means))
    codebook = owners_of(stream.codebook_start)
    rank = np.empty(len(codebook), int)
    rank[np.lexsort((-occupancy, codebook))] = np.arange(len(codebook)) - stream.codebook_start[codebook]
    copies = 1 + ((rank < (sizes - np.diff(stream.codebook_start))[codebook]) & (occupancy >= 2 * fewest_frames))
    parent = np.repeat(np.arange(len(copies)), copies)
    side = (2 * ranges(np.zeros_like(copies), copies) - 1) * (copies[parent] - 1)  # -1 and 1 for halves, else 0
    offsets = SPLIT_OFFSET * np.sqrt(stream.variances) * rng.choice([-1.0, 1.0], stream.means.shape)
    entry_copies = copies[stream.weight_gauss]
    return dataclasses.replace(
        stream,
        means=stream.means[parent] + side[:, None] * offsets[parent],
        variances=stream.variances[parent],
        codebook_start=starts_of(copies)[stream.codebook_start],
        weights=np.repeat(stream.weights / entry_copies, entry_copies),
        counts=np.repeat(stream.counts / entry_copies, entry_copies),
    )


def grow_mixtures(model: Model, sizes: np.ndarray, fewest_frames: float, rng: np.random.Generator) -> Model:
    """Towards sizes[pdf] Gaussians for each pdf, as far as the data allows. Semi-continuous codebooks never grow."""
    stream = model.streams[0]
    if len(model.streams) > 1 or (len(stream.codebook_start) == 2 and stream.is_tied):
        return model
    sizes = np.bincount(stream.pdf_codebook, sizes)
    check_size(len(model.units), int(sizes.sum()), stream.dim)
    while len((larger := split_gaussians(stream, sizes, fewest_frames, rng)).means) > len(stream.means):
        stream = larger
    return model.replace(streams=[stream])


def tie_codebooks(stream: Stream, pdf_codebook: np.ndarray) -> Stream:
    """Pool the Gaussians of an untied stream's pdfs into shared codebooks, numbered from 0 with no gaps."""
    order = np.argsort(pdf_codebook[stream.weight_pdf], kind="stable")
    sizes = np.bincount(pdf_codebook[stream.weight_pdf])
    tied = dataclasses.replace(
        stream,
        means=stream.means[order],
        variances=stream.variances[order],
        codebook_start=starts_of(sizes),
        pdf_codebook=pdf_codebook.astype(np.int32),
    )
    former = order[tied.weight_gauss]
    own = stream.weight_pdf[former] == tied.weight_pdf
    # EM never revives a weight of zero, so each pdf starts with some weight on its companions' Gaussians.
    weights = tied.normalised(own * stream.weights[former] + 0.1 / sizes[pdf_codebook][tied.weight_pdf])
    return dataclasses.replace(tied, weights=weights, counts=own * stream.counts[former])
