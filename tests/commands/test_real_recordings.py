"""Real recordings give the result that clean clips give."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import corpus_of
from commands.processes import hmmtok as run
from media import KINDS, write_media

import hmmtok
from hmmtok.features.clock import Clock
from hmmtok.hmm.model_file import save_model
from hmmtok.hmm.network import FILLER, Tokens
from hmmtok.io.kaldi.tables import read_int_vectors, read_matrices, read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.language.lattices import read_lattices
from hmmtok.recognise.utterances import Pauses, Recognised, join_pieces

RATE = 8000
PAUSE = 12  # seconds


@pytest.fixture(scope="module")
def models(speech, tmp_path_factory):
    """Each kind, as its default command makes it from audio."""
    folder, audio = tmp_path_factory.mktemp("models"), speech.folder / "audio"
    for method, quick in (("hmm", "--num-rounds=3"), ("dphmm", "--num-rounds=5"), ("som", "--seed=0")):
        options = f"--method={method}", "--num-units=14", f"--pilot={method == 'hmm'}", quick, "--report=false"
        run("discover", *options, audio, folder / method)
    run("make-data", audio, folder / "data")
    run("compute-feats", "--norm-level", folder / "data")
    supervised = "--supervised", f"--lexicon={speech.folder / 'lexicon.txt'}", "--num-iters=8", "--num-leaves=0"
    run("train-hmm", *supervised, folder / "data", speech.folder / "text", folder / "words" / "final.mdl")
    return {kind: folder / kind / "final.mdl" for kind in ("hmm", "dphmm", "som", "words")}


@pytest.fixture(scope="module")
def clips(speech):
    return {path.stem: soundfile.read(path)[0] for path in sorted((speech.folder / "audio").iterdir())}


@pytest.fixture
def take(cli, clips, rng):
    """audio/take.flac: clips at many levels, with long pauses. Gives each clip's start."""
    parts, starts = [], {}
    for number, key in enumerate(list(clips)[::3]):
        if number % 8 == 0:
            parts.append(rng.normal(0, 12 / 32768, PAUSE * RATE))
        starts[key] = sum(map(len, parts)) / RATE
        parts.append(clips[key] * [1, 0.3][number % 2])
    Path("audio").mkdir()
    soundfile.write("audio/take.flac", np.concatenate([*parts, parts[0]]), RATE, "PCM_24")
    return starts


def labels_at(spans, start, seconds):
    times = start + np.arange(0.005, seconds - 0.03, 0.01)
    return np.array([next((span.label for span in spans if span.start <= time < span.end), "") for time in times])


@pytest.mark.parametrize("kind", ["hmm", "dphmm", "som", "words"])
def test_level_padding_and_polarity_change_nothing(cli, models, clips, kind):
    clean = np.concatenate(list(clips.values())[:2])
    copies = {
        "clean": clean,
        "quiet": clean * 10**-1.5,
        "after": np.pad(clean, (0, 5 * RATE)),
        "before": np.pad(clean, (3 * RATE + 7, 0)),
        "inverted": np.column_stack([clean, -clean]),
    }
    Path("audio").mkdir()
    for name, samples in copies.items():
        soundfile.write(f"audio/{name}.flac", samples, RATE, "PCM_24")
    cli("tokenize", models[kind], "audio", "out")
    spans, seconds, tokenizer = read_ctm("out/units.ctm"), len(clean) / RATE, hmmtok.load(models[kind])
    wanted = labels_at(spans["clean"], 0, seconds)
    assert len(set(wanted)) > 5
    for name, samples in copies.items():
        for found in (spans[name], tokenizer.tokenize(samples, RATE)):
            assert np.mean(labels_at(found, 3 * (name == "before"), seconds) == wanted) >= 0.97, name
    assert set(labels_at(spans["after"], seconds, 5)) == {"" if kind == "words" else "sil"}


def test_real_speech_keeps_its_units_when_quiet_or_padded(cli, real_corpus):
    files = sorted(path for path in (real_corpus("an4") / "wav").rglob("*") if path.is_file())[::18]
    Path("wav.scp").write_text("".join(f"u{number} {path}\n" for number, path in enumerate(files)))
    tokenizer, same = hmmtok.discover(".", num_units=30, pilot=False, num_rounds=2), []
    for samples, rate in map(soundfile.read, files[:10]):
        wanted = labels_at(tokenizer.tokenize(samples, rate), 0, len(samples) / rate)
        changed = np.pad(np.round(samples * 10**-1.5 * 2**23) / 2**23, (2 * rate, 3 * rate))
        same += list(labels_at(tokenizer.tokenize(changed, rate), 2, len(samples) / rate) == wanted)
    assert np.mean(same) >= 0.97


def test_every_kind_of_file_goes_through_to_the_report(cli, models, clips):
    Path("audio").mkdir()
    clean = np.concatenate(list(clips.values())[:2])
    soundfile.write("audio/clean.wav", clean, RATE)
    for kind in KINDS:
        write_media(f"audio/{kind}.{kind}", clean, RATE)
    assert "WARNING" not in cli("tokenize", models["words"], "audio", "words").err
    assert set(map(tuple, read_tokens("words/units.txt").values())) == {tuple(read_tokens("words/units.txt")["clean"])}
    cli("tokenize", models["hmm"], "audio", "out")
    assert list(read_tokens("out/units.txt")) == sorted(["clean", *KINDS])
    assert "WARNING" not in cli("report", models["hmm"], "audio", "out/units.ctm", "report.html").err
    assert "kind audio" in cli("info", "audio/webm.webm").out


def test_faults_are_warned_of_by_file_and_shown_in_the_report(cli, models, clips, rng):
    Path("audio").mkdir()
    clean = next(iter(clips.values()))
    sounds = {"a-hiss": rng.normal(0, 0.01, 5 * RATE), "b-fine": clean, "c-loud": (30 * clean).clip(-1, 1)}
    for name, samples in {**sounds, "d-zeros": np.zeros(3 * RATE)}.items():
        soundfile.write(f"audio/{name}.wav", samples, RATE)
    warnings = cli("tokenize", models["hmm"], "audio", "out").err
    assert re.search(r"c-loud\.wav: is clipped", warnings)
    assert re.search(r"a-hiss\.wav, .*d-zeros\.wav\) holds no speech", warnings)
    assert "b-fine" not in warnings
    tokens = read_tokens("out/units.txt")
    assert list(tokens) == sorted(tokens) and tokens["a-hiss"] == tokens["d-zeros"] == ["sil"]
    cli("report", models["hmm"], "audio", "out/units.ctm", "report.html")
    rows = dict(re.findall(r"<td class=id>([\w-]+)</td>(.*?)</tr>", Path("report.html").read_text()))
    assert re.search(r"5\.0 s.* 0%.*holds no speech", rows["a-hiss"])
    assert "is clipped" in rows["c-loud"]
    assert re.search(r" [5-9]\d%</td><td class=warning></td>", rows["b-fine"])


def test_nothing_but_silence_is_tokenized_but_not_learnt_from(cli, models):
    soundfile.write("zeros.wav", np.zeros(3 * RATE), RATE)
    cli("tokenize", "--mllr", models["hmm"], "zeros.wav", "out")
    assert read_ctm("out/units.ctm")["zeros"] == [(0, pytest.approx(2.98), "sil")]
    assert "holds no speech" in cli.fails("discover", "zeros.wav", "exp")
    assert "has no speech" in cli.fails("search", models["hmm"], "zeros.wav", "zeros.wav", "hits")


@pytest.mark.parametrize("norm_level", [False, True])
def test_all_outputs_of_a_long_take_are_on_its_clock(cli, models, speech, take, norm_level):
    cli("make-data", "audio", "data")
    cli("compute-feats", f"--norm-level={norm_level}", "data")
    frames = len(dict(read_matrices("data"))["take"])
    true = [(take[k] + span.start, span.label) for k in take for span in read_ctm(speech.folder / "words.ctm")[k]]
    Path("text").write_text(" ".join(["take", *(word for _, word in true)]))
    cli("align", models["words"], "data", "text", "aligned.ctm")
    cli("decode", "--ctm=decoded.ctm", models["words"], "data", "words")
    for name in ("aligned.ctm", "decoded.ctm"):
        found = read_ctm(name)["take"]
        assert [span.label for span in found] == [word for _, word in true]
        assert np.abs([span.start - start for span, (start, _) in zip(found, true, strict=True)]).max() < 0.1

    cli("decode", "--ctm=units.ctm", "--lattices=lat", "--posteriors=ark:post", models["hmm"], "data", "units")
    spans, posteriors = read_ctm("units.ctm")["take"], dict(read_matrices("ark:post"))["take"]
    assert [span.start for span in spans[1:]] == pytest.approx([span.end for span in spans[:-1]])
    assert (spans[0].start, spans[-1].end) == (0, pytest.approx(frames / 100))
    assert sum(span.label == "sil" and span.end - span.start >= PAUSE for span in spans) == 3
    assert len(posteriors) == dict(read_lattices("lat"))["take"].frame.max() == frames
    np.testing.assert_allclose(posteriors.sum(axis=1), 1, atol=0.01)
    cli("segment", "data", "bounds")
    assert read_int_vectors("bounds")["take"][[0, -1]].tolist() == [0, frames]
    cli("cluster-sgmm", "--num-units=8", f"--features-from={models['hmm']}", "data", "bounds", "sgmm.mdl", "sgmm.txt")


def test_a_model_of_plain_features_refuses_levelled_ones(cli, models, unit_model):
    save_model("plain.mdl", unit_model)
    assert "--norm-level=false" in cli.fails("decode", "plain.mdl", models["hmm"].parents[1] / "data", "tokens")


@pytest.mark.parametrize("block_frames", [16384, 1])
def test_search_finds_a_term_that_lies_across_a_cut(cli, models, speech, take, monkeypatch, block_frames):
    monkeypatch.setattr("hmmtok.features.spool.LONGEST_PIECE", 60)
    monkeypatch.setattr("hmmtok.features.corpus.BLOCK_FRAMES", block_frames)
    monkeypatch.setattr("hmmtok.features.corpus.SMALLEST_BLOCK", block_frames)
    key = list(take)[9]
    words = read_ctm(speech.folder / "words.ctm")[key]
    start, end = take[key] + words[0].start, take[key] + words[2].end
    cli("search", f"--span={start:.2f}-{end:.2f}", models["hmm"], "audio/take.flac", "audio", "hits")
    hits = read_hits("hits")
    assert (hits[0].start, hits[0].end) == pytest.approx((start, end), abs=0.05)
    assert not any(hit.start < end - 0.05 and hit.end > start + 0.05 for hit in hits[1:])


def piece(labels, starts):
    tokens = Tokens(np.array(labels, np.int32), np.array(starts))
    return Recognised("utt0", -1.0, tokens, tokens)


def test_a_piece_that_fails_leaves_a_hole_and_a_warning(tmp_path, rng, monkeypatch, caplog):
    monkeypatch.setattr("hmmtok.features.spool.piece_lengths", lambda features: [10, 2, 8])
    corpus = corpus_of([rng.standard_normal((20, 2))], tmp_path)
    with caplog.at_level(logging.WARNING):
        (result,) = join_pieces(corpus, [piece([1], [0, 10]), "it is too short", piece([2], [0, 8])], "decoded")
    assert (result.words.labels.tolist(), result.words.starts.tolist()) == ([1, FILLER, 2], [0, 10, 12, 20])
    assert "utt0: leaving out frames 10 to 12: it is too short" in caplog.text


@pytest.mark.parametrize(
    ("place", "labels", "starts"),
    [
        (0, [0, 1, 2, 0], [0, 105, 110, 115, 120]),
        (3, [0, 1, 2, 0], [0, 105, 110, 115, 120]),
        (5, [0, 1, 2, 0], [0, 105, 110, 115, 120]),
        (9, [0, 1, 0, 2, 0], [0, 5, 10, 110, 115, 120]),
        (10, [0, 1, 0, 2, 0], [0, 5, 10, 110, 115, 120]),
        (15, [0, 1, 2, 0], [0, 5, 10, 15, 120]),
        (20, [0, 1, 2, 0], [0, 5, 10, 15, 120]),
    ],
)
def test_a_gap_is_silence_and_lengthens_no_word(tmp_path, rng, place, labels, starts):
    corpus = corpus_of([rng.standard_normal((20, 2))], tmp_path)
    corpus.clocks["utt0"] = Clock((place,), (100,), 20)
    (result,) = join_pieces(corpus, [piece([0, 1, 2, 0], [0, 5, 10, 15, 20])], "decoded", Pauses(0, 0))
    assert (result.words.labels.tolist(), result.words.starts.tolist()) == (labels, starts)
