"""From audio or anyone's features to units, on the inputs that trouble such tools."""

import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.io.kaldi.tables import read_matrices, read_tokens, write_matrices
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.score.units import score_units

QUICK = ["--num-units=14", "--num-rounds=4", "--report=false"]


def recordings(speech):
    return sorted((speech.folder / "audio").iterdir())


@pytest.mark.parametrize("method", [["--method=hmm"], ["--method=dphmm", "--num-rounds=15"], ["--method=som"]], ids=str)
def test_each_method_finds_the_generated_phones(cli, speech, method):
    cli("discover", *QUICK, *method, speech.folder / "audio", "exp")
    assert len(load_model("exp/final.mdl").units) <= 14
    assert score_units(read_ctm(speech.folder / "phones.ctm"), read_ctm("exp/units.ctm"))["nmi"] > 60


def test_real_speech_gives_units_that_follow_its_phones(cli, real_corpus, checks):
    cli("discover", "--num-rounds=4", "--num-units=50", "--report=false", real_corpus("mboshi"), "exp")
    scores = score_units(read_ctm(checks / "mboshi-phones.ctm"), read_ctm("exp/units.ctm"))
    assert scores["nmi"] > 45 and scores["speech_nmi"] > 32 and scores["f"] > 63


def test_a_folder_as_people_have_it_and_an_output_folder_in_use(cli, speech):
    folder, out = Path("my données"), Path("out put")
    for name in (folder / "ann", folder / "bob", out):
        name.mkdir(parents=True)
    clips = [soundfile.read(path)[0] for path in recordings(speech)]
    for number, clip in enumerate(clips[:12]):
        soundfile.write(folder / ("ann", "bob")[number % 2] / f"take {number // 2}.WAV", clip, 8000)
    soundfile.write(
        folder / "stereo.flac", np.column_stack([soxr.resample(clips[12], 8000, 44100)] * 2), 44100, "PCM_24"
    )
    soundfile.write(folder / "float.wav", clips[13], 8000, "FLOAT")
    soundfile.write(folder / "zeros.wav", np.zeros(8000), 8000)
    soundfile.write(folder / "click.wav", clips[0][:50], 8000)
    soundfile.write(folder / "two frames.wav", clips[0][:290], 8000)
    (folder / "empty.wav").touch()
    (folder / "broken.mp3").write_bytes(b"not audio" * 100)
    (folder / "._float.wav").write_bytes(b"\x00\x05\x16\x07")
    (out / "notes.txt").write_text("keep")
    log = cli("discover", "--num-units=10", "--num-rounds=3", folder, out).err
    tokens = read_tokens(out / "units.txt")
    assert len(tokens) == 15 and {"ann-take_0", "bob-take_0", "stereo", "float", "zeros"} <= set(tokens)
    assert all(name in log for name in ("empty", "broken", "click", "two_frames"))
    assert (out / "notes.txt").read_text() == "keep" and (out / "report.html").exists()


@pytest.mark.parametrize("method", ["hmm", "dphmm", "som"])
def test_three_utterances_give_a_model_and_silence_alone_a_clear_outcome(cli, speech, method):
    Path("audio").mkdir()
    for path in recordings(speech)[:3]:
        shutil.copy(path, "audio")
    cli("discover", f"--method={method}", "--num-rounds=4", "--report=false", "audio", "exp")
    assert len(read_tokens("exp/units.txt")) == 3
    soundfile.write("blip.wav", np.zeros(400), 8000)
    assert "blip.wav" in cli.fails("discover", f"--method={method}", "blip.wav", "none")
    assert not Path("none/final.mdl").exists()


def test_a_replaced_recording_is_not_taken_from_an_earlier_run(cli, speech, unit_model):
    save_model("units.mdl", unit_model)
    found = []
    for path in recordings(speech)[:2]:
        shutil.copy(path, "one.wav")
        cli("tokenize", "units.mdl", "one.wav", "out")
        found.append(read_tokens("out/units.txt"))
    assert found[0] != found[1]


def test_a_long_recording_keeps_its_own_clock(cli, speech):
    true, clips, phones = read_ctm(speech.folder / "phones.ctm"), [], []
    for path in recordings(speech):
        start = sum(map(len, clips)) / 8000
        phones += [span._replace(start=span.start + start, end=span.end + start) for span in true[path.stem]]
        clips.append(soundfile.read(path)[0])
    soundfile.write("long.wav", np.concatenate(clips), 8000)
    assert phones[-1].end > 90  # several pieces
    cli("discover", *QUICK, "long.wav", "exp")
    units = read_ctm("exp/units.ctm")
    assert all(a.end == pytest.approx(b.start) for a, b in pairwise(units["long"]))
    assert score_units({"long": phones}, units)["nmi"] > 60

    cli("search", "--span=70-71", "exp/final.mdl", "long.wav", "long.wav", "hits")
    assert read_hits("hits")[0][2:4] == pytest.approx((70, 71), abs=0.15)

    cli("make-data", "long.wav", "data")
    cli("compute-feats", "data")
    cli("align", "exp/final.mdl", "data", "exp/units.txt", "aligned.ctm")
    assert score_units(units, read_ctm("aligned.ctm"))["nmi"] > 95

    Path("data/segments").write_text("late long 60 80\n")
    Path("data/utt2spk").unlink()
    cli("tokenize", "exp/final.mdl", "data", "late")
    late = read_ctm("late/units.ctm")["long"]
    assert (late[0].start, late[-1].end) == pytest.approx((60, 80), abs=0.03)


def test_a_neural_encoders_features(cli, speech, prepared, rng):
    """768 columns every 20 ms."""
    mixing = rng.standard_normal((13, 768)) / 20
    with write_matrices("ark:wide.ark") as write:
        for key, matrix in read_matrices(prepared / "data"):
            write(
                key, (np.tanh(matrix[::2] @ mixing) + 0.05 * rng.standard_normal((len(matrix[::2]), 768))).astype("f")
            )
    given = ["--frame-shift=20", "ark:wide.ark"]
    cli("segment", "--min-frames=2", "--segment-cost=0.5", *given, "bounds")
    cli("cluster-sgmm", "--num-units=20", *given, "bounds", "sgmm.mdl", "sgmm.txt")
    cli("train-hmm", "--num-rounds=3", "--num-states=2", "--num-gauss=2", *given, "sgmm.txt", "wide.mdl")
    cli("decode", "--ctm=wide.ctm", "wide.mdl", "ark:wide.ark", "wide.txt")
    assert score_units(read_ctm(speech.folder / "phones.ctm"), read_ctm("wide.ctm"))["nmi"] > 50
    assert "dimension 13" in cli.fails("decode", "wide.mdl", prepared / "data", "wrong.txt")
    assert "hmmtok decode" in cli.fails("tokenize", "wide.mdl", speech.folder / "audio", "wrong")
    assert not Path("wrong.txt").exists() and not Path("wrong").exists()
