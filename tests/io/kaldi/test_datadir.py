import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmtok.errors import HmmtokError
from hmmtok.io.audio.reader import read_audio
from hmmtok.io.kaldi.datadir import Utterance, load_audio_list, read_data_dir, read_segments, scan_audio, write_data_dir


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(*names, samples=(1, 2, 3)):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        with open(name, "wb") as file:
            soundfile.write(file, np.int16(samples), 8000, format="WAV")


def data_dir(**tables):
    Path("data").mkdir()
    for name, text in tables.items():
        Path("data", name.replace("wav_", "wav.")).write_text(text)
    return "data"


def test_a_folder_as_people_have_it(cli):
    names = ["my take.WAV", "deep/er/cafe\u0301.wav", "ann/s1.wav", "bob/s1.wav", "x.wav", "x.flac", "a b.wav"]
    names += ["a_b.wav", "SA1.WAV", "SA1.WAV.wav", "._x.wav", "__MACOSX/y.wav", ".cache/z.wav", "a|b $(c).wav"]
    record(*(f"my audio/{name}" for name in names), "elsewhere/linked.wav")
    record("my audio/no samples.wav", samples=[])
    for name, text in [("empty.wav", ""), ("broken.wav", "not audio" * 9), ("notes.txt", "hi"), ("memo.m4a", "?")]:
        Path("my audio", name).write_text(text)
    os.symlink("../elsewhere", "my audio/link")
    os.symlink("..", "my audio/ann/loop")
    os.symlink("nowhere", "my audio/dangling.wav")
    log = cli("make-data", "my audio", "my data").err
    assert "listed 11 utterances, skipped 5" in log and "memo.m4a" in log and "broken.wav" in log
    found = read_data_dir("my data")
    assert [one.key for one in found] == [
        *["SA1", "a_b.wav", "a_b.wav_", "ann-s1", "a|b_$(c)", "bob-s1"],
        *["café", "linked", "my_take", "x.flac", "x.wav"],
    ]
    assert all(os.path.isabs(one.source) and read_audio(one.source)[0].tolist() == [1, 2, 3] for one in found)
    assert sorted(os.listdir("my data")) == ["spk2utt", "utt2spk", "wav.scp"]


@pytest.mark.parametrize("name", ["caf\udce9's.wav", "two\nlines.wav"])
def test_names_that_a_text_file_cannot_hold(cli, name):
    try:
        record(f"audio/{name}")
    except OSError:
        pytest.skip("the file system refuses this name")
    cli("make-data", "audio", "data")
    (only,) = read_data_dir("data")
    assert read_audio(only.source)[0].tolist() == [1, 2, 3]


def test_an_ascii_locale_changes_nothing():
    record("audio/café.wav")
    code = """
from hmmtok.io.audio import reader as audio
from hmmtok.io.kaldi import datadir
datadir.make_data_dir("audio", "data")
print(len(audio.read_audio(datadir.read_data_dir("data")[0].source)[0]))
print(len(audio.read_audio("audio/caf\\xe9.wav")[0]))
"""
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert subprocess.check_output([sys.executable, "-c", code], env=os.environ | locale) == b"3\n3\n"
    assert Path("data/utt2spk").read_text("utf-8") == "café café\n"


@pytest.mark.parametrize(
    ("option", "spk2utt"),
    [
        ("--speakers=none", "0_x 0_x\n1-y_b 1-y_b\n1_x 1_x\n"),
        ("--speakers=folder", "ann 0_x 1-y_b\nbo_b 1_x\n"),
        ("--speakers=prefix", "0 0_x\n1 1-y_b 1_x\n"),
        (r"--speaker-pattern=_(\w)\.", "b 1-y_b\nx 0_x 1_x\n"),
    ],
)
def test_speakers(cli, option, spk2utt):
    record("audio/ann/0_x.wav", "audio/ann/1-y_b.wav", "audio/bo b/1_x.wav")
    cli("make-data", option, "audio", "data")
    assert Path("data/spk2utt").read_text() == spk2utt
    pairs = [f"{key} {line.split()[0]}" for line in spk2utt.splitlines() for key in line.split()[1:]]
    assert Path("data/utt2spk").read_text().splitlines() == sorted(pairs)


def test_channels_as_recordings_and_back(cli):
    record("audio/call.wav", samples=[[1, 5], [3, 7]])
    record("audio/mono.wav", "data/keep.wav")
    cli("make-data", "--split-channels", "audio", "data")
    heard = {one.key: read_audio(one.source, channel=one.channel)[0].tolist() for one in read_data_dir("data")}
    assert heard == {"call-A": [1, 3], "call-B": [5, 7], "mono": [1, 2, 3]}
    cli("make-data", "audio", "data")
    assert [one.key for one in read_data_dir("data")] == ["call", "mono"]
    assert sorted(os.listdir("data")) == ["keep.wav", "spk2utt", "utt2spk", "wav.scp"]
    Path("data/segments").write_text("mine call 0.1 0.2\n")
    assert "would not match" in cli.fails("make-data", "audio", "data")
    assert Path("data/segments").exists()


def test_nothing_to_list_is_a_failure(cli):
    Path("audio").mkdir()
    assert "no such folder" in cli.fails("make-data", "gone", "data")
    assert "holds no audio" in cli.fails("make-data", "audio", "data")
    Path("audio/a.wav").touch()
    assert "all 1 were skipped" in cli.fails("make-data", "audio", "data")
    assert "finds no speaker" in cli.fails("make-data", "--speaker-pattern=z", "audio", "data")
    assert "regular expression" in cli.fails("make-data", "--speaker-pattern=(", "audio", "data")
    assert not Path("data").exists()


def test_a_directory_in_any_order(caplog):
    folder = data_dir(
        wav_scp='r2 sph2pipe -f wav  b.sph |\nr1 "/my audio/a.wav"\n',
        segments="1_2 r1 0.5 -1\n13_1 r2 1 2.25 1\nlost r3 0 1\nz r1 0 0.5\n",
        utt2spk="1_2 1\n13_1 13\n",
    )
    expected = [
        Utterance("13_1", "r2", "sph2pipe -f wav  b.sph |", 1, 2.25, 1, "13"),
        Utterance("1_2", "r1", "/my audio/a.wav", 0.5, None, None, "1"),
        Utterance("z", "r1", "/my audio/a.wav", 0, 0.5, None, "z"),
    ]
    assert load_audio_list(folder) == expected
    assert "r3 is not in wav.scp" in caplog.text and "their own speakers" in caplog.text
    write_data_dir("copy", expected)
    assert read_data_dir("copy") == expected
    assert read_segments("copy") == {"13_1": ("r2", 1, "2"), "1_2": ("r1", 0.5, "1"), "z": ("r1", 0, "1")}


def test_sides_apply_to_stereo_files_only():
    record("call.wav", samples=[[1, 5]])
    record("side.wav")
    folder = data_dir(
        wav_scp="a call.wav\nb call.wav\nc side.wav\nd cat side.wav |\n",
        reco2file_and_channel="a call A\nb call B\nc call2 B\nd call3 B\n",
    )
    assert [one.channel for one in read_data_dir(folder)] == [0, 1, None, None]
    assert read_segments(folder) == {}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"wav_scp": ""}, "lists no utterances"),
        ({"wav_scp": "a x\na y\n"}, "wav.scp:2: a is listed twice"),
        ({"wav_scp": "a\n"}, "a has no file"),
        ({"utt2spk": "a_ s\n"}, r"\(a_\) match no utterance \(a\)"),
        ({"segments": "u b 0 1\n"}, "b is not in wav.scp"),
        ({"segments": "u a 0,5 1\n"}, "such as 1.25"),
        ({"segments": "u a 2 1\n"}, "start < end"),
        ({"segments": "u a nan 1\n"}, "start < end"),
        ({"segments": "u a 0 1\nu a 1 2\n"}, "u is listed twice"),
    ],
)
def test_bad_directories(tables, message):
    with pytest.raises(HmmtokError, match=message):
        read_data_dir(data_dir(**{"wav_scp": "a x\n", **tables}))


def test_one_file_is_a_list():
    record("only one.rec")
    assert [(one.key, one.source) for one in load_audio_list("only one.rec")] == [
        ("only_one", os.path.abspath("only one.rec"))
    ]


def test_every_mboshi_file_reads(real_corpus):
    utterances = scan_audio(real_corpus("mboshi"), "prefix")
    assert len({one.speaker for one in utterances}) == 3
    for one in utterances:
        if one.source.endswith(".wav"):
            np.testing.assert_array_equal(read_audio(one.source)[0], soundfile.read(one.source, dtype="int16")[0])
