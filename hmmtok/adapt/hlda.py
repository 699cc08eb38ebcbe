"""Learning a projection of spliced frames, and carrying a model over to the new features."""

import dataclasses

import numpy as np

from hmmtok.adapt.linear import estimate_hlda, scatter_by_class, unpack_triangles
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus, SpeakerTransform
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.model import Model
from hmmtok.hmm.stats import Transcript, forward_backward
from hmmtok.hmm.update import SMALLEST_VARIANCE
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats

SAMPLE_FRAMES = 500_000
MAX_VALUES = 30_000_000  # in the classes' covariances
SWEEPS = 20
SMOOTHING = 200.0  # frames' worth of the pooled covariance in each class's


def keep_warps(block: Block) -> Block:
    """Without the transforms that belong to the old feature space."""
    items = [
        dataclasses.replace(item, transform=item.transform and SpeakerTransform(item.transform.warp))
        for item in block.items
    ]
    return Block(block.path, block.dim, items)


def count_class_scatter(
    block: Block[Transcript], model: Model, spliced: FeaturePipeline, centre: np.ndarray
) -> tuple[Stats, list[None]]:
    """For each state, the packed sum of (x, 1)(x, 1)' over its frames, with x taken from `centre`."""
    found, _, _ = forward_backward(block, model, *model.observe(block))
    features = spliced.apply(keep_warps(block))
    states = found.pdfs if model.tree is None else model.tree.pdf_state[found.pdfs]
    scatter = np.zeros((model.unit_start[-1], (spliced.dim + 1) * (spliced.dim + 2) // 2))
    for chosen, packed in scatter_by_class(features - centre, found.frames, states, found.weights):
        scatter[chosen] = packed
    return {"scatter": scatter}, []


def splice_pipeline(pipeline: FeaturePipeline, splice: int, dim: int, num_states: int) -> FeaturePipeline:
    """What HLDA projects. Splicing takes the place of deltas."""
    spliced = dataclasses.replace(
        pipeline,
        splice=splice,
        delta_order=0 if splice else pipeline.delta_order,
        projection=None,
        speaker_clusters=None,
    )
    if dim > spliced.dim:
        raise HmmtokError(f"--hlda-dim={dim} exceeds the {spliced.dim} dimensions that it projects; lower it")
    if num_states * spliced.dim**2 > MAX_VALUES:
        raise HmmtokError(f"HLDA of {spliced.dim} dimensions for {num_states} states is past the limit; lower --splice")
    return spliced


def widest_splice(pipeline: FeaturePipeline, wanted: int, num_states: int) -> int | None:
    """The most frames on each side, up to `wanted`, whose statistics are within the limit; None if even 0 is not."""
    widths = [pipeline.raw_dim * (1 + (2 * splice or pipeline.delta_order)) for splice in range(wanted + 1)]
    return max((splice for splice, width in enumerate(widths) if num_states * width**2 <= MAX_VALUES), default=None)


def learn_projection(
    model: Model, transcribed_corpus: Corpus[Transcript], splice: int, dim: int, runner: Runner
) -> FeaturePipeline:
    spliced = splice_pipeline(model.pipeline, splice, dim, int(model.unit_start[-1]))
    blocks = transcribed_corpus.sample(SAMPLE_FRAMES).blocks(fewest=8)  # the statistics are large
    centre = spliced.apply(keep_warps(blocks[0])).mean(axis=0)  # a block's sums are in single precision
    packed = runner.run(count_class_scatter, blocks, model, spliced, centre)[0]["scatter"]
    counts, states = packed[:, -1], np.arange(len(packed))
    speech = (counts > 1) & (np.searchsorted(model.unit_start, states, "right") - 1 != model.silence_unit)
    packed = packed[speech if speech.any() else counts > 0]
    counts = packed[:, -1].copy()

    def centred(table: np.ndarray) -> np.ndarray:
        return table[:-1, :-1] - table[:-1, -1:] * table[-1:, :-1] / table[-1, -1]

    # In place, as these are the largest arrays of a whole run.
    covariances = np.empty((len(packed), spliced.dim, spliced.dim))
    for state, triangle in enumerate(packed):
        covariances[state] = centred(unpack_triangles(triangle, spliced.dim + 1))
    covariances += SMOOTHING * covariances.sum(axis=0) / counts.sum()
    covariances /= (counts + SMOOTHING)[:, None, None]
    pooled = unpack_triangles(packed.sum(axis=0), spliced.dim + 1) / counts.sum()
    ridge = np.diag(1e-5 * np.diag(pooled)[:-1] + SMALLEST_VARIANCE)  # columns may be constant, or repeat others
    sweeps = SWEEPS if spliced.dim <= 2 * dim else SWEEPS // 2  # their cost grows with the cube of the input
    covariances += ridge
    projection = estimate_hlda(counts, covariances, centred(pooled) + ridge, dim, sweeps)
    return dataclasses.replace(spliced, projection=projection.astype(np.float32))
