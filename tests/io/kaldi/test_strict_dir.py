import io
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmtok.io.audio.reader import AudioInfo, read_audio
from hmmtok.io.kaldi.datadir import read_data_dir
from hmmtok.io.kaldi.wav_entries import kaldi_entry
from hmmtok.io.text import read_map

RECIPES = Path(__file__).parents[3] / "recipes"
SAMPLES = np.random.default_rng(0).integers(-2000, 2000, (1600, 2), dtype=np.int16) * 2
MONO = SAMPLES[:, 0]

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def record(name, samples=MONO, rate=8000, **options):
    Path("audio", name).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(Path("audio", name), samples, rate, **options)


def broken_rules(folder):
    """Those of Kaldi's validate_data_dir.sh that the directory breaks."""
    tables = {
        path.name: [line.split() for line in path.read_bytes().splitlines()]
        for path in Path(folder).iterdir()
        if path.name in ("wav.scp", "segments", "utt2spk", "spk2utt", "text", "reco2file_and_channel")
    }
    keys = {name: [row[0] for row in rows] for name, rows in tables.items()}
    pairs, segments = tables["utt2spk"], tables.get("segments", [])
    recordings = sorted({row[1] for row in segments}) or keys["utt2spk"]
    rules = {
        "sorted": all(own == sorted(set(own)) for own in keys.values()),
        "by speaker": pairs == sorted(pairs, key=lambda row: row[::-1]),
        "inverse": pairs == [[key, speaker] for speaker, *own in tables["spk2utt"] for key in own],
        "segments": all(len(row) == 4 and float(row[2]) < float(row[3]) for row in segments),
        "utterances": all(keys.get(name, keys["utt2spk"]) == keys["utt2spk"] for name in ("text", "segments")),
        "recordings": keys["wav.scp"] == keys.get("reco2file_and_channel", recordings) == recordings,
        "sides": all(row[2:] in ([b"A"], [b"B"]) for row in tables.get("reco2file_and_channel", [])),
    }
    return {name for name, holds in rules.items() if not holds}


def as_kaldi_reads(entry, rate=8000):
    """It takes 16-bit WAV and nothing else, and stops where the header says."""
    if entry.endswith("|"):
        content = subprocess.run(entry[:-1], shell=True, check=True, capture_output=True).stdout
    else:
        assert "|" not in entry
        content = Path(entry).read_bytes()
    with soundfile.SoundFile(io.BytesIO(content)) as sound:
        assert (sound.format, sound.subtype, sound.channels, sound.samplerate) == ("WAV", "PCM_16", 1, rate)
        return sound.read(dtype="int16")


def heard(folder):
    return {one.key: as_kaldi_reads(one.source).tolist() for one in read_data_dir(folder)}


@pytest.mark.parametrize(
    ("names", "option", "keys"),
    [
        (["ann/z", "bob/a"], "--speakers=folder", ["ann-z", "bob-a"]),
        (["ann/ann-z", "bob/a"], "--speakers=folder", ["ann-z", "bob-a"]),
        (["ann/z", "ann/b/a"], "--speakers=folder", ["ann--z", "ann-b--a"]),
        (["ann/z", "ann(2)/a"], "--speakers=folder", ["ann!z", "ann(2)!a"]),
        (["1_2", "13_1"], "--speakers=prefix", ["1-1_2", "13-13_1"]),
        (["0_theo", "1_e\u0301va", "2_ann"], r"--speaker-pattern=_(\w+)", ["ann-2_ann", "theo-0_theo", "éva-1_éva"]),
    ],
)
def test_ids_begin_with_their_speakers_where_the_order_needs_it(cli, names, option, keys):
    for name in names:
        record(f"{name}.wav")
    cli("make-data", option, "audio", "plain")
    cli("make-data", "--kaldi", option, "audio", "data")
    assert "by speaker" in broken_rules("plain") and not broken_rules("data")
    assert list(read_map("data/utt2spk")) == keys
    new = read_map("data/utt_map")
    assert {(new[one.key], one.source, one.speaker) for one in read_data_dir("plain")} == {
        (one.key, one.source, one.speaker) for one in read_data_dir("data")
    }


def test_what_kaldi_takes_already_stays_as_it_is(cli):
    record("ann_1.wav")
    record("bob 1.wav")
    cli("make-data", "--speakers=prefix", "audio", "plain")
    cli("make-data", "--kaldi", "--speakers=prefix", "audio", "data")
    plain, data = ({path.name: path.read_text() for path in Path(name).iterdir()} for name in ("plain", "data"))
    assert plain == data


@needs_ffmpeg
def test_any_audio_reaches_kaldi_as_mono_16_bit_wav(cli):
    for name in ("it's $(a).flac", "new\nline.flac", "a|b.wav", "apple.aiff", "plain.wav"):
        record(name)
    record("float.wav", MONO / 32768, subtype="FLOAT")
    record("deep.wav", subtype="PCM_24")
    record("nist.sph", format="NIST")
    record("inverted.wav", np.c_[MONO, -MONO])
    content = Path("audio/plain.wav").read_bytes()
    odd = content[:36] + b"note" + struct.pack("<I", 1) + b"x\0" + content[36:]
    Path("audio/odd.wav").write_bytes(odd[:4] + struct.pack("<I", len(odd) - 8) + odd[8:])
    record("stereo.wav", SAMPLES)
    cli("make-data", "--kaldi", "audio", "data")
    found = heard("data")
    assert found.pop("stereo") == SAMPLES.mean(axis=1).tolist()
    assert list(found.values()) == [MONO.tolist()] * 10
    assert [one.key for one in read_data_dir("data") if not one.source.endswith("|")] == ["plain"]


@needs_ffmpeg
def test_rates_are_made_one(cli):
    record("a.wav")
    record("b.wav")
    record("c.wav", rate=16000)
    assert "1 recordings are resampled to 8000 Hz" in cli("make-data", "--kaldi", "audio", "data").err
    assert [len(samples) for samples in heard("data").values()] == [1600, 1600, 800]


@needs_ffmpeg
def test_a_header_that_is_too_short_and_a_video(cli):
    record("a.wav")
    info = AudioInfo(8000, 1, len(MONO))
    subprocess.run(
        "ffmpeg -v error -f lavfi -i color=s=16x16:d=0.2 -i audio/a.wav -c:a alac a.mp4", shell=True, check=True
    )
    content = Path("audio/a.wav").read_bytes()
    Path("short.wav").write_bytes(content[:40] + struct.pack("<I", 200) + content[44:])
    for name in ("a.mp4", "short.wav"):
        assert as_kaldi_reads(kaldi_entry(name, info, None, 8000)).tolist() == MONO.tolist()


@needs_ffmpeg
def test_channels_become_recordings(cli):
    record("call.wav", SAMPLES)
    record("mono.wav")
    cli("make-data", "--split-channels", "audio", "plain")
    cli("make-data", "--split-channels", "--kaldi", "audio", "data")
    cli("make-data", "--kaldi", "plain", "copy")
    assert broken_rules("plain") == {"segments"} and not broken_rules("data") and not broken_rules("copy")
    expected = {"call-A": MONO.tolist(), "call-B": SAMPLES[:, 1].tolist(), "mono": MONO.tolist()}
    assert heard("data") == heard("copy") == expected


@needs_ffmpeg
def test_a_data_directory_is_copied_with_its_tables(cli):
    record("r.flac")
    record("s.wav")
    tables = {
        "wav.scp": "r cat audio/r.flac |\ns cat audio/s.wav |\ngone gone.wav\n",
        "segments": "b r 0.1 -1\na s 0 0.1\nmute r 0 0.1\nlost gone 0 1\n",
        "utt2spk": "a zoe\nb ann\nmute ann\nlost ann\n",
        "text": "b two  words\r\na\r\nlost x\r\n",
        "utt2doc": "b y\na x\n",
    }
    Path("data").mkdir()
    for name, text in tables.items():
        Path("data", name).write_text(text)
    warnings = cli("make-data", "--kaldi", "data", "copy").err
    assert "skipping lost" in warnings and "skipping mute: it has no line in text" in warnings
    assert not broken_rules("copy")
    assert Path("copy/segments").read_text() == "ann-b r 0.1 0.2\nzoe-a s 0.0 0.1\n"
    assert Path("copy/text").read_text() == "ann-b two words\nzoe-a\n"
    assert read_map("copy/utt2doc") == {"ann-b": "y", "zoe-a": "x"}
    assert list(heard("copy").values()) == [MONO.tolist()] * 2
    assert "destroy the input" in cli.fails("make-data", "--kaldi", "data", "data")
    assert "--kaldi alone" in cli.fails("make-data", "--kaldi", "--speakers=folder", "data", "other")


def test_an_old_text_with_other_ids_is_warned_of(cli):
    record("ann/z.wav")
    record("bob/a.wav")
    Path("audio/text").write_text("a x\nz y\n")
    assert "WARNING" not in cli("make-data", "--kaldi", "audio", "audio").err
    assert "text is from before" in cli("make-data", "--kaldi", "--speakers=folder", "audio", "audio").err


@needs_ffmpeg
@pytest.mark.parametrize("recipe", ["switchboard", "timit"])
def test_the_recipes_directories(cli, recipe):
    for name, *arguments in (("miniature", "corpus"), ("prepare", "corpus", "data")):
        subprocess.run([sys.executable, RECIPES / recipe / f"local/{name}.py", *arguments], check=True)
    cli("make-data", "--kaldi", "data/test", "copy")
    assert not broken_rules("copy")
    before, after = read_data_dir("data/test"), read_data_dir("copy")
    assert [(one.key, one.speaker) for one in before] == [(one.key, one.speaker) for one in after]
    for old, new in list(zip(before, after, strict=True))[:4]:
        samples, rate = read_audio(old.source, old.start, old.end, old.channel)
        first = round(new.start * rate)
        assert as_kaldi_reads(new.source, rate)[first : new.end and round(new.end * rate)].tolist() == samples.tolist()
