import dataclasses

import numpy as np
import pytest
from brute_force import all_paths, joint_log_densities, log_likelihoods, occupancies, total_and_shares
from builders import (
    corpus_of,
    draw_corpus,
    float32,
    int32,
    new_runner,
    one_block,
    random_model,
    random_stream,
    select_units,
    unit_string,
)

from hmmtok.errors import HmmtokError
from hmmtok.hmm.stats import Posteriors, baum_welch
from hmmtok.hmm.update import UpdateOptions, estimate_gaussians, estimate_weights, split_gaussians, tie_codebooks
from hmmtok.train.passes import reestimate

NO_PRIORS = UpdateOptions(variance_floor=1e-3, variance_prior=0, weight_prior=0)
LAYOUTS = {
    "continuous": lambda rng: [random_stream(rng, 4, [2] * 5, spread=3)],
    "state-tied": lambda rng: [random_stream(rng, 4, [3, 4], [0, 0, 1, 1, 1], spread=3)],
    "semi-continuous": lambda rng: [random_stream(rng, 3, [4], [0] * 5, first, spread=4) for first in (0, 3)],
}


@pytest.fixture(params=LAYOUTS)
def truth(request, rng):
    streams = LAYOUTS[request.param](rng)
    # States that share Gaussians can be told apart only by their weights.
    streams = [dataclasses.replace(stream, weights=stream.normalised(stream.weights**2)) for stream in streams]
    return random_model(rng, (2, 3), streams=streams)


def test_statistics_equal_an_enumeration(truth, tmp_path, rng):
    truth = truth.replace(streams=[dataclasses.replace(s, means=s.means / 5) for s in truth.streams])  # within the beam
    units, features = int32([0, 1, 0]), float32(rng.standard_normal((10, truth.pipeline.dim)))
    paths = all_paths(truth, unit_string(truth, units), log_likelihoods(truth, features))
    stats, failures = baum_welch(one_block(corpus_of([features], tmp_path).with_inputs([units])), truth)
    assert not failures and stats["totals"] == pytest.approx([total_and_shares(paths)[0], 10, 1])
    np.testing.assert_allclose(stats["leaves"], [2, 2, 1, 1, 1], atol=2e-3)
    for index, stream in enumerate(truth.streams):
        joint = [joint_log_densities(stream, pdf, features) for pdf in range(5)]
        shares = np.hstack([np.exp(table - np.logaddexp.reduce(table, axis=1, keepdims=True)) for table in joint])
        shares *= occupancies(paths, 5)[:, stream.weight_pdf]
        x, expected = features[:, stream.columns], np.zeros((len(stream.means), 1 + 2 * stream.dim))
        np.add.at(expected, stream.weight_gauss, shares.T @ np.column_stack([np.ones(10), x, x * x]))
        np.testing.assert_allclose(stats[f"counts{index}"], shares.sum(axis=0), atol=2e-3)
        np.testing.assert_allclose(stats[f"moments{index}"], expected, atol=5e-3)


def test_likelihood_never_falls_and_the_parameters_come_back(truth, runner, tmp_path, rng):
    corpus = draw_corpus(truth, rng, tmp_path, 150)
    streams = [
        dataclasses.replace(
            stream,
            means=stream.means + rng.normal(0, 0.6, stream.means.shape),
            variances=2 * stream.variances,
            weights=stream.normalised(stream.weights**0.5),
        )
        for stream in truth.streams
    ]
    model, history = truth.replace(streams=streams, self_loop=(truth.self_loop + 0.6) / 2), []
    for _ in range(8):
        model, likelihood = reestimate(model, corpus, NO_PRIORS, runner)
        history.append(likelihood)
    assert np.diff(history).min() > -1e-5 and history[-1] > reestimate(truth, corpus, NO_PRIORS, runner)[1]
    np.testing.assert_allclose(model.self_loop, truth.self_loop, atol=0.08)
    assert model.occupancy.sum() == pytest.approx(corpus.frames, rel=1e-3)
    for found, known in zip(model.streams, truth.streams, strict=True):
        assert abs(found.means - known.means).mean() < 0.06 and abs(found.weights - known.weights).max() < 0.08
        assert abs(np.log(found.variances / known.variances)).mean() < 0.08


def test_statistics_are_the_same_for_any_order_or_split(truth, runner, tmp_path, rng):
    corpus = draw_corpus(truth, rng, tmp_path, 60)
    blocks = corpus.blocks()
    expected = runner.run(baum_welch, blocks, truth)[0]
    threaded = new_runner(tmp_path, 2).run(baum_welch, blocks[::-1], truth)[0]
    backwards = baum_welch(one_block(corpus.with_items(corpus.items[::-1])), truth)[0]
    assert len(blocks) > 2
    for name, values in expected.items():
        np.testing.assert_array_equal(threaded[name], values)
        np.testing.assert_allclose(backwards[name], values, rtol=1e-9, atol=1e-7)


def test_unused_states_keep_their_parameters_and_short_utterances_are_skipped(runner, tmp_path, rng, caplog):
    model = random_model(rng, (2, 3))
    corpus = corpus_of([rng.standard_normal((frames, 3)) for frames in (80, 2)], tmp_path)
    updated, likelihood = reestimate(model, corpus.with_inputs([int32([0]), int32([1])]), NO_PRIORS, runner)
    assert np.isfinite(likelihood) and "utt1 (its 2 frames are fewer than the 3" in caplog.text
    assert updated.self_loop[2:].tolist() == model.self_loop[2:].tolist() and updated.occupancy[2:].tolist() == [0] * 3
    for name in ("means", "variances", "weights"):
        new, old = getattr(updated.streams[0], name), getattr(model.streams[0], name)
        assert (new[4:] == old[4:]).all() and (new[:4] != old[:4]).any()
    with pytest.raises(HmmtokError, match="no utterance fits"):
        reestimate(model, corpus.with_inputs([None, int32([1])]), NO_PRIORS, runner)


def test_constant_columns_and_digital_silence_meet_the_floor(runner, tmp_path, rng):
    features = np.column_stack([np.full(200, 1000), np.append(np.zeros(100), rng.normal(9, 1, 100))])
    stream = dataclasses.replace(random_stream(rng, 2, [1, 1]), means=np.array([[1000, 2], [1000, 7.0]]))
    model, corpus = (
        random_model(rng, (1, 1), streams=[stream]),
        corpus_of([features], tmp_path).with_inputs([int32([0, 1])]),
    )
    for _ in range(6):
        model, likelihood = reestimate(model, corpus, NO_PRIORS, runner)
    variances = model.streams[0].variances
    assert np.isfinite(likelihood) and (variances[:, 0] > 0).all()
    assert variances[0, 1] == pytest.approx(1e-3 * features[:, 1].var(), rel=1e-3)


def test_priors_pull_towards_the_pool(rng):
    moments = np.array([[10, 0, 10], [30, 0, 150], [0, 0, 0.0]])
    variances = estimate_gaussians(moments, UpdateOptions(variance_floor=1e-3, variance_prior=10))[1]
    typical = (1**10 * 5**30) ** (1 / 40)  # the geometric mean over frames
    np.testing.assert_allclose(variances.ravel(), [(10 + 10 * typical) / 20, (150 + 10 * typical) / 40, 4])
    weights = estimate_weights(random_stream(rng, 1, [2], [0, 0]), np.array([10, 0, 10, 20.0]), 10)
    np.testing.assert_allclose(weights, [15 / 20, 5 / 20, 15 / 40, 25 / 40])


def test_an_alignment_counts_its_departures(rng):
    found = Posteriors.of_alignment(random_model(rng, [3]), int32([0, 0, 2, -1, 2, 2, 0]))
    assert found.frames.tolist() == [0, 1, 2, 4, 5, 6] and found.leaves.tolist() == [2, 0, 2]


@pytest.mark.parametrize("pdf_codebook", [None, [1, 0, 1, 2]])
def test_splitting_takes_the_heaviest_and_keeps_each_mean(pdf_codebook, rng):
    stream = random_stream(rng, 3, [3, 2, 2], pdf_codebook)
    split = split_gaussians(stream, np.array([4, 9, 1]), 1, rng)
    assert np.diff(split.codebook_start).tolist() == [4, 4, 2]
    np.testing.assert_allclose(split.pdf_moments()[:, :4], stream.pdf_moments()[:, :4])
    np.testing.assert_allclose(split.sum_by_pdf(split.counts), stream.sum_by_pdf(stream.counts))
    heaviest = np.bincount(stream.weight_gauss, stream.counts)[:3].argmax()
    np.testing.assert_allclose(split.means[heaviest : heaviest + 2].mean(axis=0), stream.means[heaviest])
    assert len(split_gaussians(stream, np.full(3, 9), 100, rng).means) == 7


def test_tying_keeps_each_state_close_to_what_it_was(rng):
    stream = random_stream(rng, 3, [1, 2, 3, 2], spread=30)
    tied = tie_codebooks(stream, np.array([1, 0, 1, 0]))
    assert np.diff(tied.codebook_start).tolist() == [4, 4] and tied.weights.min() > 0
    before, after = (log_likelihoods(random_model(rng, [4], streams=[s]), stream.means) for s in (stream, tied))
    np.testing.assert_allclose(after.max(axis=1), before.max(axis=1), atol=0.3)
    np.testing.assert_array_equal(after.argmax(axis=1), before.argmax(axis=1))


def test_selected_units_score_as_before(truth, rng):
    features = float32(rng.standard_normal((5, truth.pipeline.dim)))
    chosen = select_units(truth, int32([1, 1, 0]))
    expected = log_likelihoods(truth, features)[:, [2, 3, 4, 2, 3, 4, 0, 1]]
    np.testing.assert_allclose(chosen.mixtures.score(features)[:, :8], expected, rtol=1e-5)
