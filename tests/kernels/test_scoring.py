import dataclasses

import numpy as np
import pytest
from brute_force import joint_log_densities, log_likelihoods
from builders import draw_frames, float32, int32, random_model, random_stream

from hmmtok.simd import kernels

pytestmark = pytest.mark.usefixtures("simd")

LAYOUTS = {
    "single": lambda rng: [random_stream(rng, 1, [1] * 6)],
    "ragged": lambda rng: [random_stream(rng, 39, [1, 2, 3, 7, 15, 70])],
    "state-tied": lambda rng: [random_stream(rng, 4, [9, 1, 130], [2, 0, 0, 1, 2, 2])],
    "top-n": lambda rng: [random_stream(rng, 5, [40, 3], [0, 0, 1, 0, 1, 0], top_n=3)],
    "top-32": lambda rng: [random_stream(rng, 2, [33], [0] * 6, top_n=32)],
    "streams": lambda rng: [
        random_stream(rng, 3, [17], [0] * 6, top_n=1),
        random_stream(rng, 1, [2] * 6, first_column=3),
        random_stream(rng, 2, [64], [0] * 6, first_column=4, top_n=4),
    ],
}


@pytest.fixture(params=LAYOUTS)
def model(request, rng):
    return random_model(rng, (2, 1, 3), streams=LAYOUTS[request.param](rng))


@pytest.mark.parametrize("frames", [1, 15, 16, 17, 50])
def test_scores(model, frames, rng):
    features, bonus = float32(rng.standard_normal((frames, model.pipeline.dim))), float32(rng.random(frames))
    expected = log_likelihoods(model, features)
    table = model.mixtures.score(features)
    assert table.shape == (frames, 16) and (table[:, 6:] < -1e29).all()
    np.testing.assert_allclose(table[:, :6], expected, rtol=1e-5, atol=1e-4)
    expected[:, :2] += bonus[:, None]
    np.testing.assert_allclose(model.mixtures.score(features, bonus)[:, :6], expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("num_pdfs", [1, 15, 16, 17, 70])
def test_any_number_of_pdfs(num_pdfs, rng):
    model, features = random_model(rng, [num_pdfs], dim=2, num_gauss=3), float32(rng.standard_normal((21, 2)))
    np.testing.assert_allclose(model.mixtures.score(features)[:, :num_pdfs], log_likelihoods(model, features), 1e-5)


def test_far_frames_and_zero_weights_stay_finite(rng):
    stream = random_stream(rng, 2, [2, 2])
    stream = dataclasses.replace(stream, weights=np.array([0, 1.0, 1.0, 0]), variances=np.full((4, 2), 1e-6))
    model = random_model(rng, [2], streams=[stream])
    features = float32([*stream.means, [1e6, -1e6]])
    table = model.mixtures.score(features)[:, :2]
    assert np.isfinite(table).all()
    chosen = [1, 2, 4, 4], [0, 1, 0, 1]
    np.testing.assert_allclose(table[chosen], log_likelihoods(model, features)[chosen], rtol=1e-3)
    assert table[0, 0] < table[1, 0] - 20  # on the mean of a Gaussian that has no weight


def test_a_large_offset_costs_no_precision(rng):
    stream = random_stream(rng, 13, [4, 4])
    model = random_model(rng, [2], streams=[dataclasses.replace(stream, means=stream.means + 1000)])
    features = float32(1000 + rng.standard_normal((20, 13)))
    np.testing.assert_allclose(model.mixtures.score(features)[:, :2], log_likelihoods(model, features), atol=0.01)


@pytest.mark.parametrize("frames", [1, 16, 37])
def test_selection_is_exact_near_the_best_and_coarse_elsewhere(frames, rng):
    stream = random_stream(rng, 5, [4] * 40)
    centres = np.repeat(4 * rng.standard_normal((40, 5)), 4, axis=0)
    model = random_model(rng, [2, 38], streams=[dataclasses.replace(stream, means=stream.means + centres)])
    features, bonus = draw_frames(model, np.arange(frames) // 9 + 5, rng), float32(rng.random(frames))
    exact = model.mixtures.score(features, bonus)[:, :40]
    coarse = model.coarse_mixtures.score(features, bonus)[:, :40]
    table = model.mixtures.score(features, bonus, model.coarse_mixtures, 3.0)[:, :40]
    near = (coarse > coarse.max(axis=1, keepdims=True) - 2.95) | model.is_silence
    np.testing.assert_allclose(table[near], exact[near], rtol=1e-5)
    is_exact = np.isclose(table, exact, rtol=1e-5)
    assert (is_exact | np.isclose(table, coarse, atol=0.03, rtol=1e-3)).all() and is_exact.mean() < 0.5
    np.testing.assert_allclose(model.mixtures.score(features, bonus, model.coarse_mixtures, np.inf)[:, :40], exact)


def shares_of(stream, pdf, frame):
    joint = joint_log_densities(stream, pdf, frame[None])[0]
    return np.exp(joint - np.logaddexp.reduce(joint))


@pytest.mark.parametrize("smallest", [0, 0.05])
def test_components_share_out_posteriors(model, smallest, rng):
    features = float32(rng.standard_normal((35, model.pipeline.dim)))
    frames, pdfs = np.divmod(int32(rng.choice(35 * 6, 40, replace=False)), 6)  # in no order of time
    posteriors = rng.random(40)
    found = model.mixtures.components(features, frames, pdfs, posteriors, smallest)
    for stream, (at, gaussians, entries, weights) in zip(model.streams, found, strict=True):
        expected, table = np.zeros((2, 35, len(stream.weights)))
        for frame, pdf, posterior in zip(frames, pdfs, posteriors, strict=True):
            expected[frame, stream.weight_pdf == pdf] = posterior * shares_of(stream, pdf, features[frame])
        np.add.at(table, (at, entries), weights)
        np.testing.assert_allclose(table, expected * (expected > smallest), atol=1e-4)
        np.testing.assert_array_equal(gaussians, stream.weight_gauss[entries])


def test_components_are_drawn_in_proportion(model, rng):
    features, count = float32(rng.standard_normal((20, model.pipeline.dim))), 2000
    uniforms = rng.permuted(np.tile((np.arange(count)[:, None] + 0.5) / count, len(model.streams)), axis=0)
    frames, pdfs = int32([3] * count), int32([5] * count)
    found = model.mixtures.components(features, frames, pdfs, np.full(count, 0.5), 0.9, np.ascontiguousarray(uniforms))
    for stream, (_, _, entries, weights) in zip(model.streams, found, strict=True):
        assert weights.tolist() == [0.5] * count
        drawn = np.bincount(entries, minlength=len(stream.weights))[stream.weight_pdf == 5]
        np.testing.assert_allclose(drawn / count, shares_of(stream, 5, features[3]), atol=1.1 / count)


def test_no_entries_give_no_components(model):
    features = np.zeros((1, model.pipeline.dim), np.float32)
    found = model.mixtures.components(features, int32([]), int32([]), np.empty(0), 0)
    assert [[len(column) for column in columns] for columns in found] == [[0] * 4] * len(model.streams)


def test_an_unknown_instruction_set_changes_nothing(simd):
    assert not kernels.select_simd("mmx")
    assert kernels.simd_name() == simd
