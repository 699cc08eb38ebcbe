"""The whole way from raw features to a tokenizer."""

import dataclasses
import logging
import math
from dataclasses import dataclass, field

from hmmtok.adapt.hlda import widest_splice
from hmmtok.adapt.speakers import MAX_DIM
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.hmm.model import Model
from hmmtok.jobs.runner import Runner
from hmmtok.moved import keep_released_signature
from hmmtok.options import Options, option, with_default
from hmmtok.train.dphmm.options import DpOptions
from hmmtok.train.segment import SegmentOptions, segment
from hmmtok.train.self_training import SelfTrainOptions, self_train
from hmmtok.train.sgmm import SgmmOptions, cluster_segments
from hmmtok.train.som.schedule import SomOptions, train_som
from hmmtok.train.speaker_clusters import AUTOMATIC
from hmmtok.train.strings import Strings

log = logging.getLogger(__name__)

DEFAULT_UNITS = 100
BOOTSTRAP_UNITS = 40  # few enough that units are shared by speakers, rather than split among them
BOOTSTRAP_ROUNDS = 5
BOOTSTRAP_FRAMES = 720_000
SURPLUS, MOST_SURPLUS = 1.5, 400  # extra units to start with, and merge away
MERGING_ROUNDS, LAST_ROUNDS = 3, 4
# Frames' worth of the mean variance in each Gaussian's. With variances of their own, broad units swallow narrow ones.
BOOTSTRAP_PRIOR, MERGING_PRIOR, LAST_PRIOR = 3000.0, 500.0, 300.0
PROJECTED_DIM, MOST_SPLICED = 39, 128
BOUNDARY_WEIGHT = 1.0
# An encoder's features hold more than MFCCs do, and change more smoothly.
ENCODER_DIM, ENCODER_PRIOR, ENCODER_BOUNDARY_WEIGHT = 56, 1000.0, 1.3
SHARED_BY_STAGES = ("num_states", "silence_states", "silence_bonus", "boundary_weight", "sat", "vtln")


@dataclass(frozen=True, kw_only=True)
class UnitOptions(SelfTrainOptions):
    """Self-training with the defaults that give about one unit for each phone."""

    num_states: int = with_default(SelfTrainOptions, "num_states", 4)
    num_rounds: int | None = option(  # type: ignore[assignment]
        None,
        f"Rounds of training and decoding.  [default: {LAST_ROUNDS} after a pilot, else {SelfTrainOptions.num_rounds}]",
        low=1,
        high=1000,
    )
    variance_prior: float | None = option(  # type: ignore[assignment]
        None,
        "Frames' worth of the typical variance mixed into each Gaussian's.  "
        f"[default: {LAST_PRIOR:g}; with an encoder {ENCODER_PRIOR:g}]",
        low=0,
    )
    boundary_weight: float | None = option(  # type: ignore[assignment]
        None,
        "How strongly units are drawn to start where the spectrum changes.  "
        f"[default: {BOUNDARY_WEIGHT:g}; with an encoder {ENCODER_BOUNDARY_WEIGHT:g}]",
        low=0,
        high=100,
    )
    hlda_dim: int = option(
        0,
        "Project the features to this many dimensions by HLDA.  "
        f"[default: after a pilot up to {PROJECTED_DIM}, or with an encoder {ENCODER_DIM}; else 0, for none]",
        low=0,
        high=256,
    )


@keep_released_signature
@dataclass(frozen=True, kw_only=True)
class DiscoverOptions(Options):
    title = "Feature space"

    method: str = option(
        "hmm", "Self-trained HMMs, a Dirichlet process, or a self-organizing map.", choices=("hmm", "dphmm", "som")
    )
    num_units: int | None = option(
        None,
        f"Units to find, counting silence; with dphmm, the most.  [default: {DEFAULT_UNITS} with hmm]",
        low=2,
        high=3000,
    )
    pilot: bool = option(True, "First learn a feature space that evens out speakers, with a small model.")
    num_voices: int | None = option(
        None,
        "Groups of like-sounding utterances, each with a feature transform; 0 for none, -1 to suit the data.  "
        "[default: -1 with the pilot, else 0]",
        low=-1,
        high=4096,
    )
    pipeline: PipelineOptions = field(default_factory=PipelineOptions)
    segments: SegmentOptions = field(default_factory=SegmentOptions)
    hmm: SelfTrainOptions = field(default_factory=UnitOptions)
    dphmm: DpOptions = field(default_factory=DpOptions)
    som: SomOptions = field(default_factory=SomOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_voices and not self.pilot and self.method != "hmm":
            raise HmmtokError(f"--num-voices has no effect with --method={self.method} and no pilot; remove it")

    @property
    def schedule(self) -> SelfTrainOptions:
        return self.hmm if self.num_voices is None else dataclasses.replace(self.hmm, num_voices=self.num_voices)

    @property
    def pilot_voices(self) -> int:
        if self.hmm.sat or self.hmm.vtln or self.num_voices == 0:
            return 0
        return self.schedule.num_voices or AUTOMATIC


METHOD_OPTIONS: dict[str, type[Options]] = {"hmm": UnitOptions, "dphmm": DpOptions, "som": SomOptions}


def _has_encoder(raw: FeaturePipeline) -> bool:
    return bool(raw.front_end and raw.front_end.encoder)


def _suited_to(raw: FeaturePipeline, options: DiscoverOptions) -> DiscoverOptions:
    """With the defaults that follow the features filled in."""
    defaults = (ENCODER_PRIOR, ENCODER_BOUNDARY_WEIGHT) if _has_encoder(raw) else (LAST_PRIOR, BOUNDARY_WEIGHT)
    given = options.hmm.variance_prior, options.hmm.boundary_weight
    prior, weight = (default if own is None else own for own, default in zip(given, defaults, strict=True))
    return dataclasses.replace(
        options, hmm=dataclasses.replace(options.hmm, variance_prior=prior, boundary_weight=weight)
    )


def make_first_strings(
    corpus: Corpus,
    pipeline: FeaturePipeline,
    raw: FeaturePipeline,
    count: int,
    options: DiscoverOptions,
    seed: int,
    runner: Runner,
) -> Strings:
    bounds = segment(corpus, raw, options.segments, runner)
    return cluster_segments(corpus, bounds, pipeline, SgmmOptions(num_units=count), seed, runner)[1]


def learn_feature_space(
    corpus: Corpus, raw: FeaturePipeline, options: DiscoverOptions, seed: int, runner: Runner
) -> FeaturePipeline:
    """A semi-tied covariance transform and speaker clusters, from a small model of a sample of the corpus."""
    if not options.pilot:
        return raw
    if raw.dim > MAX_DIM:
        log.warning("there is no pilot, as %d dimensions are past its limit of %d", raw.dim, MAX_DIM)
        return raw
    sample, options = corpus.sample(BOOTSTRAP_FRAMES), _suited_to(raw, options)
    bootstrap = SelfTrainOptions(
        num_rounds=BOOTSTRAP_ROUNDS,
        num_gauss=1,
        hlda_dim=min(raw.dim, PROJECTED_DIM),
        splice=0,
        num_voices=options.pilot_voices,
        boundary_weight=options.hmm.boundary_weight,
        variance_prior=BOOTSTRAP_PRIOR,
        silence_bonus=options.hmm.silence_bonus,
    )
    strings = runner.workspace.once(
        "pilot-sgmm", lambda: make_first_strings(sample, raw, raw, BOOTSTRAP_UNITS, options, seed, runner)
    )
    return self_train(sample, strings, raw, bootstrap, seed, runner, "pilot")[0].pipeline


def _map_shape(nodes: int) -> str:
    """About three rows to two columns, with at most so many nodes."""
    columns = max(1, round(math.sqrt(nodes / 1.5)))
    return f"{max(2, nodes // columns)}x{columns}"


def _last_stage(options: DiscoverOptions, raw: FeaturePipeline, num_units: int) -> SelfTrainOptions:
    """The units' own feature space: a projection of spliced frames, and voices. It tells them apart best."""
    most = ENCODER_DIM if _has_encoder(raw) else PROJECTED_DIM
    hmm = dataclasses.replace(options.hmm, num_rounds=options.hmm.num_rounds or LAST_ROUNDS)
    if not hmm.hlda_dim and hmm.splice == UnitOptions.splice:  # wide features have context of their own
        hmm = dataclasses.replace(hmm, splice=min(hmm.splice, max(0, MOST_SPLICED // raw.raw_dim - 1) // 2))
    splice = widest_splice(raw, hmm.splice, (num_units - 1) * hmm.num_states + hmm.silence_states)
    if splice is None:
        log.warning("the features are not projected, as so many states of %d dimensions are past HLDA's limit", raw.dim)
        return dataclasses.replace(hmm, hlda_dim=0, num_voices=options.pilot_voices)
    if splice < hmm.splice:
        log.info("HLDA sees %d frames on each side; %d would be past its limit", splice, hmm.splice)
    dim = hmm.hlda_dim or min(raw.dim, most, raw.raw_dim * (1 + 2 * splice) if splice else raw.dim)
    return dataclasses.replace(hmm, hlda_dim=dim, splice=splice, num_voices=options.pilot_voices)


def discover_units(corpus: Corpus, options: DiscoverOptions, seed: int, runner: Runner) -> Model:
    raw = FeaturePipeline.for_corpus(corpus, options.pipeline)
    options = _suited_to(raw, options)
    pipeline = learn_feature_space(corpus, raw, options, seed, runner)
    if options.method == "dphmm":
        from hmmtok.train.dphmm.sampler import train_dphmm  # it needs scipy, which is slow to import

        most = options.num_units - 1 if options.num_units else options.dphmm.max_units
        sampling = dataclasses.replace(options.dphmm, max_units=most)
        return train_dphmm(corpus, pipeline, sampling, seed, runner, segments=options.segments)
    if options.method == "som":
        shape = _map_shape(options.num_units - 1) if options.num_units else options.som.map_shape
        return train_som(corpus, pipeline, dataclasses.replace(options.som, map_shape=shape), seed, runner)
    wanted = options.num_units or DEFAULT_UNITS
    count = wanted + min(MOST_SURPLUS, round(SURPLUS * wanted))
    strings = runner.workspace.once(
        "sgmm", lambda: make_first_strings(corpus, pipeline, raw, count, options, seed, runner)
    )
    if pipeline is raw:
        rounds = options.hmm.num_rounds or SelfTrainOptions.num_rounds
        schedule = dataclasses.replace(options.schedule, merge_to=wanted, num_rounds=rounds)
        return self_train(corpus, strings, raw, schedule, seed, runner)[0]
    merging = SelfTrainOptions(
        merge_to=wanted,
        num_rounds=MERGING_ROUNDS,
        num_gauss=1,
        variance_prior=MERGING_PRIOR,
        **{name: getattr(options.hmm, name) for name in SHARED_BY_STAGES},
    )
    strings = self_train(corpus, strings, pipeline, merging, seed, runner, "merging")[1]
    return self_train(corpus, strings, pipeline, _last_stage(options, raw, len(strings.units)), seed, runner)[0]
