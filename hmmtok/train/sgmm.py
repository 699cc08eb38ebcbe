"""The segmental GMM: each component is a quadratic curve through feature space, with a residual variance."""

import logging
from dataclasses import dataclass

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.model import SILENCE, Model, unit_name
from hmmtok.hmm.network import Tokens
from hmmtok.hmm.update import UpdateOptions
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option
from hmmtok.simd import kernels
from hmmtok.train.kmeans import nearest, split_kmeans
from hmmtok.train.passes import blank_model, start_model
from hmmtok.train.self_training import add_language_models
from hmmtok.train.strings import Strings

log = logging.getLogger(__name__)

HANKEL = np.add.outer(np.arange(3), np.arange(3))  # Z'Z[i][j] is the sum of t^(i + j)
# The integral over [0, 1] of the squared gap between two curves is tr(dB' H dB), H[i][j] = 1 / (i + j + 1).
AREA_FACTOR = np.linalg.cholesky(1 / (HANKEL + 1)).T
RIDGE = np.diag([0, 1e-6, 1e-6])  # a segment of one or two frames does not fix a parabola
SAMPLE_VALUES = 20_000_000  # frames times dimensions that k-means sees
FEWEST_SEGMENTS = 10  # for each component, on average


@dataclass(frozen=True, kw_only=True)
class SgmmOptions(Options):
    title = "Model"

    num_units: int = option(100, "Units to find, counting silence.", low=2, high=4096)
    sgmm_iters: int = option(3, "EM iterations of the segmental GMM.", low=0, high=1000)


@dataclass(frozen=True)
class Sgmm:
    curves: np.ndarray  # [component][1, t, t^2][dim]
    variances: np.ndarray  # [component][dim]
    weights: np.ndarray


@dataclass
class Segments:
    """All that EM needs of each segment Y, whose frames lie at times Z = (1, t, t^2)."""

    powers: np.ndarray  # [segment][5] sums of t^k
    products: np.ndarray  # [segment][3][dim] Z'Y
    squares: np.ndarray  # [segment][dim]

    def __getitem__(self, chosen: np.ndarray) -> "Segments":
        return Segments(self.powers[chosen], self.products[chosen], self.squares[chosen])

    def curves(self) -> np.ndarray:
        return np.linalg.solve(self.powers[:, HANKEL] + RIDGE + 1e-10 * np.eye(3), self.products)

    def points(self) -> np.ndarray:
        """Vectors whose squared Euclidean distance is the area distance."""
        return (AREA_FACTOR @ self.curves()).reshape(len(self.powers), -1).astype(np.float32)

    def pooled(self, responsibilities: np.ndarray) -> Stats:
        stats = {name: np.tensordot(responsibilities, values, (0, 0)) for name, values in vars(self).items()}
        return {**stats, "segments": responsibilities.sum(axis=0)}

    def log_likelihoods(self, sgmm: Sgmm) -> np.ndarray:
        """[segment][component], with the component's weight."""
        scaled = sgmm.curves / sgmm.variances[:, None]
        residual = (
            self.squares @ (1 / sgmm.variances).T
            - 2 * np.tensordot(self.products, scaled, ((1, 2), (1, 2)))
            + np.tensordot(self.powers[:, HANKEL], scaled @ sgmm.curves.transpose(0, 2, 1), ((1, 2), (1, 2)))
        )
        return np.log(sgmm.weights) - 0.5 * (
            residual + self.powers[:, :1] * np.log(2 * np.pi * sgmm.variances).sum(axis=1)
        )


def estimate_sgmm(stats: Stats) -> Sgmm:
    """B = (sum r Z'Z)^-1 (sum r Z'Y). Components that have lost all their segments are dropped."""
    alive = stats["segments"] > 0.5
    pooled = Segments(stats["powers"], stats["products"], stats["squares"])[alive]
    curves, frames = pooled.curves(), pooled.powers[:, :1]
    residual = np.maximum(pooled.squares - (curves * pooled.products).sum(axis=1), 0)
    typical = residual.sum(axis=0) / frames.sum() + 1e-6
    return Sgmm(curves, (residual + 10 * typical) / (frames + 10), stats["segments"][alive] / stats["segments"].sum())


def fit_segments(block: Block[np.ndarray], pipeline: FeaturePipeline) -> tuple[Segments, np.ndarray]:
    """Of items that are each given their boundaries; and which of the segments are not mostly sure silence."""
    raw = block.read()
    bounds = np.concatenate(
        [[0], *(item.input[1:] + start for item, start in zip(block.items, block.starts, strict=False))]
    )
    silent = pipeline.silent(block, raw)
    speech = 2 * np.add.reduceat(silent, bounds[:-1], dtype=int) <= np.diff(bounds)
    return Segments(*kernels.segment_moments(pipeline.apply(block, raw, silent), bounds.astype(np.int32))), speech


def fit_curves(
    block: Block[np.ndarray], pipeline: FeaturePipeline
) -> tuple[Stats, list[tuple[np.ndarray, np.ndarray]]]:
    segments, speech = fit_segments(block, pipeline)
    return {}, [(segments.points()[speech], segments.powers[speech, 0])]


def tokens_by_item(block: Block[np.ndarray], scores: np.ndarray, speech: np.ndarray) -> list[Tokens]:
    """Each segment's likeliest component, counted from 1, or 0 for silence."""
    labels = np.where(speech, 1 + scores.argmax(axis=1), 0).astype(np.int32)
    parts = np.split(labels, np.cumsum([len(item.input) - 1 for item in block.items])[:-1])
    return [Tokens(part, item.input) for part, item in zip(parts, block.items, strict=True)]


def assign_segments(
    block: Block[np.ndarray], pipeline: FeaturePipeline, clusters: Sgmm | np.ndarray
) -> tuple[Stats, list[Tokens]]:
    """One E-step, of the SGMM or from k-means centres; and each item's tokens, with 0 for silence."""
    segments, speech = fit_segments(block, pipeline)
    if isinstance(clusters, Sgmm):
        scores = segments.log_likelihoods(clusters)
    else:
        scores = np.where(nearest(segments.points(), clusters)[:, None] == np.arange(len(clusters)), 0, -np.inf)
    peak = scores.max(axis=1, keepdims=True)
    responsibilities = np.exp(scores - peak)
    total = responsibilities.sum(axis=1, keepdims=True)
    stats = segments[speech].pooled((responsibilities / total)[speech])
    stats["likelihood"] = (peak + np.log(total))[speech].sum()
    return stats, tokens_by_item(block, scores, speech)


def _first_centres(
    corpus: Corpus[np.ndarray], pipeline: FeaturePipeline, wanted: int, seed: int, runner: Runner
) -> np.ndarray:
    _, fitted = runner.run(fit_curves, corpus.sample(SAMPLE_VALUES // pipeline.dim).blocks(), pipeline)
    points, lengths = map(np.concatenate, zip(*fitted, strict=True))
    if len(points) < 2 * FEWEST_SEGMENTS:
        raise HmmtokError(
            f"{corpus.source}: holds only {len(points)} segments of speech; give some seconds at the least"
        )
    if len(points) < wanted * FEWEST_SEGMENTS:
        wanted = len(points) // FEWEST_SEGMENTS
        log.info("%d segments of speech are enough for only %d clusters", len(points), wanted)
    return split_kmeans(points, wanted, seeded(seed, "sgmm"), lengths)


def train_sgmm(
    corpus: Corpus[np.ndarray], pipeline: FeaturePipeline, options: SgmmOptions, seed: int, runner: Runner
) -> tuple[Sgmm, list[Tokens]]:
    """For items that are given their boundaries: the SGMM of the speech segments, and each item's tokens."""
    centres = _first_centres(corpus, pipeline, options.num_units - 1, seed, runner)
    stats, _ = runner.run(assign_segments, corpus.blocks(), pipeline, centres)
    for iteration in range(options.sgmm_iters + 1):
        sgmm = estimate_sgmm(stats)
        stats, tokens = runner.run(assign_segments, corpus.blocks(), pipeline, sgmm)
        likelihood = stats["likelihood"] / stats["powers"][:, 0].sum()
        log.info("SGMM, iteration %d: %d components, %.3f per frame", iteration, len(sgmm.weights), likelihood)
    return sgmm, tokens


def cluster_segments(
    corpus: Corpus, bounds: list[np.ndarray], pipeline: FeaturePipeline, options: SgmmOptions, seed: int, runner: Runner
) -> tuple[Model, Strings]:
    """The tokens, and the SGMM as an ordinary model: three states for the thirds of each component's segments."""
    sgmm, tokens = train_sgmm(corpus.with_inputs(bounds), pipeline, options, seed, runner)
    units = [SILENCE, *map(unit_name, range(len(sgmm.weights)))]
    strings = Strings(units, [own.joined(0) for own in tokens])
    blank = blank_model(units, [3] * len(units), pipeline).replace(info={"method": "sgmm"}, extras=vars(sgmm))
    model = start_model(blank, corpus.with_inputs(strings.tokens), UpdateOptions(), runner)
    return add_language_models(model, strings, 2), strings
