import dataclasses
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import float32, int32, random_model, random_stream
from scipy.special import logsumexp
from scipy.stats import norm

from hmmtok.adapt.silence_competitors import CompetitorFinder, CompetitorOptions
from hmmtok.adapt.silence_gpd import Contest, DescentOptions, descend, draw_back, gradients, string_loss
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.sources import corpus_from_audio, list_audio
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.model_file import load_model, save_model, tokenizer_id
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.recognise.adapt_silence import SilenceOptions, adapt_silence
from hmmtok.score.wer import score_wer

OPTIONS = DescentOptions(gamma=0.1, eta=0.5)


def log_likelihood(model, features, pdfs):
    total = 0.0
    for stream in model.streams:
        densities = norm.logpdf(features[:, None, stream.columns], stream.means, np.sqrt(stream.variances)).sum(axis=2)
        for frame, pdf in enumerate(pdfs):
            own = stream.weight_pdf == pdf
            total += logsumexp(densities[frame, stream.weight_gauss[own]], b=stream.weights[own])
    return total


def scored(model, contest):
    correct = log_likelihood(model, contest.features, contest.correct)
    leads = [log_likelihood(model, contest.features, competitor) - correct for competitor in contest.competitors]
    return dataclasses.replace(contest, leads=np.array(leads))


def loss(model, contest):
    return string_loss(scored(model, contest).leads, OPTIONS)[0]


@pytest.fixture(params=["continuous", "two shared codebooks"])
def case(request, rng):
    shared = [random_stream(rng, 2, [3], [0] * 6, first) for first in (0, 2)]
    model = random_model(rng, streams=None if request.param == "continuous" else shared)
    features = float32(rng.standard_normal((8, model.pipeline.dim)))
    return model, scored(
        model, Contest(features, int32(rng.integers(2, size=8)), int32(rng.integers(6, size=(3, 8))), 0)
    )


@pytest.mark.parametrize("name", ["means", "log_variances", "log_weights"])
def test_gradients_equal_finite_differences(case, name):
    model, contest = case
    last = model.streams[-1]
    slopes = 1000 * string_loss(contest.leads, OPTIONS)[1]  # so that no posterior is small enough to be dropped
    expected = getattr(gradients(model, contest, slopes)[-1], name) / 1000

    def loss_after(step):
        changes = {
            "means": lambda: {"means": last.means + step * np.sqrt(last.variances)},
            "log_variances": lambda: {"variances": last.variances * np.exp(step)},
            "log_weights": lambda: {"weights": last.normalised(last.weights * np.exp(step))},
        }[name]()
        return loss(model.replace(streams=[*model.streams[:-1], dataclasses.replace(last, **changes)]), contest)

    steps = 1e-4 * np.eye(expected.size).reshape(-1, *expected.shape)
    measured = np.reshape([(loss_after(step) - loss_after(-step)) / 2e-4 for step in steps], expected.shape)
    assert abs(measured).max() > 1e-3
    assert np.allclose(expected, measured, atol=1e-3 * abs(measured).max())


def test_a_step_lowers_the_loss_and_forgetting_undoes_it(case):
    model, contest = case
    moved = descend(model, contest, dataclasses.replace(OPTIONS, step=0.1, speech_step=0.1))
    assert loss(moved, contest) < loss(model, contest)
    assert all(np.allclose(stream.sum_by_pdf(stream.weights), 1) for stream in moved.streams)
    assert loss(draw_back(moved, model, 1), contest) == pytest.approx(loss(model, contest))


@pytest.mark.parametrize("competitors", ["acoustic", "blind"])
def test_rivals_put_words_into_silence_and_trail_the_first_pass(speech, word_model, competitors):
    decoder = Decoder.build(word_model, SearchOptions())
    finder = CompetitorFinder(
        decoder, word_model.lexicon, CompetitorOptions(competitors=competitors, insertion_bonus=3000)
    )
    contests = [finder.contest(word_model, seen) for seen in decoder.observations(speech.corpus.blocks()[0])]
    assert any(contests)
    for contest in filter(None, contests):
        assert (
            word_model.is_silence[contest.correct].all() and not word_model.is_silence[contest.competitors].all(1).any()
        )
        assert (contest.leads < 0).all()


@pytest.fixture(scope="module")
def humming(speech, tmp_path_factory):
    """The generated speech between long pauses, with a hum under it."""
    folder, rng = tmp_path_factory.mktemp("humming"), np.random.default_rng(0)
    for path in sorted((speech.folder / "audio").iterdir())[::2]:
        samples = np.pad(soundfile.read(path, dtype="int16")[0].astype(float), 6000)
        time = np.arange(len(samples)) / 8000
        hum = sum(np.sin(2 * np.pi * 130 * harmonic * time) / harmonic**2 for harmonic in range(1, 9))
        samples += 250 * hum * (1 + 0.5 * np.sin(9 * time)) + 12 * rng.standard_normal(len(samples))
        soundfile.write(folder / path.name, samples.astype(np.int16), 8000)
    return folder


def test_insertions_go_and_substitutions_do_not_creep_in(speech, word_model, humming, runner):
    corpus = corpus_from_audio(list_audio(humming), FrontEnd(), runner, "humming")

    def errors(laps, **settings):
        stream = corpus.with_items(
            dataclasses.replace(i, key=f"{n} {i.key}") for n in range(laps) for i in corpus.items
        )
        done = adapt_silence(word_model, stream, SilenceOptions(**settings), runner)
        found = {
            one.key.split()[1]: [done.words[label] for label in one.words.labels if label >= 0] for one in done.results
        }
        return score_wer({key: speech.transcripts[key] for key in found}, found)

    before = errors(1, step=0, speech_step=0)
    assert before["insertions"] >= 10
    assert errors(1, mode="instantaneous", silence_from="energy")["insertions"] < before["insertions"]
    late = errors(20, silence_from="energy")
    assert late["insertions"] <= before["insertions"] / 3 and late["substitutions"] <= before["substitutions"]


def test_the_command_works_on_units_and_reads_no_transcript(cli, unit_model, humming):
    save_model("units.mdl", unit_model)
    cli("make-data", humming, "data")
    cli("compute-feats", "data")
    Path("data/text").write_bytes(b"\x00\x01 unreadable")
    cli("adapt-silence", "--model-out=adapted.mdl", "--ctm=units.ctm", "units.mdl", "data", "units.txt")
    adapted = load_model("adapted.mdl")
    assert len(read_tokens("units.txt")) == 24 and tokenizer_id(adapted) == tokenizer_id(unit_model)
    assert not np.allclose(adapted.streams[0].means, unit_model.streams[0].means)
    assert "no effect" in cli.fails("adapt-silence", "--mode=instantaneous", "--model-out=x", "units.mdl", "data", "y")
