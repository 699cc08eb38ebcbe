import dataclasses
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from builders import draw_corpus, random_model, random_stream

from hmmtok.adapt.plsa import FACTORS, Factors, divergence, fit, normalised
from hmmtok.adapt.plsa_file import as_table, factorise
from hmmtok.adapt.plsa_weights import PlsaOptions, adapt_weights, count_in_folds, held_out_share
from hmmtok.hmm.model_file import load_model, save_model, tokenizer_id
from hmmtok.hmm.stats import baum_welch

SUBSETS = [names for size in (1, 2, 3) for names in combinations(FACTORS, size)]
STATES = (2, 3, 3, 3)


@pytest.fixture
def model(rng):
    shared = [0] * sum(STATES)
    streams = [random_stream(rng, 2, [12], shared, first, spread=4) for first in (0, 2)]
    return random_model(rng, STATES, streams=streams)


def with_weights(model, rng):
    """Another speaker: the same Gaussians, used very differently."""
    tables = (rng.dirichlet(np.full(12, 0.3), model.num_pdfs).ravel() + 1e-4 for _ in model.streams)
    pairs = zip(model.streams, tables, strict=True)
    return model.replace(streams=[dataclasses.replace(one, weights=one.normalised(table)) for one, table in pairs])


def distance(model, other):
    return sum(abs(a.weights - b.weights).sum() for a, b in zip(model.streams, other.streams, strict=True))


@pytest.mark.parametrize("free", SUBSETS, ids=",".join)
def test_the_divergence_never_rises_and_other_factors_stay(rng, free):
    counts, start = rng.poisson(rng.gamma(0.5, 4, (15, 9))).astype(float), Factors.random((15, 9), 4, rng)
    steps = [start]
    for _ in range(25):
        steps.append(fit(counts, steps[-1], 1, free))
    values = [divergence(counts, step) for step in steps]
    assert all(after <= before + 1e-9 for before, after in pairwise(values)) and values[-1] < values[0]
    for name in FACTORS:
        assert np.array_equal(getattr(steps[-1], name), getattr(start, name)) == (name not in free)
        assert np.allclose(getattr(steps[-1], name).sum(axis=0), 1)


def test_planted_factors_are_recovered(rng):
    # Each class has rows and columns of its own, which makes the factorisation unique.
    u, v = (normalised(np.vstack([3 * np.eye(3), rng.random((size, 3))])) for size in (12, 8))
    planted = Factors(u, np.array([0.2, 0.3, 0.5]), v)
    found = fit(1e6 * planted.joint, Factors.random(planted.joint.shape, 3, rng), 5000)
    order = np.argsort(found.sigma)
    for name in FACTORS:
        assert np.allclose(getattr(found, name)[..., order], getattr(planted, name), atol=0.01)


def test_the_folds_add_up_to_baum_welchs_counts(model, rng, runner, tmp_path):
    blocks = draw_corpus(model, rng, tmp_path, 5).blocks()
    folds, whole = (runner.run(task, blocks, model)[0] for task in (count_in_folds, baum_welch))
    assert np.allclose(folds["counts1"].sum(axis=0), whole["counts1"])


@pytest.mark.parametrize(
    "settings", [{}, {"rebuild": "ratio"}, {"prior": 0, "interpolate": 1}, {"method": "reestimate"}]
)
def test_weights_move_to_the_new_speakers(model, rng, runner, tmp_path, settings):
    speaker, options = with_weights(model, rng), PlsaOptions(rank=11, num_iters=50, **settings)
    stats, _ = runner.run(count_in_folds, draw_corpus(speaker, rng, tmp_path, 150).blocks(), speaker)
    adapted = adapt_weights(model, stats, factorise(model, 11) if options.method == "plsa" else None, options)
    assert distance(adapted, speaker) < 0.5 * distance(model, speaker)


@pytest.mark.parametrize("rebuild", ["product", "ratio"])
@pytest.mark.parametrize("free", SUBSETS, ids=",".join)
def test_weights_stay_on_the_simplex_and_unvisited_states_stay_usable(model, rng, free, rebuild):
    unvisited = model.streams[0].weight_pdf >= 5
    stats = {f"counts{index}": rng.poisson(0.5, (5, len(unvisited))) * 1.0 * ~unvisited for index in (0, 1)}
    options = PlsaOptions(rank=6, update=",".join(free), rebuild=rebuild, prior=0, interpolate=1)
    for old, new in zip(model.streams, adapt_weights(model, stats, factorise(model, 6), options).streams, strict=True):
        assert np.allclose(as_table(new, new.weights).sum(axis=0), 1) and new.weights.min() > 0
        lost = np.sum((old.weights * np.log(old.weights / new.weights))[unvisited]) / 6  # nats a frame
        assert lost < (1 if "u" in free else 0.1)


def test_held_out_frames_trust_plenty_of_new_data_and_not_noise(rng):
    old, other = np.full(40, 1 / 40), rng.dirichlet(np.full(40, 0.2))
    assert held_out_share(old, rng.multinomial(2000, other, 5) * 1.0, normalised) > 0.9
    assert held_out_share(old, rng.multinomial(5, old, 5) * 1.0, normalised) < 0.3


@pytest.fixture
def semi(cli, speech):
    cli("make-data", speech.folder / "audio", "data")
    cli("compute-feats", "data")
    shape = ["--emissions=semi-continuous", "--codebook-size=16", "--num-iters=3", "--num-states=6"]
    cli("train-hmm", "--supervised", *shape, "data", speech.folder / "text", "semi.mdl")


def test_a_kept_factorisation_gives_the_same_model_and_serves_no_other(cli, speech, semi):
    Path("conf").write_text(f"--text={speech.folder / 'text'}\n--interpolate=0.5\n")
    text = "--config=conf"
    cli("adapt-plsa", text, "--rank=8", "--factors-out=semi.plsa", "semi.mdl", "data", "a.mdl")
    cli("adapt-plsa", text, "--factors=semi.plsa", "semi.mdl", "data", "b.mdl")
    assert Path("a.mdl").read_bytes() == Path("b.mdl").read_bytes() != Path("semi.mdl").read_bytes()
    assert tokenizer_id(load_model("a.mdl")) == tokenizer_id(load_model("semi.mdl"))
    assert "another model" in cli.fails("adapt-plsa", text, "--factors=semi.plsa", "a.mdl", "data", "c.mdl")
    assert "has rank 8" in cli.fails("adapt-plsa", "--rank=4", "--factors=semi.plsa", "semi.mdl", "data", "c.mdl")
    assert "u, sigma, v" in cli.fails("adapt-plsa", "--update=u,w", "semi.mdl", "data", "c.mdl")
    assert not Path("c.mdl").exists()


def test_discovered_units_adapt_without_a_transcript(cli, speech):
    shape = ["--emissions=semi-continuous", "--codebook-size=16", "--num-units=12", "--num-rounds=3", "--pilot=false"]
    cli("discover", *shape, "--report=false", speech.folder / "audio", "exp")
    cli("make-data", speech.folder / "audio/spk00-0000.wav", "data")
    cli("compute-feats", "data")
    cli("adapt-plsa", "--interpolate=1", "exp/final.mdl", "data", "adapted.mdl")
    for name in ("exp/final", "adapted"):
        cli("decode", f"--scores={name}.scores", f"{name}.mdl", "data", f"{name}.txt")
    before, after = (float(Path(f"{name}.scores").read_text().split()[1]) for name in ("exp/final", "adapted"))
    assert after > before


def test_a_continuous_model_is_told_how_to_get_a_shared_codebook(cli, word_model):
    save_model("words.mdl", word_model)
    assert "--emissions=semi-continuous" in cli.fails("adapt-plsa", "words.mdl", "ark:/dev/null", "out.mdl")


def test_only_the_paper_lets_an_unvisited_state_lose_its_weights(model, rng):
    counts = rng.poisson(5, (5, model.num_pdfs, 12)).astype(float)
    counts[:, 3] = 0
    stats, factors = dict.fromkeys(("counts0", "counts1"), counts.reshape(5, -1)), factorise(model, 4)
    kept, paper = (
        adapt_weights(model, stats, factors, PlsaOptions(prior=0, interpolate=1, keep_unvisited=keep))
        .streams[0]
        .weights.reshape(-1, 12)
        for keep in (True, False)
    )
    assert np.allclose(paper[3], 1 / 12) and not np.allclose(kept[3], 1 / 12)
    assert np.array_equal(np.delete(paper, 3, axis=0), np.delete(kept, 3, axis=0))
