"""HMMs on a map, against the update equations written out and against data with a known layout."""

import itertools

import numpy as np
import pytest
from builders import corpus_of, float32, int32, new_runner, one_block, plain_pipeline, random_model

from hmmtok.errors import HmmtokError
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.model_file import load_model
from hmmtok.hmm.update import UpdateOptions
from hmmtok.io.kaldi.tables import write_matrices
from hmmtok.simd import kernels
from hmmtok.train.som import schedule as som
from hmmtok.train.som.epoch import compete, share_within_states, unit_shares, update_durations, update_emissions
from hmmtok.train.som.grid import in_blocks, neighbourhood, positions, shrinking
from hmmtok.train.som.schedule import SomOptions, train_som


def sheet(seed=0, utterances=30):
    """Segments of 8 frames, each about a point of a square that lies in three dimensions."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-1, 1, (utterances, 20, 2)) @ np.array([[6, 0, 2], [0, 6, -2]])
    return [own.repeat(8, axis=0) + 0.3 * rng.standard_normal((160, 3)) for own in centres]


def trained(tmp_path, matrices=None, seed=0, jobs=1, **options):
    corpus = corpus_of(sheet() if matrices is None else matrices, tmp_path)
    options = SomOptions(**{"map_shape": "6x5", "num_rounds": 8, **options})
    return train_som(corpus, plain_pipeline(corpus.dim), options, seed, new_runner(tmp_path, jobs))


def neighbours_against_all_pairs(model):
    """The ratio of their mean distances."""
    centres = model.streams[0].collapsed().means.reshape(len(model.units), -1, model.pipeline.dim).mean(axis=1)
    places = positions(model.info["map"])
    steps = np.abs(places[:, None] - places).sum(axis=2)
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    return distances[steps == 1].mean() / distances[steps > 0].mean()


@pytest.mark.parametrize("start", ["vectors", "random"])
def test_the_map_is_ordered(tmp_path, start):
    model = trained(tmp_path, map_start=start, num_rounds=16)
    assert model.units == [f"u{k}" for k in range(30)] and np.diff(model.unit_start).tolist() == [3] * 30
    assert neighbours_against_all_pairs(model) < 0.45
    assert model.info["history"][-1]["likelihood"] > model.info["history"][0]["likelihood"]


def test_without_a_neighbourhood_it_is_not(tmp_path):
    assert neighbours_against_all_pairs(trained(tmp_path, map_start="random", first_radius=0, last_radius=0)) > 0.8


def test_neighbourhoods_are_gaussian_and_shrink():
    places = positions((3, 4))
    expected = np.exp(-np.square(places[:, None] - places).sum(axis=2) / (2 * 1.5**2))
    np.testing.assert_allclose(neighbourhood((3, 4), 1.5), expected)
    assert (neighbourhood((3, 4), 0) == np.eye(12)).all()
    assert shrinking(3, 0, 3) == pytest.approx([3, 1, 0]) and shrinking(3, 0.5, 1) == pytest.approx([0.5])


def test_a_large_map_is_cut_into_blocks():
    cut = in_blocks(np.arange(24)[:, None], (2, 2), (2, 3)).reshape(4, 6)
    assert cut[1].tolist() == [3, 4, 5, 9, 10, 11] and cut[2].tolist() == [12, 13, 14, 18, 19, 20]


def best_cut(scores, self_loop):
    """The state of each frame, by trying every way to cut a segment."""
    length, count = scores.shape
    paths = (
        np.searchsorted(cuts, np.arange(length), "right")
        for cuts in itertools.combinations(range(1, length), count - 1)
    )
    return max(paths, key=lambda path: scores[np.arange(length), path].sum() + np.log(self_loop[path]).sum())


@pytest.mark.parametrize("states", [1, 3])
def test_an_epoch_follows_the_equations(tmp_path, states):
    rng = np.random.default_rng(states)
    model = random_model(rng, [states] * 4, num_gauss=3, silence=False)
    corpus = corpus_of([rng.standard_normal((40, 3)) for _ in range(2)], tmp_path)
    block, decoder = one_block(corpus), Decoder.build(model, SearchOptions(exact=True))
    outer, inner = unit_shares(model, (2, 2), 1.2), neighbourhood((1, 3), 0.6)
    stats, strings = compete(block, decoder, outer, False)
    moments = share_within_states(stats["moments"], 4 * states, inner)
    bare = UpdateOptions(variance_prior=0, variance_floor=1e-6)
    updated = update_durations(update_emissions(model, moments, stats["won"], bare), stats)

    old, frames = model.streams[0], block.read().astype(float)
    terms = (frames[:, None] - old.means) ** 2 / old.variances + np.log(2 * np.pi * old.variances)
    densities = -0.5 * terms.sum(axis=2).reshape(80, 4, states, 3)
    scores = np.log((np.exp(densities) * old.weights.reshape(4, states, 3)).sum(axis=3))
    shares, segments = np.zeros((80, 4, states, 3)), np.zeros(4)
    for offset, tokens, seen in zip((0, 40), strings, decoder.observations(block), strict=True):
        assert tokens.per_frame().tolist() == decoder.best_path(seen).units.per_frame().tolist()
        for winner, first, end in zip(tokens.labels, tokens.starts + offset, tokens.starts[1:] + offset, strict=False):
            segments += outer[winner]
            for node in range(4):
                path = best_cut(scores[first:end, node], model.self_loop.reshape(4, states)[node])
                for t, state in enumerate(path, first):
                    shares[t, node, state] = outer[winner, node] * inner[densities[t, node, state].argmax()]
    totals, new = shares.sum(axis=0), updated.streams[0]
    means = shares.reshape(80, -1).T @ frames / totals.reshape(-1, 1)
    variances = shares.reshape(80, -1).T @ frames**2 / totals.reshape(-1, 1) - means**2
    np.testing.assert_allclose(new.means, means, atol=1e-5)
    np.testing.assert_allclose(new.variances, variances, atol=1e-5)
    np.testing.assert_allclose(new.weights, (totals / totals.sum(axis=2, keepdims=True)).ravel(), atol=1e-5)
    assert updated.occupancy.sum() == pytest.approx(80)


def test_durations_are_learnt_late_and_match_the_data(tmp_path):
    rng = np.random.default_rng(0)
    centres = np.array([[0, 0], [20, 0], [10, 0], [30, 0.0]])
    cycle = np.tile(centres.repeat([8, 5, 10, 12], axis=0), (5, 1))
    data = [cycle + rng.standard_normal(cycle.shape) for _ in range(4)]
    options = {"map_shape": "4x1", "state_shape": "1x1", "num_states": 1, "last_radius": 0}
    fixed, learnt = trained(tmp_path, data, transition_rounds=0, **options), trained(tmp_path, data, **options)
    assert not fixed.lms and (fixed.self_loop == 0.5).all()
    order = [np.linalg.norm(learnt.streams[0].means - centre, axis=1).argmin() for centre in centres]
    assert 1 / (1 - learnt.self_loop[order]) == pytest.approx([8, 5, 10, 12], rel=0.02)
    assert Decoder.build(learnt, SearchOptions()).space.bigram.argmax(axis=1)[order].tolist() == [*order[1:], order[0]]


def test_split_states_learn_the_order_within_segments(tmp_path):
    rng = np.random.default_rng(0)
    ramps = [np.column_stack([np.full(9, 20.0 * (k % 2)), np.repeat([-2.0, 0, 2], 3)]) for k in range(20)]
    data = [np.concatenate(ramps) + 0.3 * rng.standard_normal((180, 2)) for _ in range(4)]
    means = trained(tmp_path, data, map_shape="2x1", state_shape="1x1", last_radius=0).streams[0].means
    np.testing.assert_allclose(means[:, 1], [-2, 0, 2] * 2, atol=0.2)


def test_silence_is_one_unit_off_the_map(tmp_path):
    rng, pause = np.random.default_rng(0), np.array([-40, 0, 0])
    data = [np.vstack([pause + rng.standard_normal((40, 3)), own * [0.1, 1, 1]]) for own in sheet(utterances=10)]
    corpus = corpus_of(data, tmp_path)
    pipeline = FeaturePipeline.for_corpus(corpus, PipelineOptions(delta_order=0))
    with_it, without = (
        train_som(corpus, pipeline, SomOptions(map_shape="3x2", silence_unit=wanted), 0, new_runner(tmp_path))
        for wanted in (True, False)
    )
    assert with_it.units[6:] == ["sil"] and with_it.occupancy[with_it.is_silence].sum() == pytest.approx(400, abs=10)
    assert len(without.units) == 6 and without.silence is None


def test_threads_and_interruptions_change_nothing(tmp_path, monkeypatch):
    expected = trained(tmp_path, map_start="random").streams[0].means
    assert (trained(tmp_path, map_start="random", jobs=2).streams[0].means == expected).all()
    assert (trained(tmp_path, map_start="random", seed=1).streams[0].means != expected).any()
    corpus, runner, epochs = corpus_of(sheet(), tmp_path), new_runner(tmp_path), []
    options = SomOptions(map_shape="6x5", num_rounds=8, map_start="random")

    def stop_once(*args):
        epochs.append(args)
        if len(epochs) == 5:
            raise KeyboardInterrupt
        return unit_shares(*args)

    monkeypatch.setattr(som, "unit_shares", stop_once)
    runner.workspace.resume()
    with pytest.raises(KeyboardInterrupt):
        train_som(corpus, plain_pipeline(3), options, 0, runner)
    runner.workspace = type(runner.workspace)(runner.workspace.path)
    runner.workspace.resume()
    assert (train_som(corpus, plain_pipeline(3), options, 0, runner).streams[0].means == expected).all()
    assert len(epochs) == 9


@pytest.mark.parametrize("data", [[np.ones((200, 2))], [np.arange(200.0)[:, None]], [*sheet(0, 2), np.ones((2, 3))]])
@pytest.mark.parametrize("rounds", [1, 4])
def test_odd_data_gives_a_finite_model(tmp_path, data, rounds, caplog):
    model = trained(tmp_path, data, num_rounds=rounds)
    assert model.num_pdfs == 90 and np.isfinite(model.streams[0].means).all() and (model.streams[0].variances > 0).all()
    assert ("utt2 (its 2 frames" in caplog.text) == (len(data) == 3)


def test_too_little_speech_is_refused(tmp_path):
    with pytest.raises(HmmtokError, match="50 frames of speech are too few for a map of 120"):
        trained(tmp_path, [sheet()[0][:50]])


@pytest.mark.parametrize(
    "wrong",
    [{"bounds": int32([0, 5])}, {"winners": int32([1])}, {"scores": float32([[0]])}, {"gauss_start": int32([0, 2])}],
)
def test_the_kernel_checks_its_arguments(wrong):
    table, half, whole = float32(np.ones((4, 1))), float32([-0.7]), int32([0, 1])
    good = {"features": table, "scores": table, "densities": table, "bounds": int32([0, 4]), "winners": int32([0])}
    good |= {"shares": np.eye(1), "unit_start": whole, "gauss_start": whole, "self_loop": half, "leave": half}
    kernels.share_segments(**good, moments=(moments := np.zeros((1, 3))))
    assert moments.tolist() == [[4, 4, 4]]
    with pytest.raises(ValueError):
        kernels.share_segments(**good | wrong, moments=moments)


def test_the_command(cli):
    with write_matrices("ark:feats.ark") as write:
        for number, matrix in enumerate(sheet(utterances=12)):
            write(f"utt{number}", float32(matrix))
    common = ("train-som", "--config=paper-som", "--map-shape=3x2", "--state-shape=2x1", "--num-rounds=2")
    cli(*common, "ark:feats.ark", "som.mdl")
    cli(*common, "--cmd=hmmtok run-jobs", "--nj=2", "ark:feats.ark", "jobs.mdl")
    model = load_model("som.mdl")
    assert model.info["map"] == [3, 2] and model.num_gauss == 6 * 3 * 2 and len(model.info["history"]) == 2
    assert (load_model("jobs.mdl").streams[0].means == model.streams[0].means).all()
    assert len(cli("decode", "som.mdl", "ark:feats.ark", "ark,t:-").out.splitlines()) == 12
    for flag, cause in [("--map-shape=9", "such as"), ("--map-shape=1x1", "one node"), ("--state-shape=9x9", "limit")]:
        assert cause in cli.fails("train-som", flag, "ark:feats.ark", "bad.mdl")
