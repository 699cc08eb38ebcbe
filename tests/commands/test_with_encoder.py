"""A model with an encoder serves every command, from audio and with no more flags."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands.processes import hmmtok as run
from encoders import DEPTH, import_libraries, write_encoder

import hmmtok
from hmmtok.cli.main import main
from hmmtok.io.kaldi.tables import read_matrices, read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.score.units import score_units

QUICK = ["--num-units=14", "--num-rounds=3", "--pilot=false", "--report=false"]
RATE = 8000


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return write_encoder(tmp_path_factory.mktemp("encoder"))


@pytest.fixture(scope="module")
def trained(encoder, speech, tmp_path_factory):
    folder = tmp_path_factory.mktemp("encoded")
    with pytest.raises(SystemExit, match="0"):
        main(["discover", *QUICK, f"--encoder={encoder}", "--encoder-dim=4", str(speech.folder / "audio"), str(folder)])
    return folder


@pytest.fixture
def audio(cli, speech):
    Path("audio").mkdir()
    for path in sorted((speech.folder / "audio").iterdir())[::6]:
        shutil.copy(path, "audio")
    return sorted(Path("audio").iterdir())


def info(cli, path):
    return json.loads(cli("info", "--json", path).out)


def test_the_model_names_its_encoder_and_tokenizes_as_it_was_trained(cli, encoder, trained, audio):
    facts = info(cli, trained / "final.mdl")
    assert (facts["encoder"], facts["encoder_layer"], facts["encoder_dim"]) == (encoder, DEPTH // 2, 4)
    cli("tokenize", trained / "final.mdl", "audio", "out")
    expected = read_tokens(trained / "units.txt")
    assert read_tokens("out/units.txt") == {path.stem: expected[path.stem] for path in audio}
    tokenizer = hmmtok.load(trained / "final.mdl")
    for given in ([audio[0]], soundfile.read(audio[0])):
        assert [span.label for span in tokenizer.tokenize(*given)] == expected[audio[0].stem]


def test_search_and_report_take_audio(cli, trained, audio):
    cli("search", trained / "final.mdl", audio[3], "audio", "hits")
    assert max(read_hits("hits"), key=lambda hit: hit.score).utterance == audio[3].stem
    cli("tokenize", trained / "final.mdl", "audio", "out")
    assert "WARNING" not in cli("report", trained / "final.mdl", "audio", "out/units.ctm", "report.html").err


def test_an_aligner_on_an_encoder_aligns_audio(cli, trained, speech):
    cli("make-data", speech.folder / "audio", "data")
    shutil.copytree("data", "spoken")
    shutil.copy(speech.folder / "text", "spoken")
    cli("compute-feats", f"--features-from={trained / 'final.mdl'}", "data")
    supervised = "--supervised", f"--lexicon={speech.folder / 'lexicon.txt'}", "--num-iters=6", "--num-leaves=0"
    cli("train-hmm", *supervised, "data", speech.folder / "text", "words.mdl")
    cli("align-text", "--model=words.mdl", "spoken", "out")
    scores = json.loads(cli("score", "words", "--json", speech.folder / "words.ctm", "out/words.ctm").out)
    assert scores["within_50"] > 80


@pytest.mark.parametrize("method", ["dphmm", "som"])
def test_the_other_methods(cli, encoder, speech, method):
    cli("discover", *QUICK, f"--method={method}", f"--encoder={encoder}", speech.folder / "audio", "exp")
    assert score_units(read_ctm(speech.folder / "phones.ctm"), read_ctm("exp/units.ctm"))["nmi"] > 40


def test_level_padding_and_polarity_change_nothing(trained, audio):
    tokenizer, (clean, _) = hmmtok.load(trained / "final.mdl"), soundfile.read(audio[0])
    wanted = [span.label for span in tokenizer.tokenize(clean, RATE)]
    for changed in (clean / 30, -clean, np.pad(clean, (3 * RATE + 7, 5 * RATE)), np.column_stack([clean, -clean])):
        assert [span.label for span in tokenizer.tokenize(changed, RATE)] == wanted


def test_jobs_and_launchers_change_nothing(cli, encoder, audio):
    cli("make-data", "audio", "data")
    for name, jobs in (("here", ["--nj=1"]), ("threads", ["--nj=3"]), ("there", ["--nj=2", "--cmd=hmmtok run-jobs"])):
        cli("compute-feats", f"--encoder={encoder}", "--encoder-layer=1", *jobs, "data", f"ark:{name}.ark")
    assert Path("here.ark").read_bytes() == Path("threads.ark").read_bytes() == Path("there.ark").read_bytes()
    assert info(cli, "here.ark")["encoder_layer"] == 1


def test_features_of_another_projection_are_refused(cli, encoder, trained, audio):
    model = trained / "final.mdl"
    cli("make-data", "audio", "data")
    cli("compute-feats", "--norm-level", f"--encoder={encoder}", "--encoder-dim=4", "data", "ark,scp:own.ark,own.scp")
    cli("compute-feats", "data", "ark:plain.ark")
    for table in ("own.ark", "plain.ark"):
        assert "--features-from=MODEL" in cli.fails("decode", model, table, "tokens")
    cli("compute-feats", f"--features-from={model}", "data", "ark,scp:right.ark,right.scp")
    cli("decode", model, "right.scp", "tokens")
    assert read_tokens("tokens").items() <= read_tokens(trained / "units.txt").items()
    own, right = (Path(name).read_text().splitlines(keepends=True) for name in ("own.scp", "right.scp"))
    Path("mixed.scp").write_text("".join(right[:4] + own[4:]))
    assert "projected differently" in cli.fails("decode", model, "mixed.scp", "tokens")
    assert "drop --encoder" in cli.fails("decode", Path(__file__).parents[1] / "fixtures/v3.units.mdl", "own.scp", "t")
    Path("own.ark.frontend").rename("aside")
    assert "has no note" in cli("decode", model, "mixed.scp", "tokens").err
    Path("aside").rename("own.ark.frontend")
    cli("compute-feats", "--features-from=own.scp", "data", "ark:again.ark")
    assert Path("again.ark").read_bytes() == Path("own.ark").read_bytes()
    computed = hmmtok.compute_features("audio", features_from=model)
    np.testing.assert_array_equal(computed[audio[0].stem], dict(read_matrices("right.scp"))[audio[0].stem])


def test_plain_features_of_an_encoder_train_a_model_that_takes_audio(cli, encoder, audio):
    cli("make-data", "audio", "data")
    cli("compute-feats", f"--encoder={encoder}", "data")
    cli("train-som", "--map-shape=3x2", "--num-rounds=2", "data", "map.mdl")
    cli("decode", "map.mdl", "data", "tokens")
    cli("tokenize", "map.mdl", "audio", "out")
    assert read_tokens("tokens") == read_tokens("out/units.txt")


def test_a_moved_encoder_is_found_and_a_changed_one_refused(cli, audio, monkeypatch):
    cli("discover", *QUICK, f"--encoder={write_encoder('first')}", "audio", "exp")
    Path("first").rename("moved")
    assert "set HMMTOK_ENCODER" in cli.fails("tokenize", "exp/final.mdl", "audio", "out")
    monkeypatch.setenv("HMMTOK_ENCODER", write_encoder("other", seed=1))
    assert "holds other weights" in cli.fails("tokenize", "exp/final.mdl", "audio", "out")
    monkeypatch.setenv("HMMTOK_ENCODER", "moved")
    cli("tokenize", "exp/final.mdl", "audio", "out")
    assert read_tokens("out/units.txt") == read_tokens("exp/units.txt")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (f"--encoder-layer={DEPTH + 1}", f"has layers 1 to {DEPTH}"),
        ("--encoder-dim=33", "exceeds the 32 columns"),
        ("--feature-type=fbank", "adds to MFCCs"),
        ("--encoder=whisper", "neither a folder nor a hub's name"),
        ("--encoder=audio", "has no config.json"),
    ],
)
def test_bad_options(cli, encoder, audio, option, message):
    assert message in cli.fails("discover", f"--encoder={encoder}", option, "audio", "exp")
    assert not Path("exp/final.mdl").exists()


def test_silence_alone_is_refused(cli, encoder):
    soundfile.write("zeros.wav", np.zeros(3 * RATE), RATE)
    assert "holds no sound" in cli.fails("discover", f"--encoder={encoder}", "zeros.wav", "exp")


def test_without_torch_the_rest_works_and_the_encoder_says_what_to_install(cli, audio):
    def without_torch(*args):
        code = "import sys; sys.modules.update(torch=None, transformers=None); import hmmtok.__main__"
        return subprocess.run([sys.executable, "-c", code, *args], capture_output=True, text=True, check=False)

    assert without_torch("discover", *QUICK, "audio", "exp").returncode == 0
    failed = without_torch("discover", "--encoder=openai/whisper-tiny", "audio", "other")
    assert failed.returncode and failed.stderr.count("\n") == 1 and "[encoder]" in failed.stderr
    assert "encoder_hash" in without_torch("info", str(Path(__file__).parents[1] / "fixtures/v3.encoder.mdl")).stdout


def test_a_published_encoder_is_announced_cached_and_better_than_mfccs(cli, real_corpus, checks):
    import_libraries()
    if not (name := os.environ.get("HMMTOK_TEST_ENCODER")):
        pytest.skip("downloads an encoder: set HMMTOK_TEST_ENCODER=openai/whisper-tiny")
    reference = read_ctm(checks / "mboshi-phones.ctm")
    files = sorted(path for path in real_corpus("mboshi").rglob("*.wav") if path.stem in reference)[::3]
    Path("wav.scp").write_text("".join(f"{path.stem} {path}\n" for path in files))
    cache = {**os.environ, "HF_HUB_CACHE": str(Path("cache").resolve())}
    offline, options = {**cache, "HF_HUB_OFFLINE": "1"}, [*QUICK, "--num-units=40"]
    refusal = run("discover", f"--encoder={name}", ".", "exp", env=offline, check=False).stderr
    assert "is not in the cache" in refusal and refusal.count("\n") == 1
    assert f"downloading {name} (" in run("discover", *options, f"--encoder={name}", ".", "exp", env=cache).stderr
    assert "downloading" not in run("tokenize", "exp/final.mdl", files[0], "out", env=offline).stderr
    assert read_tokens("out/units.txt").items() <= read_tokens("exp/units.txt").items()
    cli("discover", *options, ".", "plain")
    encoded, plain = (score_units(reference, read_ctm(f"{out}/units.ctm"))["speech_nmi"] for out in ("exp", "plain"))
    assert encoded > plain + 3
