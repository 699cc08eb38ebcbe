"""What supervised training and self-training do alike to an acoustic model: grow it, tie it and normalise for it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hmmtok.adapt.hlda import keep_warps, learn_projection
from hmmtok.adapt.speakers import SpeakerFitter, Transforms, fit_speakers
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus, SpeakerTransform
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.mixtures import Stream, starts_of
from hmmtok.hmm.model import Model, SpeakerTraining
from hmmtok.hmm.stats import Transcript, collect, forward_backward
from hmmtok.hmm.update import (
    FRAMES_PER_GAUSS,
    UpdateOptions,
    estimate_gaussians,
    grow_mixtures,
    tie_codebooks,
    update_model,
)
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.sums import Stats
from hmmtok.moved import keep_released_signature
from hmmtok.options import option
from hmmtok.train.kmeans import cluster_moments, nearest, split_kmeans

CODEBOOK_SAMPLE = 4_000_000  # frames times dimensions


@dataclass(frozen=True, kw_only=True)
class AcousticOptions(UpdateOptions):
    num_states: int = option(3, "States of each unit.", low=1, high=100)
    num_gauss: int = option(4, "Gaussians for each state.", low=1, high=4096)
    silence_states: int = option(3, "States of silence.", low=1, high=100)
    silence_gauss: int = option(8, "Gaussians for each state of silence.", low=1, high=4096)
    frames_per_gauss: float = option(FRAMES_PER_GAUSS, "A Gaussian is not split into halves with fewer frames.", low=1)
    emissions: str = option(
        "continuous",
        "Each state has its own Gaussians, or a unit's states share theirs, or all states do.",
        choices=("continuous", "state-tied", "semi-continuous"),
    )
    codebook_size: int = option(256, "Gaussians in each semi-continuous codebook.", low=1, high=65536)
    num_streams: int = option(
        4, "Semi-continuous streams: with 4, cepstra, deltas, second deltas and energy.", low=1, high=64
    )
    top_n: int = option(4, "Gaussians of a semi-continuous codebook that count in a frame; 0 for all.", low=0, high=32)
    hlda_dim: int = option(
        0, "Project the features to this many dimensions by HLDA; 0 for no projection.", low=0, high=256
    )
    splice: int = option(4, "Frames on each side that HLDA sees; 0 for the deltas instead.", low=0, high=20)
    vtln: bool = option(False, "Warp each speaker's frequencies by likelihood.")
    sat: bool = option(False, "Speaker-adaptive training with fMLLR.")


def mix_up(model: Model, share: float, options: AcousticOptions, rng: np.random.Generator) -> Model:
    """Split Gaussians until codebooks have their final size to the power `share`, as far as the data allows."""
    sizes = np.ceil(np.where(model.is_silence, options.silence_gauss, options.num_gauss) ** min(share, 1) - 1e-9)
    return grow_mixtures(model, sizes, options.frames_per_gauss, rng)


def count_in_space(
    block: Block[Transcript], model: Model, pipeline: FeaturePipeline, warped: bool
) -> tuple[Stats, list[None]]:
    """Single-pass retraining: the model's own posteriors, with moments of other features."""
    features, bonus = model.observe(block)
    found, _, _ = forward_backward(block, model, features, bonus)
    bare = Block(block.path, block.dim, [dataclasses.replace(item, transform=None) for item in block.items])
    return collect(model, features, found, counted=pipeline.apply(keep_warps(block) if warped else bare)), []


def _streams_in_space(
    model: Model,
    corpus: Corpus[Transcript],
    pipeline: FeaturePipeline,
    warped: bool,
    options: UpdateOptions,
    runner: Runner,
) -> list[Stream]:
    stats, _ = runner.run(count_in_space, corpus.blocks(), model, pipeline, warped)
    estimates = (estimate_gaussians(stats[f"moments{index}"], options) for index in range(len(model.streams)))
    return [
        dataclasses.replace(stream, means=means, variances=variances)
        for stream, (means, variances) in zip(model.streams, estimates, strict=True)
    ]


def project_by_hlda(
    model: Model, corpus: Corpus[Transcript], transforms: Transforms, options: AcousticOptions, runner: Runner
) -> tuple[Model, Transforms]:
    """The model in a new HLDA space. Of the speakers' transforms, only the warps carry over."""
    corpus = corpus.transformed(transforms)
    pipeline = learn_projection(model, corpus, options.splice, options.hlda_dim, runner)
    model = model.replace(pipeline=pipeline, streams=_streams_in_space(model, corpus, pipeline, True, options, runner))
    return model, {speaker: SpeakerTransform(transform.warp) for speaker, transform in transforms.items()}


def refit_speakers(
    model: Model, corpus: Corpus[Transcript], transforms: Transforms, vtln: bool, fmllr: bool, runner: Runner
) -> Transforms:
    if not (vtln or fmllr):
        return transforms
    return fit_speakers(corpus.transformed(transforms), SpeakerFitter(model, vtln, fmllr), runner)


def add_first_pass(
    model: Model, corpus: Corpus[Transcript], transforms: Transforms, options: AcousticOptions, runner: Runner
) -> Model:
    """Add what decoding needs before it knows a speaker's transforms."""
    if not (options.vtln or options.sat):
        return model
    streams = _streams_in_space(model, corpus.transformed(transforms), model.pipeline, False, options, runner)
    return model.replace(speaker_training=SpeakerTraining(options.vtln, options.sat, streams))


def read_features(block: Block, pipeline: FeaturePipeline) -> tuple[Stats, list[np.ndarray]]:
    return {}, [pipeline.apply(block)]


@keep_released_signature
def sample_features(corpus: Corpus, pipeline: FeaturePipeline, frames: int, runner: Runner) -> np.ndarray:
    return np.concatenate(runner.run(read_features, corpus.sample(frames).blocks(), pipeline)[1])


def count_for_other(block: Block[Transcript], model: Model, other: Model) -> tuple[Stats, list[None]]:
    """Statistics for another model with the same pdfs, from this one's alignment."""
    found, _, _ = forward_backward(block, model, *model.observe(block))
    return collect(other, other.pipeline.apply(keep_warps(block)), found), []


def stream_layout(pipeline: FeaturePipeline, num_streams: int) -> tuple[FeaturePipeline, list[int]]:
    """A pipeline in which each stream's columns are adjacent, and the streams' widths."""
    if num_streams > pipeline.dim:
        raise HmmtokError(f"--num-streams={num_streams} exceeds the features' {pipeline.dim} dimensions; lower it")
    orders = 1 + pipeline.delta_order
    unmixed = pipeline.projection is None and pipeline.speaker_clusters is None
    if num_streams == orders + 1 and unmixed and pipeline.energy_column >= 0 and pipeline.raw_dim > 1:
        columns = np.arange(pipeline.dim)
        order = np.argsort(columns % pipeline.raw_dim == pipeline.energy_column, kind="stable")
        reordered = dataclasses.replace(pipeline, projection=np.eye(pipeline.dim, dtype=np.float32)[order])
        return reordered, [pipeline.raw_dim - 1] * orders + [orders]
    return pipeline, [len(part) for part in np.array_split(np.arange(pipeline.dim), num_streams)]


def convert_emissions(
    model: Model, corpus: Corpus[Transcript], options: AcousticOptions, seed: int, runner: Runner
) -> Model:
    """A continuous model, turned into the kind that the options ask for. Items must have no fMLLR yet."""
    if options.emissions == "continuous":
        return model
    if options.emissions == "state-tied":
        groups = model.pdf_unit if model.tree is None else model.tree.pdf_state
        return model.replace(streams=[tie_codebooks(model.streams[0], groups)])
    pipeline, widths = stream_layout(model.pipeline, options.num_streams)
    sample = sample_features(corpus, pipeline, CODEBOOK_SAMPLE // pipeline.dim, runner)
    streams = []
    for first, width in zip(starts_of(widths).tolist(), widths, strict=False):
        points = np.ascontiguousarray(sample[:, first : first + width])
        scaled = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-6)
        centres = split_kmeans(scaled, options.codebook_size, seeded(seed, "codebook", first), iterations=4)
        means, variances = estimate_gaussians(cluster_moments(points, nearest(scaled, centres), len(centres)), options)
        flat = np.full(len(means) * model.num_pdfs, 1 / len(means))
        sharing = starts_of([len(means)]), np.zeros(model.num_pdfs, np.int32)
        streams.append(Stream(first, means, variances, *sharing, flat, flat, options.top_n))
    shared = model.replace(pipeline=pipeline, streams=streams)
    return update_model(shared, runner.run(count_for_other, corpus.blocks(), model, shared)[0], options)
