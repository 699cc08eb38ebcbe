"""The whole way from raw features to a tokenizer."""

import dataclasses
import logging
import math
from dataclasses import dataclass, field

from hmmtok.adapt.speakers import MAX_DIM
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.hmm.model import Model
from hmmtok.jobs.runner import Runner
from hmmtok.moved import keep_released_signature
from hmmtok.options import Options, option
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
    hmm: SelfTrainOptions = field(default_factory=SelfTrainOptions)
    dphmm: DpOptions = field(default_factory=DpOptions)
    som: SomOptions = field(default_factory=SomOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_voices and not self.pilot and self.method != "hmm":
            raise HmmtokError(f"--num-voices has no effect with --method={self.method} and no pilot; remove it")

    @property
    def schedule(self) -> SelfTrainOptions:
        return self.hmm if self.num_voices is None else dataclasses.replace(self.hmm, num_voices=self.num_voices)


METHOD_OPTIONS: dict[str, type[Options]] = {"hmm": SelfTrainOptions, "dphmm": DpOptions, "som": SomOptions}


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
    sample = corpus.sample(BOOTSTRAP_FRAMES)
    no_clusters = options.hmm.sat or options.hmm.vtln or options.num_voices == 0
    bootstrap = SelfTrainOptions(
        num_rounds=BOOTSTRAP_ROUNDS,
        num_gauss=1,
        hlda_dim=options.hmm.hlda_dim or raw.dim,
        splice=options.hmm.splice if options.hmm.hlda_dim else 0,
        num_voices=0 if no_clusters else options.schedule.num_voices or AUTOMATIC,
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


def discover_units(corpus: Corpus, options: DiscoverOptions, seed: int, runner: Runner) -> Model:
    raw = FeaturePipeline.for_corpus(corpus, options.pipeline)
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
    schedule = dataclasses.replace(options.schedule, merge_to=wanted)
    if pipeline is not raw:
        schedule = dataclasses.replace(schedule, hlda_dim=0, num_voices=0)
    return self_train(corpus, strings, pipeline, schedule, seed, runner)[0]
