"""Segments, k-means, the segmental GMM, merging and voices recover what was planted."""

import dataclasses

import numpy as np
import pytest
from builders import corpus_of, float32, int32, one_block, plain_pipeline, random_model, select_units
from sklearn.metrics import adjusted_rand_score

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import SpeakerTransform
from hmmtok.hmm.mixtures import starts_of
from hmmtok.simd import kernels
from hmmtok.train.kmeans import CHUNK, nearest, split_kmeans
from hmmtok.train.merge import merge_units
from hmmtok.train.segment import SegmentOptions, merge_segments, segment
from hmmtok.train.sgmm import Segments, Sgmm, SgmmOptions, cluster_segments, train_sgmm
from hmmtok.train.speaker_clusters import AUTOMATIC, attach_speaker_clusters, cluster_speakers

STEPS = SegmentOptions(segment_cost=0.5, max_frames=50, min_frames=3, merge_distance=0.05)


def times(length):
    return np.vander(np.linspace(0, 1, length), 3, increasing=True)


def test_segments_fall_on_steps_whatever_the_columns_scales(runner, tmp_path, rng):
    lengths = [rng.integers(4, 20, 12) for _ in range(5)]
    matrices = [np.repeat(rng.standard_normal((12, 8)), own, axis=0) for own in lengths]
    matrices = [(x + rng.normal(0, 0.1, x.shape)) * 10.0 ** np.arange(-3, 5) for x in matrices]
    found = segment(corpus_of([*matrices, matrices[0][:1]], tmp_path), plain_pipeline(8), STEPS, runner)
    assert [np.diff(bounds).tolist() for bounds in found] == [*(own.tolist() for own in lengths), [1]]


def test_short_segments_join_their_closer_neighbour_and_like_ones_join_each_other():
    lengths = [5, 2, 5, 4, 4, 4, 1]
    features = np.repeat([0, 9, 10, 20, 20.1, 20, 30], lengths)[:, None]
    assert merge_segments(features, starts_of(lengths), STEPS).tolist() == [0, 5, 12, 25]
    assert merge_segments(np.zeros((9, 1)), np.arange(10), STEPS).tolist() == [0, 9]


def test_nearest_across_chunks(rng):
    points, centres = float32(rng.standard_normal((CHUNK + 9, 3))), rng.standard_normal((7, 3))
    assert (nearest(points, centres) == np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1)).all()


@pytest.mark.parametrize("count", [1, 2, 7, 20])
def test_kmeans_finds_separate_clusters(count, rng):
    centres, labels = 10 * rng.standard_normal((count, 12)), rng.integers(count, size=1500)
    points = float32(centres[labels] + rng.standard_normal((1500, 12)))
    found = split_kmeans(points, count, rng)
    assert len(found) == count and adjusted_rand_score(labels, nearest(points, found)) > 0.9


def test_kmeans_weighs_points_and_gives_no_more_centres_than_there_are_values(rng):
    points = float32([[0], [1], [1], [10]])
    assert sorted(split_kmeans(points, 2, rng, np.array([6, 1, 1, 2])).ravel()) == [0.25, 10]
    assert sorted(split_kmeans(points, 9, rng).ravel()) == [0, 1, 10]


def test_the_distance_between_segments_is_the_area_between_their_curves(rng):
    curves = rng.standard_normal((2, 3, 4))
    features = float32(np.vstack([times(7) @ curves[0], times(20) @ curves[1]]))
    segments = Segments(*kernels.segment_moments(features, int32([0, 7, 27])))
    np.testing.assert_allclose(segments.curves(), curves, atol=1e-3)
    area = np.square(times(100_000) @ (curves[0] - curves[1])).sum(axis=1).mean()
    assert np.square(np.diff(segments.points(), axis=0)).sum() == pytest.approx(area, rel=1e-3)


def test_one_or_two_frames_give_a_tame_curve():
    curves = Segments(*kernels.segment_moments(float32([[5], [2], [4]]), int32([0, 1, 3]))).curves()
    np.testing.assert_allclose((times(2) @ curves)[..., 0], [[5, 5], [2, 4]], atol=0.01)
    assert abs(curves).max() < 5.01


def test_a_segments_likelihood_is_that_of_its_frames(rng):
    sgmm = Sgmm(rng.standard_normal((3, 3, 2)), rng.uniform(0.5, 2, (3, 2)), np.array([0.2, 0.3, 0.5]))
    features, variances = float32(rng.standard_normal((9, 2))), sgmm.variances[:, None]
    each = (features - times(9) @ sgmm.curves) ** 2 / variances + np.log(2 * np.pi * variances)
    found = Segments(*kernels.segment_moments(features, int32([0, 9]))).log_likelihoods(sgmm)
    np.testing.assert_allclose(found[0], np.log(sgmm.weights) - 0.5 * each.sum(axis=(1, 2)))


@pytest.fixture
def planted(tmp_path, rng):
    """An SGMM, a corpus drawn from it, its boundaries and its labels."""
    sgmm = Sgmm(rng.normal(0, 2, (4, 3, 5)), rng.uniform(0.2, 1, (4, 5)), np.array([0.1, 0.2, 0.3, 0.4]))
    labels, lengths = rng.choice(4, (40, 30), p=sgmm.weights), rng.integers(4, 15, (40, 30))
    matrices = [
        np.vstack(
            [rng.normal(times(n) @ sgmm.curves[k], np.sqrt(sgmm.variances[k])) for k, n in zip(*row, strict=True)]
        )
        for row in zip(labels, lengths, strict=True)
    ]
    return sgmm, corpus_of(matrices, tmp_path), [starts_of(row) for row in lengths], labels.ravel()


def test_the_sgmm_comes_back(planted, runner):
    truth, corpus, bounds, labels = planted
    sgmm, tokens = train_sgmm(
        corpus.with_inputs(bounds), plain_pipeline(5), SgmmOptions(num_units=5, sgmm_iters=3), 0, runner
    )
    assert adjusted_rand_score(labels, np.concatenate([own.labels for own in tokens])) == 1
    order = np.argsort(sgmm.weights)
    np.testing.assert_allclose(sgmm.weights[order], truth.weights, atol=0.04)
    np.testing.assert_allclose(times(9) @ sgmm.curves[order], times(9) @ truth.curves, atol=0.2)
    np.testing.assert_allclose(sgmm.variances[order], truth.variances, rtol=0.15)


def test_little_speech_gives_few_clusters_or_a_clear_refusal(planted, runner):
    _, corpus, bounds, _ = planted
    one, options = corpus.with_items(corpus.items[:1]), SgmmOptions(num_units=100)
    model, strings = cluster_segments(one, bounds[:1], plain_pipeline(5), options, 0, runner)
    assert model.units == strings.units == ["sil", "u0", "u1", "u2"]
    with pytest.raises(HmmtokError, match="only 6 segments of speech"):
        cluster_segments(one, [bounds[0][::5]], plain_pipeline(5), options, 0, runner)


def test_units_that_sound_alike_merge_but_never_with_silence(rng):
    sounds = int32([0, 1, 2, 0, 1, 3, 2, 1])
    model = select_units(random_model(rng, [3] * 4, dim=6, spread=3), sounds).replace(units=["sil", *"abcdefg"])
    model.streams[0].means[:] += rng.normal(0, 0.1, model.streams[0].means.shape)
    strings = list(rng.integers(8, size=(10, 80)))
    assert merge_units(model, strings, 5).tolist() == [0, 1, 2, 3, 1, 5, 2, 1]
    assert merge_units(model, strings, 8).tolist() == list(range(8))
    assert merge_units(model, strings, 1).tolist() == [0] + [1] * 7


def test_among_equal_sounds_those_with_the_same_neighbours_merge(rng):
    model = select_units(random_model(rng, [3] * 4, dim=6, spread=9), int32([0, 1, 1, 1, 2, 3]))
    strings = [np.array([4, 1, 4, 3, 4, 5, 2, 5] * 20)]
    assert merge_units(model.replace(units=["sil", *"abcde"]), strings, 5).tolist() == [0, 1, 2, 1, 4, 5]


def test_voices_are_found_again_when_decoding(runner, tmp_path, rng):
    sounds, labels = rng.normal(0, 3, (3, 6)), np.arange(30) % 3
    corpus = corpus_of([rng.normal(sounds[k], 1 + k, (150, 6)) for k in labels], tmp_path)
    grouped, speaker_clusters = cluster_speakers(corpus, plain_pipeline(6), 3, 0, runner)
    assert adjusted_rand_score(labels, [item.speaker for item in grouped.items]) == 1
    transforms = {voice: SpeakerTransform(features=float32(rng.random((6, 7)))) for voice in "02"}
    expected = plain_pipeline(6).apply(one_block(grouped.transformed(transforms)))
    np.testing.assert_allclose(
        attach_speaker_clusters(plain_pipeline(6), speaker_clusters, transforms).apply(one_block(corpus)),
        expected,
        1e-5,
    )
    brief = dataclasses.replace(plain_pipeline(6), frame_shift=0.001)
    assert cluster_speakers(corpus, brief, AUTOMATIC, 0, runner)[1] is None
