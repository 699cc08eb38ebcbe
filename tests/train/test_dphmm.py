"""The sampler draws from the right posterior, and finds the number of units."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.features.spool import spool_corpus
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.workspace import Workspace
from hmmtok.train.dphmm.options import DpOptions
from hmmtok.train.dphmm.posterior import CONCENTRATION_PRIOR, draw_concentration, log_partition_prior
from hmmtok.train.dphmm.sampler import start_sampler, train_dphmm
from hmmtok.train.passes import decode_units
from hmmtok.train.segment import find_landmarks

RAW = PipelineOptions(cmn="none", delta_order=0, energy_column=-1)


def set_up(folder, matrices):
    folder.mkdir(exist_ok=True)
    corpus = spool_corpus(((f"utt{k}", np.float32(m)) for k, m in enumerate(matrices)), folder / "spool", "test")
    return corpus, FeaturePipeline.for_corpus(corpus, RAW), Runner(Workspace(folder), 1)


def canonical(labels):
    order = {}
    return tuple(order.setdefault(label, len(order)) for label in labels)


def compositions(total, smallest, parts=None):
    if total == 0 and not parts:
        yield ()
    for first in range(smallest, total + 1) if parts != 0 else ():
        for rest in compositions(total - first, smallest, parts and parts - 1):
            yield (first, *rest)


def log_joint_by_prediction(x, lengths, labels, durations, components, prior, options):
    """The chain rule, one draw at a time, with Student's t for each frame: it shares no formula with the sampler."""
    total, frame = 0.0, 0
    seen, urns = {}, Counter()
    for count, (label, own_durations) in enumerate(zip(labels, durations, strict=True)):
        total += math.log((labels[:count].count(label) or options.concentration) / (count + options.concentration))
        for state, duration in enumerate(own_durations):
            for step in range(duration):
                for urn, ball, weight, colours in (
                    ("move", step == duration - 1, prior.transition, 2),
                    ("gauss", components[frame], prior.weight, options.num_gauss),
                ):
                    key = (urn, label, state)
                    total += math.log((urns[key, ball] + weight) / (urns[key] + colours * weight))
                    urns.update([(key, ball), key])
                key = (label, state, components[frame])
                mean, strength, shape, rate = seen.get(key, (prior.mean[0], prior.strength, prior.shape, prior.rate[0]))
                spread, gap = 2 * rate * (strength + 1) / strength, x[frame] - mean
                total += math.lgamma(shape + 0.5) - math.lgamma(shape) - 0.5 * math.log(math.pi * spread)
                total -= (shape + 0.5) * math.log1p(gap**2 / spread)
                rate += 0.5 * strength * gap**2 / (strength + 1)
                seen[key] = (mean + gap / (strength + 1), strength + 1, shape + 0.5, rate)
                frame += 1
    boundaries = len(lengths) - 1
    return (
        total
        + boundaries * math.log(options.boundary_prior)
        + (len(x) - 1 - boundaries) * math.log1p(-options.boundary_prior)
    )


@pytest.mark.parametrize(
    ("x", "states", "gaussians", "landmarks"),
    [
        ([0.0, 0.4, 2.0, 0.3], 1, 2, False),
        ([0.0, 1.0, 0.1, 1.2, 2.0, 0.5], 2, 1, False),
        ([0, 0.1, 2, 2.1, 2.2, 0.9, 1.0], 1, 1, True),
    ],
)
def test_frequencies_match_exact_enumeration(tmp_path, x, states, gaussians, landmarks):
    corpus, pipeline, runner = set_up(tmp_path, [np.array(x)[:, None]])
    options = DpOptions(
        num_states=states,
        num_gauss=gaussians,
        start="random",
        initial_units=1,
        spare_units=12,
        concentration=1.5,
        sample_concentration=False,
        split_merge=False,
        landmarks=landmarks,
        boundary_prior=0.6,
    )
    sampler, state = start_sampler(corpus, pipeline, options, 0, runner)
    allowed = set(find_landmarks(corpus, pipeline, runner)[0].tolist() if landmarks else range(len(x) + 1))
    assert not landmarks or 2 < len(allowed) < len(x)
    exact, joints = Counter(), set()
    for lengths in compositions(len(x), states):
        if not allowed >= set(itertools.accumulate(lengths)):
            continue
        for labels in {canonical(labels) for labels in itertools.product(range(len(lengths)), repeat=len(lengths))}:
            for durations in itertools.product(*(list(compositions(length, 1, states)) for length in lengths)):
                for components in itertools.product(range(gaussians), repeat=len(x)):
                    joint = log_joint_by_prediction(x, lengths, labels, durations, components, sampler.prior, options)
                    exact[lengths, labels] += math.exp(joint)
                    joints.add(joint)

    sweeps, sampled = 4000, Counter()
    for index in range(sweeps):
        state = sampler.sweep(state, index)
        (tokens,), (record,) = state.tokens, state.history
        sampled[tuple(np.diff(tokens.starts).tolist()), canonical(tokens.labels.tolist())] += 1
        if index < 50 and not landmarks:  # the joint probability in the log is that of some enumerated state
            assert min(abs(record["joint"] * len(x) - joint) for joint in joints) < 1e-4
        state.history = []
    assert set(sampled) <= set(exact)
    assert max(exact.values()) < 0.7 * exact.total()  # or any sampler that sticks would pass
    assert sum(abs(sampled[key] / sweeps - exact[key] / exact.total()) for key in exact) / 2 < 0.05


def test_the_concentration_follows_its_posterior():
    segments, rng = np.array([30.0, 9, 4, 2, 1, 1]), np.random.default_rng(0)
    draws = list(
        itertools.accumulate(range(5000), lambda alpha, _: draw_concentration(segments, alpha, rng), initial=1.0)
    )
    grid = np.linspace(0.01, 20, 2000)
    shape, rate = CONCENTRATION_PRIOR
    density = stats.gamma.pdf(grid, shape, scale=1 / rate) * np.exp([log_partition_prior(segments, a) for a in grid])
    mean = np.average(grid, weights=density)
    assert np.mean(draws) == pytest.approx(mean, rel=0.04)
    assert np.var(draws) == pytest.approx(np.average((grid - mean) ** 2, weights=density), rel=0.12)


def draw_from_the_model(rng, units=6, dim=8, utterances=60):
    means = 2.5 * rng.standard_normal((units, 3, 1, dim)) + rng.standard_normal((units, 3, 2, dim))
    weights, matrices, truth = rng.dirichlet(np.full(units, 8)), [], []
    for _ in range(utterances):
        labels = rng.choice(units, 12, p=weights)
        durations = rng.geometric(0.35, (12, 3))
        unit, state = (
            np.repeat(np.repeat(labels, 3), durations.ravel()),
            np.repeat(np.tile(range(3), 12), durations.ravel()),
        )
        matrices.append(means[unit, state, rng.integers(2, size=len(unit))] + rng.standard_normal((len(unit), dim)))
        truth.append(set(np.cumsum(durations.sum(axis=1)).tolist()))
    return matrices, truth


@pytest.mark.parametrize("initial_units", [1, 20])
def test_recovers_the_number_of_units_and_the_boundaries(tmp_path, initial_units):
    matrices, truth = draw_from_the_model(np.random.default_rng(3))
    corpus, pipeline, runner = set_up(tmp_path, matrices)
    settings = {"num_gauss": 2, "landmarks": False, "boundary_prior": 0.35 / 3}  # as the data was drawn
    options = DpOptions(num_rounds=120, start="random", initial_units=initial_units, **settings)
    model = train_dphmm(corpus, pipeline, options, 0, runner)
    assert len(model.units) == 6
    found = runner.run(decode_units, corpus.blocks(), Decoder.build(model, SearchOptions()))[1]
    hits = sum(len(true & set(tokens.starts.tolist())) for true, tokens in zip(truth, found, strict=True))
    assert hits > 0.95 * max(sum(map(len, truth)), sum(len(tokens.labels) for tokens in found))


def test_warns_when_the_truncation_binds(tmp_path, caplog):
    corpus, pipeline, runner = set_up(tmp_path, draw_from_the_model(np.random.default_rng(3), utterances=20)[0])
    model = train_dphmm(
        corpus, pipeline, DpOptions(num_rounds=10, num_gauss=1, max_units=3, landmarks=False), 0, runner
    )
    assert len(model.units) == 3
    assert "truncation binds" in caplog.text
