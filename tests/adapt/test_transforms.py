"""Each transform recovers a known distortion."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg
import soxr
from builders import corpus_of, draw_utterance, float32, int32, one_block, random_model, random_stream
from synthesize import random_words, synthesize

from hmmtok.adapt import linear
from hmmtok.adapt.hlda import learn_projection, splice_pipeline
from hmmtok.adapt.speakers import FEWEST_FRAMES, MAX_DIM, SpeakerFitter, fit_speakers
from hmmtok.adapt.vtln import WARPS, warp_matrices, warp_matrix
from hmmtok.errors import HmmtokError
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.pipeline import affine
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.stats import Posteriors
from hmmtok.hmm.transcripts import compile_networks
from hmmtok.recognise.decoding import DecodeOptions, Language, prepare_decoding

IDENTITY = np.eye(4, 5)


@pytest.fixture(params=["one stream", "two streams"])
def model(request, rng):
    layout = [(4, 0)] if request.param == "one stream" else [(3, 0), (1, 3)]
    streams = [random_stream(rng, dim, [1] * 20, first_column=first, spread=3) for dim, first in layout]
    return random_model(rng, [2] * 10, streams=streams, silence=False)


@pytest.fixture
def distortion(rng):
    return IDENTITY + rng.normal(0, [0.12] * 4 + [0.8], (4, 5))


def inverse_of(transform):
    return np.linalg.inv(np.vstack([transform, np.eye(5)[4]]))[:4]


def fitted(model, features, pdfs, tmp_path, **kinds):
    block = one_block(corpus_of([features], tmp_path))
    return SpeakerFitter(model, **kinds).fit(block, Posteriors.of_alignment(model, pdfs))


def test_outer_products_in_chunks(monkeypatch, rng):
    monkeypatch.setattr(linear, "CHUNK_VALUES", 50)
    weights, vectors = rng.random((23, 2)), rng.standard_normal((23, 4))
    expected = np.einsum("rk,ri,rj->kij", weights, vectors, vectors)
    np.testing.assert_allclose(linear.weighted_outer_products(weights, vectors), expected, atol=1e-4)


def test_the_prior_alone_gives_the_identity(model):
    prior = linear.prior_for_features(model)
    np.testing.assert_allclose(linear.maximise_rows(prior, IDENTITY), IDENTITY, atol=1e-3)


def test_fmllr_undoes_a_distortion_as_far_as_the_data_goes(model, distortion, tmp_path, rng):
    features, pdfs = draw_utterance(model, rng.integers(10, size=6000), rng)
    features, wanted = affine(distortion, features), inverse_of(distortion)
    assert (
        fitted(model, features[: FEWEST_FRAMES - 1], pdfs[: FEWEST_FRAMES - 1], tmp_path, fmllr=True).features is None
    )
    few, all_ = (fitted(model, features[:n], pdfs[:n], tmp_path, fmllr=True).features for n in (FEWEST_FRAMES, None))
    np.testing.assert_allclose(all_, wanted, atol=0.04)
    assert np.linalg.norm(few - IDENTITY) < 0.5 * np.linalg.norm(wanted - IDENTITY)


def test_mllr_moves_the_means_as_far_as_the_data_goes(model, distortion, tmp_path, rng):
    wanted = [distortion[s.columns][:, [*range(4)[s.columns], 4]] for s in model.streams]
    features, pdfs = draw_utterance(model.with_means_moved(wanted), rng.integers(10, size=8000), rng)
    few, all_ = (fitted(model, features[:n], pdfs[:n], tmp_path, mllr=True).means for n in (FEWEST_FRAMES, None))
    for little, much, known in zip(few, all_, wanted, strict=True):
        np.testing.assert_allclose(much, known, atol=0.06)
        assert np.linalg.norm(little - np.eye(*known.shape)) < 0.5 * np.linalg.norm(known - np.eye(*known.shape))


def test_mllr_with_fewer_means_than_dimensions(rng):
    means, targets = rng.standard_normal((2, 2, 6))
    moments = 1000 * np.column_stack([np.ones(2), targets, targets**2 + 1])
    transform = linear.estimate_mllr(means, np.ones((2, 6)), moments, np.zeros(2))
    np.testing.assert_allclose(affine(transform, means), targets, atol=0.01)
    assert abs(transform - np.eye(6, 7)).max() < 5


@pytest.mark.parametrize("value", [0, 5.3, -15.9])
def test_a_constant_feature_stays_where_it_is(value, model, tmp_path, rng):
    model.streams[0].means[:, 1], model.streams[0].variances[:, 1] = value, 1e-6
    features, pdfs = draw_utterance(model, rng.integers(10, size=200), rng)
    features[:, 1] = value
    found = fitted(model, features, pdfs, tmp_path, fmllr=True, mllr=True)
    np.testing.assert_allclose(affine(found.features, features)[:, 1], value, atol=5e-3)
    np.testing.assert_allclose(model.with_means_moved(found.means).streams[0].means[:, 1], value, atol=5e-3)


@pytest.mark.parametrize("kind", ["fmllr", "mllr"])
def test_a_second_pass_recovers_without_transcripts(kind, distortion, runner, tmp_path, rng):
    model = random_model(rng, [2] * 10, 4, 1, spread=2, silence=False)
    speaker = model.with_means_moved([distortion]) if kind == "mllr" else model
    spoken = [draw_utterance(speaker, rng.integers(10, size=100), rng) for _ in range(21)]
    matrices = [affine(distortion, x) if kind == "fmllr" else x for x, _ in spoken]
    corpus = corpus_of([*matrices, matrices[0][:9]], tmp_path, {f"utt{k}": "ann" for k in range(21)})
    truth = np.concatenate([pdfs for _, pdfs in spoken])

    def errors(passes):
        options = DecodeOptions(adapt_passes=passes, **{kind: True})
        decoder, adapted = prepare_decoding(model, corpus, Language(), options, runner)
        return (decoder.alignment(one_block(adapted))[:-9] != truth).mean()

    assert errors(2) < 0.6 * errors(0)


def test_transforms_belong_to_their_speakers(model, distortion, runner, tmp_path, rng):
    matrices = [draw_utterance(model, rng.integers(10, size=400), rng)[0] for _ in range(8)]
    matrices[1::2] = [affine(distortion, x) for x in matrices[1::2]]
    corpus = corpus_of(matrices, tmp_path, {f"utt{k}": ["plain", "odd"][k % 2] for k in range(8)})
    found = fit_speakers(corpus, SpeakerFitter(model, fmllr=True), runner, Decoder.build(model, SearchOptions()))
    np.testing.assert_allclose(found["plain"].features, IDENTITY, atol=0.08)
    wanted = inverse_of(distortion)
    assert np.linalg.norm(found["odd"].features - wanted) < 0.25 * np.linalg.norm(wanted - IDENTITY)


def largest_angle(rows, others):
    return np.degrees(scipy.linalg.subspace_angles(rows.T, others.T).max())


def test_hlda_finds_a_direction_that_differs_only_in_variance(rng):
    unmixing = rng.standard_normal((4, 4))
    mixing = np.linalg.inv(unmixing)
    means = np.outer([-2, 0, 2, 0], mixing[:, 0]) + np.outer([0, 0.02, 0, -0.02], mixing[:, 1] + mixing[:, 2])
    covariances = np.array([mixing * [1, variance, 1, 1] @ mixing.T for variance in (0.1, 5, 0.3, 2)])
    total = covariances.mean(axis=0) + means.T @ means / 4
    assert largest_angle(linear.estimate_lda(covariances.mean(axis=0), total)[:1], unmixing[:1]) < 1
    assert largest_angle(linear.estimate_lda(covariances.mean(axis=0), total)[:2], unmixing[:2]) > 20
    assert largest_angle(linear.estimate_hlda(np.ones(4), covariances, total, 2), unmixing[:2]) < 2


def test_a_square_hlda_makes_every_covariance_diagonal(rng):
    mixing = rng.standard_normal((3, 3))
    covariances = np.array([mixing * rng.uniform(0.1, 3, 3) @ mixing.T for _ in range(6)])
    transform = linear.estimate_hlda(np.ones(6), covariances, covariances.mean(axis=0) + np.diag([1, 2, 3]), 3)
    for covariance in transform @ covariances @ transform.T:
        deviations = np.sqrt(np.diag(covariance))
        np.testing.assert_allclose(covariance / np.outer(deviations, deviations), np.eye(3), atol=0.01)


def test_a_learnt_projection_drops_the_noise(runner, tmp_path, rng):
    stream = random_stream(rng, 5, [1] * 12, spread=3)
    stream.means[:, 2:], stream.variances[:, 2:] = 0, 25
    model = random_model(rng, [2] * 6, streams=[stream], silence=False)
    strings = int32(rng.integers(6, size=(40, 20)))
    corpus = corpus_of([draw_utterance(model, units, rng)[0] for units in strings], tmp_path).with_inputs(strings)
    assert largest_angle(learn_projection(model, corpus, 0, 2, runner).projection, np.eye(2, 5)) < 3
    spliced = learn_projection(model, corpus, 1, 2, runner)
    assert spliced.dim == 2 and abs(spliced.projection.reshape(2, 3, 5)[:, 1, :2]).max() > 0.3
    assert abs(spliced.projection.reshape(2, 3, 5)[:, :, 2:]).max() < 0.05


@pytest.mark.parametrize("kind", ["mfcc", "fbank"])
@pytest.mark.parametrize("warp", [0.9, 1.0, 1.1])
def test_a_warp_moves_a_spectrum_back(kind, warp, rng):
    front = FrontEnd(sample_frequency=16000, feature_type=kind, num_mel_bins=23, num_ceps=13)
    hertz, noise = np.fft.rfftfreq(32000, 1 / 16000), np.fft.rfft(rng.standard_normal(32000))

    def mean_features(stretch):
        gain = np.exp(3 + sum(3 * np.exp(-(((hertz / stretch - peak) / 350) ** 2)) for peak in (700, 1900, 3500)))
        return front.compute([float32(np.fft.irfft(noise * gain))]).mean(axis=0)

    reference, stretched = mean_features(1), mean_features(warp)
    gaps = [np.std((warp_matrix(front, candidate) @ stretched - reference)[1:]) for candidate in WARPS]
    assert WARPS[np.argmin(gaps)] == pytest.approx(warp, abs=0.021)


def test_vtln_finds_how_much_faster_a_recording_was_played(speech, word_model, runner, tmp_path, rng):
    front, said = speech.corpus.front_end, [random_words(rng, 4, 6) for _ in range(6)]
    sounds, factors = [float32(synthesize(words, 0, rng)[0]) for words in said], (0.92, 1.0, 1.08)
    matrices = {
        f"{factor}-{k}": front.compute([soxr.resample(sound, 8000 * factor, 8000)])
        for factor in factors
        for k, sound in enumerate(sounds)
    }
    corpus = corpus_of(matrices, tmp_path, {key: key.split("-")[0] for key in matrices}, front).with_inputs(said * 3)
    found = fit_speakers(compile_networks(corpus, word_model, runner), SpeakerFitter(word_model, vtln=True), runner)
    candidates = np.array(warp_matrices(word_model.pipeline))
    warps = [WARPS[abs(candidates - found[str(factor)].warp).sum(axis=(1, 2)).argmin()] for factor in factors]
    assert warps == pytest.approx(factors, abs=0.021)


def test_limits_are_explained(rng):
    model = random_model(rng, dim=MAX_DIM + 1)
    with pytest.raises(HmmtokError, match="turn them off"):
        SpeakerFitter(model, fmllr=True)
    with pytest.raises(HmmtokError, match="needs to know the filter bank"):
        warp_matrices(model.pipeline)
    with pytest.raises(HmmtokError, match="--hlda-dim=7 exceeds the 6"):
        splice_pipeline(dataclasses.replace(model.pipeline, raw_dim=2), 1, 7, 10)
    with pytest.raises(HmmtokError, match="lower --splice"):
        splice_pipeline(model.pipeline, 20, 40, 300)


@pytest.mark.parametrize("dim", [2, 12])
def test_hlda_of_constant_and_repeated_columns(dim, runner, tmp_path, rng):
    stream = random_stream(rng, 4, [1] * 6, spread=3)
    model = random_model(rng, [2] * 3, streams=[stream], silence=False)
    strings = int32(rng.integers(3, size=(10, 20)))
    matrices = [draw_utterance(model, units, rng)[0] for units in strings]
    for x in matrices:
        x[:, 2], x[:, 3] = 5.3, x[:, 0]
    stream.means[:, 2], stream.means[:, 3] = 5.3, stream.means[:, 0]
    corpus = corpus_of(matrices, tmp_path).with_inputs(strings)
    features = learn_projection(model, corpus, 1, dim, runner).apply(one_block(corpus))
    assert abs(features).max() < 1e4 and (features.std(axis=0)[:2] > 0.5).all()


def test_fmllr_survives_statistics_that_rounding_made_indefinite(rng):
    x = np.column_stack([rng.standard_normal(500), np.full(500, 5.0)])
    stats = linear.RowStats.of(x, np.ones_like(x), x * [0, 1], 500.0)
    stats.quadratic[:, 1, 1] *= 1 - 1e-5
    transform = linear.estimate_fmllr(stats, stats, 0)
    assert np.isfinite(transform).all() and affine(transform, x)[:, 0].std() == pytest.approx(1, abs=0.01)
