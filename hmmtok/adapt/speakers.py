"""Fitting each speaker's transforms to a model: VTLN, then fMLLR, then MLLR."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import cast

import numpy as np

from hmmtok.adapt.linear import RowStats, estimate_fmllr, estimate_mllr, precision_weights, prior_for_features
from hmmtok.adapt.vtln import warp_matrices
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus, SpeakerTransform
from hmmtok.features.pipeline import affine
from hmmtok.hmm.decoder import Decoder
from hmmtok.hmm.model import Model
from hmmtok.hmm.stats import Posteriors, Transcript, collect, forward_backward
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats

FRAMES_PER_SPEAKER = 60_000  # more would change the transforms very little
FEWEST_FRAMES = 20  # of speech; below that a speaker is left alone
FMLLR_PRIOR = 200.0  # frames
MLLR_PRIOR = 1000.0
SILENCE_WEIGHT = 0.1  # pauses tell little of the speaker, and may be most of the audio
MAX_DIM = 128  # the statistics grow with its cube

Transforms = dict[str, SpeakerTransform]


@dataclass(frozen=True)
class SpeakerFitter:
    model: Model
    vtln: bool = False
    fmllr: bool = False
    mllr: bool = False

    def __post_init__(self) -> None:
        if (self.fmllr or self.mllr) and self.model.pipeline.dim > MAX_DIM:
            raise HmmtokError(
                f"fMLLR and MLLR take up to {MAX_DIM} dimensions, not {self.model.pipeline.dim}; turn them off"
            )

    @cached_property
    def _broad_model(self) -> Model:
        """With one Gaussian for each pdf, no choice of components favours the features as they now are."""
        return self.model.replace(streams=[stream.collapsed() for stream in self.model.streams])

    @cached_property
    def _fmllr_models(self) -> list[Model]:
        """Of each iteration. With single Gaussians a second would repeat the first."""
        is_single = self.model.num_gauss == self._broad_model.num_gauss and not self.model.streams[0].is_tied
        return [self.model] if is_single else [self._broad_model, self.model]

    @cached_property
    def _warps(self) -> list[tuple[np.ndarray, float]]:
        pipeline = self.model.pipeline
        copies = pipeline.dim / pipeline.raw_dim
        return [(matrix, copies * np.linalg.slogdet(matrix)[1]) for matrix in warp_matrices(pipeline)]

    @cached_property
    def _prior(self) -> RowStats:
        return prior_for_features(self.model)

    def fit(self, block: Block, posteriors: Posteriors) -> SpeakerTransform:
        """For the one speaker of the block."""
        silent = self.model.is_silence[posteriors.pdfs]
        if posteriors.weights[~silent].sum() < FEWEST_FRAMES:
            return SpeakerTransform()
        weighted = dataclasses.replace(posteriors, weights=posteriors.weights * np.where(silent, SILENCE_WEIGHT, 1))
        count = weighted.weights.sum()
        raw = block.read()

        def features_with(transform: SpeakerTransform) -> np.ndarray:
            items = [dataclasses.replace(item, transform=transform) for item in block.items]
            return self.model.pipeline.apply(Block(block.path, block.dim, items), raw)

        result = SpeakerTransform()
        plain = features = features_with(result)
        if self.vtln:
            precision, scaled_mean = precision_weights(self._broad_model, plain, weighted)

            def likelihood(warp: tuple[np.ndarray, float]) -> float:
                warped = features_with(SpeakerTransform(warp[0]))
                return np.vdot(warped, scaled_mean - 0.5 * precision * warped) + count * warp[1]

            result.warp = max(self._warps, key=likelihood)[0]
            plain = features = features_with(result)
        for model in self._fmllr_models if self.fmllr else ():
            stats = RowStats.of_frames(plain, model, features, weighted)
            result.features = estimate_fmllr(stats, self._prior, FMLLR_PRIOR).astype(np.float32)
            if self.mllr or model is not self._fmllr_models[-1]:
                features = affine(result.features, plain)
        if self.mllr:
            result.means = self._mean_transforms(collect(self.model, features, weighted))
        return result

    def _mean_transforms(self, stats: Stats) -> list[np.ndarray]:
        transforms = []
        for index, stream in enumerate(self.model.streams):
            prior_counts = MLLR_PRIOR * np.bincount(stream.weight_gauss, stream.counts) / stream.counts.sum()
            transforms.append(estimate_mllr(stream.means, stream.variances, stats[f"moments{index}"], prior_counts))
        return transforms


def fit_transforms(
    block: Block, fitter: SpeakerFitter, aligner: Decoder | Model
) -> tuple[Stats, list[tuple[str, SpeakerTransform]]]:
    """Frames are aligned by a decoder, or by a model to the transcripts that the items are given."""
    results = []
    for speaker, items in groupby(block.items, lambda item: item.speaker):
        own = Block(block.path, block.dim, list(items))
        if isinstance(aligner, Decoder):
            posteriors = Posteriors.of_alignment(aligner.model, aligner.alignment(own))
        else:
            posteriors = forward_backward(cast(Block[Transcript], own), aligner, *aligner.observe(own))[0]
        results.append((speaker, fitter.fit(own, posteriors)))
    return {}, results


def fit_speakers(
    corpus: Corpus, fitter: SpeakerFitter, runner: Runner, aligner: Decoder | Model | None = None
) -> Transforms:
    return dict(
        runner.run(fit_transforms, corpus.speaker_blocks(FRAMES_PER_SPEAKER), fitter, aligner or fitter.model)[1]
    )
