"""The Dirichlet-process HMM, sampled in blocks: all of an utterance's hidden variables at once, then the parameters."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.moments import mean_and_variance
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.decoder import LoopWeights, trace_loop
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import FRAMES_ALONE, SILENCE, Model, SearchWeights, check_size, unit_name
from hmmtok.hmm.network import Tokens, pack_tokens
from hmmtok.hmm.stats import Posteriors, collect
from hmmtok.hmm.update import SELF_LOOP_LIMITS, SMALLEST_VARIANCE
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.sums import Stats
from hmmtok.moved import keep_released_signature
from hmmtok.simd import kernels
from hmmtok.train.dphmm.moves import add_gaussians, merge_by_evidence, split_units
from hmmtok.train.dphmm.options import DpOptions
from hmmtok.train.dphmm.posterior import (
    Counts,
    Parameters,
    Prior,
    draw_concentration,
    draw_unit_weights,
    log_partition_prior,
)
from hmmtok.train.passes import blank_model, check_aligned, count_first_moments
from hmmtok.train.segment import SegmentOptions, find_landmarks, segment
from hmmtok.train.self_training import add_language_models
from hmmtok.train.sgmm import SgmmOptions, cluster_segments
from hmmtok.train.strings import Strings, time_roughly

log = logging.getLogger(__name__)

SURPLUS_SHARE, BURN_IN_SHARE = 0.55, 0.8  # of the sweeps: with too many units; with any moves
SWEEPS_PER_GROWTH, SWEEPS_PER_MOVE = 2, 3
EARLY_SURPLUS, SURPLUS = 4, 3  # times the units that merging would leave; more at first, to catch up a small start
MOST_AFTER_START = DpOptions.initial_units  # a larger start is merged down to the default one
WITHIN_SHARE = 0.4  # of the corpus's variance: what the prior expects of one Gaussian


@dataclass
class State:
    """The sampler's state. With a silence unit, that is unit 0, and stands outside the Dirichlet process."""

    counts: Counts
    concentration: float
    history: list[dict[str, float]]
    tokens: list[Tokens | None]  # of the last sweep


@dataclass(frozen=True)
class Draw:
    """The parameters for one sweep."""

    model: Model
    log_weights: np.ndarray
    boundary_weight: float
    seed: int
    sweep: int
    hasty: bool = False  # with Gaussian selection, which is not exact

    @cached_property
    def loop(self) -> kernels.Loop:
        table = np.tile(self.log_weights, (len(self.log_weights), 1))
        return LoopWeights(table, self.log_weights, np.zeros(len(table))).kernel(self.model)


def sample_paths(block: Block[np.ndarray], draw: Draw) -> tuple[Stats, list[Tokens | None]]:
    """Forward filtering and backward sampling, for items that are given the frames at which a unit may start."""
    model = draw.model
    features, bonus = model.observe(block)
    pdfs, uniforms = np.full(block.size, -1, np.int32), np.empty((block.size, 1))
    results: list[Tokens | None] = []
    selection = model.selection(hasty=True) if draw.hasty else (None, 0.0)
    for item, part in zip(block.items, block.slices(), strict=True):
        boundary = np.full(item.frames, -np.inf if len(item.input) else draw.boundary_weight, np.float32)
        boundary[item.input[:-1]] = draw.boundary_weight
        table = model.mixtures.score(features[part], bonus[part], *selection)
        score = draw.loop.forward(table, boundary, True)
        results.append(None)
        if score > -np.inf:
            for_path, uniforms[part, 0] = seeded(draw.seed, draw.sweep, item.key, item.offset).random((2, item.frames))
            path = trace_loop(draw.loop, table, score, boundary, for_path)
            pdfs[part], results[-1] = path.pdfs, path.units
    found = Posteriors.of_alignment(model, pdfs)
    stats = {"moments": collect(model, features, found, uniforms[found.frames])["moments0"]}
    stats["bonus"] = np.sum(bonus[found.frames] * model.is_silence[found.pdfs], dtype=float)
    return stats, pack_tokens(results)


def build_model(base: Model, parameters: Parameters, counts: Counts, has_silence: bool) -> Model:
    units, states, size, dim = parameters.means.shape
    check_size(0, units * states * size, dim)
    names = [SILENCE] * has_silence + [unit_name(number) for number in range(units - has_silence)]
    pdfs = np.arange(units * states + 1, dtype=np.int32)
    gaussians = parameters.means.reshape(-1, dim), parameters.variances.reshape(-1, dim)
    stream = Stream(0, *gaussians, pdfs * size, pdfs[:-1], parameters.weights.ravel(), counts.frames.ravel())
    silence = SILENCE if has_silence else None
    return base.replace(
        units=names,
        unit_start=pdfs[::states].copy(),
        streams=[stream],
        self_loop=parameters.self_loop.ravel(),
        silence=silence,
    )


def draw_tokens(
    block: Block[np.ndarray], pipeline: FeaturePipeline, options: DpOptions, has_silence: bool, seed: int
) -> tuple[Stats, list[Tokens]]:
    """A boundary at about every third landmark or tenth frame, and any label; but sure silence starts as silence."""
    silent, results = pipeline.silent(block, block.read()), []
    for item, part in zip(block.items, block.slices(), strict=True):
        rng = seeded(seed, "start", item.key, item.offset)
        allowed = item.input[1:-1] if len(item.input) else np.arange(1, item.frames)
        starts = np.concatenate(
            [[0], allowed[rng.random(len(allowed)) < (0.4 if len(item.input) else 0.1)], [item.frames]]
        )
        labels = has_silence + rng.integers(min(options.initial_units, options.max_units), size=len(starts) - 1)
        labels[has_silence & (2 * np.add.reduceat(silent[part], starts[:-1], dtype=int) > np.diff(starts))] = 0
        results.append(Tokens(labels.astype(np.int32), starts.astype(np.int32)))
    return {}, results


@dataclass(frozen=True)
class Sampler:
    corpus: Corpus[np.ndarray]  # with its landmarks
    base: Model
    prior: Prior
    options: DpOptions
    has_silence: bool
    seed: int
    runner: Runner

    def in_use(self, counts: Counts) -> np.ndarray:
        return (counts.segments > 0) | (np.arange(len(counts)) < self.has_silence)

    def moved(self, counts: Counts, concentration: float, index: int, rng: np.random.Generator) -> Counts:
        """Burn-in: a surplus of small units forms, these are merged, and mixtures grow.

        The halves of a fresh split look more alike than two units that have settled, so a count that is reached by
        splitting lies far below one that is reached by merging. With a surplus, every start ends by merging. The
        first move merges a large start down, so that it builds its surplus as a small one does.
        """
        options, first = self.options, int(self.has_silence)
        since = index - int(SURPLUS_SHARE * options.num_rounds)
        left = int(BURN_IN_SHARE * options.num_rounds) - index if options.split_merge else -1
        discount = options.discount_for(float(counts[first:].frames.sum()))
        merge = partial(merge_by_evidence, counts[first:], self.prior, concentration, discount)
        if options.split_merge and (since == 0 or left == 0):
            counts = counts[:first] + merge()
        elif options.split_merge and since <= -SWEEPS_PER_MOVE and index and index % SWEEPS_PER_MOVE == 0:
            surplus = EARLY_SURPLUS if index <= -1.5 * since else SURPLUS
            wanted = min(surplus * len(merge()), options.max_units)
            if index > SWEEPS_PER_MOVE:
                speech = merge(fewest=wanted)
            else:  # each move can double the units, so a short burn-in must keep more
                speech = merge(most=max(MOST_AFTER_START, wanted >> (-since // SWEEPS_PER_MOVE)))
            counts = counts[:first] + split_units(speech, wanted - len(speech), rng)
        while counts.moments.shape[2] < options.num_gauss and (
            left <= 0 or (since > 0 and since % SWEEPS_PER_GROWTH == 0)
        ):
            counts = add_gaussians(counts, options.num_gauss, rng)
            if left > 0:
                break
        return counts

    def sweep(self, state: State, index: int) -> State:
        options, first, rng = self.options, int(self.has_silence), seeded(self.seed, "parameters", index)
        counts, concentration = self.moved(state.counts, state.concentration, index, rng), state.concentration
        speech = counts.segments[first:]
        if options.sample_concentration:
            concentration = draw_concentration(speech, concentration, rng)
        spare = max(0, min(options.spare_units, options.max_units - len(speech)))
        weights = draw_unit_weights(speech, concentration, spare, rng)
        if first:
            pauses = rng.beta(1 + counts.segments[0], 1 + speech.sum())
            weights = np.append(pauses, (1 - pauses) * weights)
        counts += counts.empty(spare)
        model = build_model(self.base, self.prior.draw(counts, rng), counts, self.has_silence)
        odds = math.log(options.boundary_prior / (1 - options.boundary_prior))
        burning_in = options.split_merge and index < int(BURN_IN_SHARE * options.num_rounds)
        draw = Draw(model, np.log(np.maximum(weights, 1e-300)), odds, self.seed, index, burning_in)
        stats, tokens = self.runner.run(sample_paths, self.corpus.blocks(), draw)
        short = [
            (item.key, "too few frames") for item, own in zip(self.corpus.items, tokens, strict=True) if own is None
        ]
        check_aligned(self.corpus, short, warn=index == 0)
        counts = Counts(segment_counts(tokens, len(counts)), stats["moments"].reshape(counts.moments.shape))
        used = self.in_use(counts)
        counts, renumbered = counts[used], (np.cumsum(used) - 1).astype(np.int32)
        joint = (self.log_joint(counts, concentration, tokens) + stats["bonus"]) / counts.frames.sum()
        log.info(
            "sweep %d of %d: %d units, joint %.4f per frame, alpha %.2f",
            index + 1,
            options.num_rounds,
            len(counts),
            joint,
            concentration,
        )
        history = [*state.history, {"joint": float(joint), "units": len(counts), "alpha": concentration}]
        return State(
            counts, concentration, history, [own and Tokens(renumbered[own.labels], own.starts) for own in tokens]
        )

    def log_joint(self, counts: Counts, concentration: float, tokens: list[Tokens | None]) -> float:
        """log p(frames, boundaries, units, states, Gaussians), with all parameters integrated out."""
        speech = counts.segments[int(self.has_silence) :]
        total = float(self.prior.evidence(counts).sum()) + log_partition_prior(speech, concentration)
        if self.has_silence:
            total += (
                math.lgamma(1 + counts.segments[0])
                + math.lgamma(1 + speech.sum())
                - math.lgamma(2 + counts.segments.sum())
            )
        sampled = [item for item, own in zip(self.corpus.items, tokens, strict=True) if own]
        allowed = sum(len(item.input) - 2 if len(item.input) else item.frames - 1 for item in sampled)
        boundaries, chance = counts.segments.sum() - len(sampled), self.options.boundary_prior
        return total + boundaries * math.log(chance) + (allowed - boundaries) * math.log1p(-chance)


def segment_counts(tokens: Sequence[Tokens | None], num_units: int) -> np.ndarray:
    return np.bincount(np.concatenate([own.labels for own in tokens if own]), minlength=num_units).astype(float)


@keep_released_signature
def start_sampler(
    corpus: Corpus,
    pipeline: FeaturePipeline,
    options: DpOptions,
    seed: int,
    runner: Runner,
    strings: Strings | None = None,
    segments: SegmentOptions | None = None,
) -> tuple[Sampler, State]:
    """From given tokens, or as the options say."""
    if strings is None and options.start == "segments":
        clusters = SgmmOptions(num_units=1 + min(options.initial_units, options.max_units))
        bounds = segment(corpus, pipeline, segments or SegmentOptions(), runner)
        strings = cluster_segments(corpus, bounds, pipeline, clusters, seed, runner)[1].numbered()
    no_landmarks = [np.empty(0, np.int32)] * len(corpus.items)
    corpus = corpus.with_inputs(find_landmarks(corpus, pipeline, runner) if options.landmarks else no_landmarks)
    tokens: Sequence[Tokens | None]
    if strings is None:
        has_silence = pipeline.has_energy
        tokens = runner.run(draw_tokens, corpus.blocks(), pipeline, options, has_silence, seed)[1]
        num_units = has_silence + min(options.initial_units, options.max_units)
    else:
        has_silence, num_units = strings.units[0] == SILENCE, len(strings.units)
        tokens = time_roughly(corpus, strings, pipeline, runner)
        if num_units - has_silence > options.max_units:
            raise HmmtokError(f"the first tokens have {num_units} units; raise --max-units={options.max_units}")
    base = blank_model([unit_name(number) for number in range(num_units)], [options.num_states] * num_units, pipeline)
    moments = runner.run(count_first_moments, corpus.with_inputs(tokens).blocks(), base)[0]["moments"]
    mean, variance = mean_and_variance(moments.sum(axis=0))
    prior = Prior(mean, Prior.shape * WITHIN_SHARE * (variance + SMALLEST_VARIANCE))
    base = base.replace(search_weights=SearchWeights(silence_bonus=options.silence_bonus))
    sampler = Sampler(corpus, base, prior, options, has_silence, seed, runner)
    counts = Counts(segment_counts(tokens, num_units), moments.reshape(num_units, options.num_states, 1, -1))
    return sampler, State(counts[sampler.in_use(counts)], options.concentration, [], [])


def train_dphmm(
    corpus: Corpus,
    pipeline: FeaturePipeline,
    options: DpOptions,
    seed: int,
    runner: Runner,
    strings: Strings | None = None,
    segments: SegmentOptions | None = None,
) -> Model:
    """An ordinary model: the posterior means given the last sweep, and a language model of its strings."""
    sampler, state = start_sampler(corpus, pipeline, options, seed, runner, strings, segments)
    state = runner.workspace.iterate("sweeps", state, sampler.sweep, options.num_rounds)
    counts, first = state.counts, int(sampler.has_silence)
    was_full = max(record["units"] for record in state.history) - first >= options.max_units
    if was_full and (not options.split_merge or 2 * (len(counts) - first) > options.max_units):
        log.warning("the truncation binds: the data may want more than %d units; raise --max-units", options.max_units)
    parameters = sampler.prior.expected(counts)
    model = build_model(
        sampler.base,
        dataclasses.replace(parameters, self_loop=np.clip(parameters.self_loop, *SELF_LOOP_LIMITS)),
        counts,
        bool(first),
    )
    model = add_language_models(model, Strings(model.units, state.tokens), options.lm_order)
    return model.replace(info={"method": "dphmm", "history": state.history}, posterior_defaults=FRAMES_ALONE)
