"""The one model: units as left-to-right HMMs, their emissions, their features and their language model."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.changes import BoundaryEvidence
from hmmtok.features.corpus import Block
from hmmtok.features.energy import certainty
from hmmtok.features.pipeline import FeaturePipeline, affine
from hmmtok.hmm.context import ContextTree
from hmmtok.hmm.mixtures import Stream, owners_of
from hmmtok.io.language.arpa import NgramModel
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.moved import keep_released_signature
from hmmtok.simd import kernels

SILENCE = "sil"
MAX_UNITS = 4096
MAX_PARAMETERS = 200_000_000  # means of all Gaussians
SELECTION_BEAM = 0.2  # for each dimension
FEWEST_TO_SELECT_FROM = 3  # Gaussians for each pdf


def unit_name(number: int) -> str:
    return f"u{number}"


def check_size(num_units: int, num_gauss: int, dim: int) -> None:
    if num_units > MAX_UNITS:
        raise HmmtokError(
            f"{num_units} units are past the limit of {MAX_UNITS}; use fewer, or spell words with a lexicon"
        )
    if num_gauss * dim > MAX_PARAMETERS:
        raise HmmtokError(
            f"{num_gauss} Gaussians of {dim} dimensions are past the limit of {MAX_PARAMETERS} means; lower --num-gauss"
        )


@dataclass(frozen=True)
class SearchWeights:
    """What decoding uses unless told otherwise."""

    lm_weight: float = 1.0
    insertion_penalty: float = 0.0
    silence_bonus: float = 0.0  # added to silence's log likelihood where the energy detector is sure


@dataclass(frozen=True)
class PosteriorDefaults:
    """Kept in the model, since a query's posteriorgrams must be made as the stored ones were."""

    posterior_scale: float = 0.2
    posterior_context: bool = True


# For search with discovered units. Summing over paths favours their usual sequences, and so hides rare words.
FRAMES_ALONE = PosteriorDefaults(0.4, False)


@dataclass(frozen=True)
class SpeakerTraining:
    """How speakers were normalised in training, and so must be in decoding."""

    vtln: bool
    fmllr: bool
    first_pass: list[Stream]  # the same pdfs, for features that are not yet normalised


@keep_released_signature
@dataclass(frozen=True)
class Model:
    units: list[str]
    unit_start: np.ndarray  # [unit + 1] into states; a state is its own pdf unless there is a tree
    streams: list[Stream]
    self_loop: np.ndarray  # [pdf] probability of the self-loop
    pipeline: FeaturePipeline
    silence: str | None = SILENCE
    search_weights: SearchWeights = SearchWeights()
    lms: list[NgramModel] = field(default_factory=list)  # over units, by rising order
    lexicon: Lexicon | None = None  # a word recogniser's
    tree: ContextTree | None = None
    speaker_training: SpeakerTraining | None = None
    info: dict[str, Any] = field(default_factory=dict)  # for people: the method, training curves, a map's shape
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # a trainer's own arrays, such as the SGMM's curves
    boundary_evidence: BoundaryEvidence | None = None
    posterior_defaults: PosteriorDefaults = PosteriorDefaults()

    def replace(self, **changes: Any) -> "Model":
        return dataclasses.replace(self, **changes)

    @property
    def num_pdfs(self) -> int:
        return len(self.self_loop)

    @property
    def num_gauss(self) -> int:
        return sum(len(stream.means) for stream in self.streams)

    @cached_property
    def unit_number(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.units)}

    @property
    def silence_unit(self) -> int:
        """-1 if there is none."""
        return self.unit_number.get(self.silence or "", -1)

    @cached_property
    def pdf_unit(self) -> np.ndarray:
        state_unit = owners_of(self.unit_start)
        return state_unit if self.tree is None else state_unit[self.tree.pdf_state]

    @cached_property
    def is_silence(self) -> np.ndarray:
        return self.pdf_unit == self.silence_unit

    @property
    def occupancy(self) -> np.ndarray:
        """[pdf] frames in the training data."""
        return self.streams[0].sum_by_pdf(self.streams[0].counts)

    @cached_property
    def transitions(self) -> tuple[np.ndarray, np.ndarray]:
        """Log probabilities of staying in and of leaving each pdf's state."""
        return np.log(self.self_loop).astype(np.float32), np.log1p(-self.self_loop).astype(np.float32)

    @cached_property
    def mixtures(self) -> kernels.Mixtures:
        return self._pack(self.streams)

    @cached_property
    def coarse_mixtures(self) -> kernels.Mixtures | None:
        """For Gaussian selection; None if the pdfs have no Gaussians of their own."""
        (stream, *others) = self.streams
        if others or stream.is_tied:
            return None
        single = stream.collapsed()
        return self._pack([single], single.rounded())

    def selection(self, hasty: bool = False) -> tuple[kernels.Mixtures | None, float]:
        """The coarse model and the beam that `mixtures.score` takes; no model where selection would hardly pay.

        Early in training it may be `hasty`: select even among few Gaussians, and take single ones as they are rounded.
        """
        if self.num_gauss < FEWEST_TO_SELECT_FROM * self.num_pdfs and not hasty:
            return None, 0.0
        is_single = hasty and (np.diff(self.streams[0].weight_start)[~self.is_silence] == 1).all()
        return self.coarse_mixtures, -1.0 if is_single else SELECTION_BEAM * self.pipeline.dim

    def _pack(self, streams: Sequence[Stream], rounded: tuple | None = None) -> kernels.Mixtures:
        packed = [stream.packed for stream in streams]
        return kernels.Mixtures(packed, self.pipeline.dim, self.is_silence.view(np.uint8), rounded)

    def observe(self, block: Block, raw: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The block's features as this model scores them, and each frame's bonus for silence."""
        raw = block.read() if raw is None else raw
        if not self.search_weights.silence_bonus or self.silence_unit < 0:
            return self.pipeline.apply(block, raw), np.zeros(len(raw), np.float32)
        silent = self.pipeline.silent(block, raw)
        sureness = certainty(silent, block.piece_starts, self.pipeline.frame_shift)
        return self.pipeline.apply(block, raw, silent), sureness * np.float32(self.search_weights.silence_bonus)

    def boundary_weights(self, block: Block, raw: np.ndarray) -> np.ndarray | None:
        """[frame] log weight of a unit that starts there."""
        return self.boundary_evidence.log_weights(block, raw, self.pipeline) if self.boundary_evidence else None

    def with_means_moved(self, transforms: Sequence[np.ndarray]) -> "Model":
        """By an affine transform for each stream."""
        pairs = zip(self.streams, transforms, strict=True)
        return self.replace(streams=[dataclasses.replace(s, means=affine(w, s.means)) for s, w in pairs])
