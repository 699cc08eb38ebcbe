"""The steps from raw features to the vectors that a model scores. A model carries its own."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus, T
from hmmtok.features.energy import detect_silence
from hmmtok.features.frontend import ENERGY_IS_MEAN, ENERGY_UNKNOWN, FrontEnd, Traits
from hmmtok.features.moments import mean_and_variance, moments_by_part, split_moments
from hmmtok.features.speaker_clusters import SpeakerClusters, describe_turns
from hmmtok.features.spool import MAX_DIM, respool_by_turns
from hmmtok.moved import keep_released_signature
from hmmtok.options import Options, flag_name, option
from hmmtok.simd import kernels

log = logging.getLogger(__name__)

DEFAULT_FRAME_SHIFT = 0.01


def affine(transform: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The transform's last column is the offset."""
    return vectors @ transform[:, :-1].T + transform[:, -1]


def _adapt_to_speakers(block: Block, features: np.ndarray) -> np.ndarray:
    own = [item.transform.features if item.transform else None for item in block.items]
    distinct = {id(transform): transform for transform in own}
    if all(transform is None for transform in distinct.values()):
        return features
    unchanged, numbers = np.eye(features.shape[1], features.shape[1] + 1), {key: k for k, key in enumerate(distinct)}
    maps = np.array([unchanged if transform is None else transform for transform in distinct.values()], np.float32)
    which = np.array([numbers[id(transform)] for transform in own], np.int32)
    return kernels.map_pieces(features, block.starts, 0, np.ascontiguousarray(maps), which)


@dataclass(frozen=True, kw_only=True)
class PipelineOptions(Options):
    title = "Normalisation and deltas"

    cmn: str = option("utterance", "Whose mean to remove.", choices=("utterance", "speaker", "none"))
    cmn_prior: float = option(100.0, "Frames' worth of the corpus mean mixed into each mean, for short clips.", low=0)
    norm_vars: bool = option(True, "Normalise variances too.")
    delta_order: int | None = option(
        None, "Orders of deltas. By default 2, or 0 for others' features of over 128 dimensions.", low=0, high=3
    )
    delta_window: int = option(2, "Frames on each side of a delta.", low=1, high=5)
    energy_column: int | None = option(
        None,
        "The column of log energy, which finds silence; -1 for none. By default the front end's; for others' features "
        "0, or -1 above 128 dimensions.",
        low=-1,
    )


@keep_released_signature
@dataclass(frozen=True)
class FeaturePipeline:
    """Normalise, add deltas, warp, splice, project, and apply the speaker cluster's and the speaker's transforms."""

    raw_dim: int
    frame_shift: float
    front_end: FrontEnd | None
    cmn: str
    norm_vars: bool
    prior: np.ndarray  # (count, sums, squares) added to each utterance's or speaker's own
    delta_order: int
    delta_window: int
    energy_column: int
    splice: int = 0  # frames on each side
    projection: np.ndarray | None = None  # [dim][spliced dim]
    speaker_clusters: SpeakerClusters | None = None
    delay: int = 0  # frames; a window's centre lies later than the time that its frame is given

    @classmethod
    def for_corpus(cls, corpus: Corpus, options: PipelineOptions) -> "FeaturePipeline":
        corpus.check_has_speech()
        traits = corpus.front_end.extractor.traits if corpus.front_end else Traits.guess(corpus.dim)
        energy_column = traits.energy_column if options.energy_column is None else options.energy_column
        if energy_column >= corpus.dim:
            raise HmmtokError(f"--energy-column={energy_column}: {corpus.source} has columns 0 to {corpus.dim - 1}")
        pipeline = cls(
            raw_dim=corpus.dim,
            frame_shift=corpus.frame_shift or DEFAULT_FRAME_SHIFT,
            front_end=corpus.front_end,
            cmn=options.cmn,
            norm_vars=options.norm_vars,
            prior=corpus.moments * options.cmn_prior / corpus.moments[0],
            delta_order=traits.delta_order if options.delta_order is None else options.delta_order,
            delta_window=options.delta_window,
            energy_column=energy_column,
            delay=corpus.front_end.centring_delay if corpus.front_end and corpus.norm_level else 0,
        )
        if pipeline.dim > MAX_DIM:
            raise HmmtokError(
                f"deltas make {pipeline.dim} dimensions, past the limit of {MAX_DIM}; lower --delta-order"
            )
        return pipeline

    @property
    def spliced_dim(self) -> int:
        return self.raw_dim * (1 + self.delta_order) * (1 + 2 * self.splice)

    @property
    def dim(self) -> int:
        return self.spliced_dim if self.projection is None else len(self.projection)

    @property
    def has_energy(self) -> bool:
        return self.energy_column != ENERGY_UNKNOWN

    @property
    def norm_level(self) -> bool:
        return bool(self.front_end and self.front_end.norm_level)

    def conform(self, corpus: Corpus[T]) -> Corpus[T]:
        """The corpus as this pipeline takes it. Plain features serve a model that was trained with --norm-level too."""
        self.check(corpus)
        if self.front_end and self.norm_level and not corpus.norm_level:
            return respool_by_turns(corpus, self.front_end)
        return corpus

    def check(self, corpus: Corpus) -> None:
        """Refuse features that are not the kind that this pipeline was made for."""
        projection = self.front_end and self.front_end.projection
        if projection and (
            corpus.front_end.projection != projection if corpus.front_end else corpus.dim != self.raw_dim
        ):
            raise HmmtokError(
                f"{corpus.source}: does not hold the model's own projection of its encoder; "
                "give the audio, or run `hmmtok compute-feats --features-from=MODEL`"
            )
        if self.front_end and not projection and corpus.front_end and corpus.front_end.encoder:
            raise HmmtokError(f"{corpus.source}: holds an encoder's features, and the model has none; drop --encoder")
        if corpus.dim != self.raw_dim:
            raise HmmtokError(
                f"{corpus.source}: has dimension {corpus.dim}, but the model takes {self.raw_dim}; "
                "pass the raw features that it was trained on, as it adds deltas itself"
            )
        if self.front_end and corpus.front_end:
            ours, theirs = self.front_end.settings(), corpus.front_end.settings()
            ours["norm_level"], theirs["norm_level"] = "false", str(corpus.norm_level and not self.norm_level).lower()
            compared = (name for name in ours if not name.startswith(("dither", "encoder")))
            if wrong := [name for name in compared if ours[name] != theirs[name]]:
                needed = " ".join(f"{flag_name(name)}={ours[name]}" for name in wrong)
                raise HmmtokError(f"{corpus.source}: was not computed as the model's features were; use {needed}")
        elif projection:
            log.warning(
                "%s: has no note of how it was computed; results are wrong unless with this model's own projection",
                corpus.source,
            )
        if corpus.frame_shift and abs(corpus.frame_shift / self.frame_shift - 1) > 0.01:
            raise HmmtokError(
                f"{corpus.source}: has a frame every {1000 * corpus.frame_shift:g} ms, but the model's came every "
                f"{1000 * self.frame_shift:g} ms; pass the same kind of features"
            )

    def apply(self, block: Block, raw: np.ndarray | None = None, silent: np.ndarray | None = None) -> np.ndarray:
        """The block's frames, end to end. A caller that has `raw` or `silent` already can pass them."""
        raw = block.read() if raw is None else raw
        starts = block.piece_starts
        features = kernels.normalise_and_derive(raw, starts, *self._normalisers(block, raw), self._taps, self.delay)
        for item, part in zip(block.items, block.slices(), strict=True):
            if item.transform and item.transform.warp is not None:
                statics_and_deltas = features[part].reshape(-1, self.raw_dim)
                statics_and_deltas[:] = statics_and_deltas @ item.transform.warp.T
        if self._maps is not None:
            which = np.zeros(len(starts) - 1, np.int32)
            if self.speaker_clusters:
                which[:] = self.speaker_clusters.nearest(describe_turns(self.turn_moments(block, raw, silent))[0])
            features = kernels.map_pieces(features, starts, self.splice, self._maps, which)
        elif self.splice:
            features = kernels.splice(features, starts, self.splice)
        return _adapt_to_speakers(block, features)

    @cached_property
    def _maps(self) -> np.ndarray | None:
        """[speaker cluster][dim][spliced dim + 1]: the projection and each cluster's transform, as one."""
        clusters = self.speaker_clusters.transforms if self.speaker_clusters else None
        if self.projection is None:
            return None if clusters is None else np.ascontiguousarray(clusters, np.float32)
        if clusters is None:
            return np.pad(self.projection, ((0, 0), (0, 1)))[None].astype(np.float32, order="C")
        joined = clusters[..., :-1].astype(float) @ self.projection
        return np.concatenate([joined, clusters[..., -1:]], axis=2).astype(np.float32, order="C")

    def delayed(self, frames: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Each piece begins with repeats of its first frame, and loses as many at its end."""
        for _ in range(self.delay):
            earlier, frames = frames, np.roll(frames, 1, axis=0)
            frames[starts[:-1]] = earlier[starts[:-1]]
        return frames

    def silent(self, block: Block, raw: np.ndarray) -> np.ndarray:
        """The frames that are surely not speech; none if the features hold no energy."""
        if not self.has_energy:
            return np.zeros(len(raw), bool)
        if self.norm_level:
            return self.delayed(block.read_silence(), block.piece_starts)
        energy = raw.mean(axis=1) if self.energy_column == ENERGY_IS_MEAN else raw[:, self.energy_column]
        return detect_silence(energy, block.piece_starts, self.frame_shift)

    def turn_moments(self, block: Block, raw: np.ndarray, silent: np.ndarray | None = None) -> np.ndarray:
        """[piece][speech, background][moment] of each piece's turn. Without norm_level, a piece is its own turn."""
        if self.norm_level:
            return np.array([turn for item in block.items for turn in item.turns], float)
        return split_moments(raw, block.piece_starts, self.silent(block, raw) if silent is None else silent)

    def _normalisers(self, block: Block, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A mean and a scale for each piece."""
        moments = self.turn_moments(block, raw)[:, 0] if self.norm_level else moments_by_part(raw, block.piece_starts)
        if self.cmn == "speaker":
            speakers = [item.speaker_moments for item in block.items for _ in item.lengths]
            moments = np.array([own if known is None else known for own, known in zip(moments, speakers, strict=True)])
        mean, variance = mean_and_variance(moments + self.prior)
        scale = 1 / np.sqrt(variance + 1e-6) if self.norm_vars and self.cmn != "none" else np.ones_like(mean)
        return (mean * (self.cmn != "none")).astype(np.float32), scale.astype(np.float32)

    @cached_property
    def _taps(self) -> np.ndarray:
        """Each order is one filter on the static features, as in Kaldi."""
        slope = np.arange(-self.delta_window, self.delta_window + 1.0)
        taps = np.zeros((self.delta_order, 2 * self.delta_order * self.delta_window + 1), np.float32)
        current = np.ones(1)
        for row in taps:
            current = np.convolve(current, slope / (slope @ slope))
            row[:] = np.pad(current, (len(row) - len(current)) // 2)
        return taps
