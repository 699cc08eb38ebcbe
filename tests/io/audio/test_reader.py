import logging
import struct
import sys
import tracemalloc
import wave
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmtok.errors import HmmtokError
from hmmtok.io.audio.reader import audio_info, read_audio, stream_audio

STEREO = np.random.default_rng(0).integers(-9000, 9000, (8000, 2)).astype(np.int16)
LEFT, RIGHT = STEREO.T


@pytest.fixture(autouse=True)
def stereo_wav(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hmmtok.io.audio.reader._warned", set())
    with wave.open("a.wav", "wb") as file:
        file.setparams((2, 2, 8000, 0, "NONE", ""))
        file.writeframes(STEREO.tobytes())


def tone(rate, seconds=1):
    return 0.25 * np.sin(2 * np.pi * 440 * np.arange(rate * seconds) / rate)


def sphere(data, count, channels=1, coding="pcm", order="01", width=2):
    fields = [f"channel_count -i {channels}", f"sample_count -i {count}", "sample_rate -i 8000"]
    fields += [f"sample_n_bytes -i {width}", f"sample_byte_format -s{len(order)} {order}"]
    header = "\n".join(["NIST_1A", "   1024", *fields, f"sample_coding -s{len(coding)} {coding}", "end_head\n"])
    return header.encode().ljust(1024) + data


def shorten(samples):
    """One block of first differences in Rice codes."""

    def rice(value, bits):
        return "0" * (value >> bits) + "1" + format(value % (1 << bits), f"0{bits}b")

    header = "".join(rice(10, 2) + rice(value, 10) for value in (5, 1, len(samples), 0, 0, 0))
    steps = np.diff(samples.astype(int), prepend=0).tolist()
    block = rice(1, 2) + rice(11, 3) + "".join(rice(2 * step if step >= 0 else -2 * step - 1, 12) for step in steps)
    bits = header + block + rice(4, 2)
    return b"ajkg\2" + np.packbits(np.array(list(bits), np.uint8)).tobytes() + bytes(4)


def test_channels_and_segments():
    assert audio_info("a.wav") == (8000, 2, 8000)
    mixed, rate = read_audio("a.wav")
    assert (rate, mixed.dtype) == (8000, np.float32)
    np.testing.assert_array_equal(mixed, STEREO.mean(axis=1))
    np.testing.assert_array_equal(read_audio("a.wav", 0.10007, 0.25, channel=1)[0], RIGHT[801:2000])
    np.testing.assert_array_equal(read_audio("a.wav", 0.5, 1.4, channel=0)[0], LEFT[4000:])
    assert len(read_audio("a.wav", 1.0)[0]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"end": 1.6}, "lasts 1.00 s"), ({"start": 2}, "no part"), ({"channel": 2}, "no channel")],
)
def test_what_a_recording_lacks(arguments, message):
    with pytest.raises(HmmtokError, match=message):
        read_audio("a.wav", **arguments)


@pytest.mark.parametrize(
    ("format", "subtype", "tolerance"),
    [
        ("WAV", "PCM_24", 0.01),
        ("WAV", "FLOAT", 0.01),
        ("WAVEX", "PCM_32", 0.01),
        ("WAV", "PCM_U8", 256),
        ("FLAC", "PCM_16", 1),
        ("OGG", "VORBIS", 400),
        ("MP3", "MPEG_LAYER_III", 400),
    ],
)
def test_formats_are_told_by_content_and_share_one_scale(format, subtype, tolerance):
    soundfile.write("sound", tone(16000, 3), 16000, subtype, format=format)
    Path("sound").rename("sound.raw")
    expected = 32768 * tone(16000, 3)
    for source in ("sound.raw", "cat sound.raw |"):
        assert audio_info(source) == (16000, 1, 48000)
        blocks = list(stream_audio(source, 0.7131, 2.5, block_seconds=0.11))
        np.testing.assert_allclose(np.concatenate(blocks), expected[11410:40000], atol=tolerance)


def test_resampling_keeps_the_signal_whatever_the_blocks():
    soundfile.write("t.wav", tone(44100), 44100, "FLOAT")
    samples, rate = read_audio("t.wav", rate=16000)
    assert (len(samples), rate) == (16000, 16000)
    np.testing.assert_allclose(samples[200:-200], 32768 * tone(16000)[200:-200], atol=1)
    np.testing.assert_array_equal(np.concatenate(list(stream_audio("t.wav", rate=16000, block_seconds=0.07))), samples)


@pytest.mark.parametrize("source", ["long.wav", "cat long.wav |"])
def test_streaming_holds_one_block(source):
    soundfile.write("long.wav", np.tile(STEREO, (360, 1)), 48000)
    tracemalloc.start()
    count = sum(len(block) for block in stream_audio(source, rate=16000, block_seconds=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 60 * 16000
    assert peak < Path("long.wav").stat().st_size / 3


def test_sphere_in_both_byte_orders_and_mu_law(caplog):
    for order, dtype in [("01", "<i2"), ("10", ">i2")]:
        Path("SA1.WAV").write_bytes(sphere(LEFT.astype(dtype).tobytes(), 8000, order=order))
        np.testing.assert_array_equal(read_audio("SA1.WAV")[0], LEFT)
    for count in (200, 400):  # the first release of Switchboard counts both channels
        Path("call.sph").write_bytes(sphere(bytes([0xFF, 0x80, 0x00, 0xEF] * 100), count, 2, "ulaw", "1", 1))
        assert read_audio("call.sph", channel=0)[0].tolist() == [0, -32124] * 100
        assert read_audio("call.sph", channel=1)[0].tolist() == [32124, 132] * 100
    assert not caplog.records


def test_shorten_is_expanded_or_explained(monkeypatch):
    content = sphere(shorten(LEFT[:500]), 500, coding="pcm,embedded-shorten-v2.00")
    for name, data in [("whole.sph", content), ("cut.sph", content[:1200]), ("my call.sph", content)]:
        Path(name).write_bytes(data)
    np.testing.assert_array_equal(read_audio("whole.sph")[0], LEFT[:500])
    with pytest.raises(HmmtokError, match="cannot expand"):
        read_audio("cut.sph")
    monkeypatch.setitem(sys.modules, "desphere", None)
    with pytest.raises(HmmtokError, match=r"pip install desphere.*sph2pipe -f wav 'my call.sph' \|"):
        read_audio("my call.sph")


@pytest.mark.parametrize(("riff", "data"), [(0, 0), (36, 0), (0xFFFFFFFF, 0xFFFFFFFF), (0x7FFFF024, 0x7FFFF000)])
@pytest.mark.parametrize("source", ["s.wav", "cat s.wav |"])
def test_a_wav_of_unknown_length_is_read_to_its_end(caplog, riff, data, source):
    content = bytearray(Path("a.wav").read_bytes())
    content[4:8], content[40:44] = struct.pack("<I", riff), struct.pack("<I", data)
    Path("s.wav").write_bytes(content)
    assert audio_info(source).samples == 8000
    np.testing.assert_array_equal(read_audio(source, channel=0)[0], LEFT)
    assert not caplog.records and Path("s.wav").read_bytes() == content


def test_a_flac_of_unknown_length():
    soundfile.write("a.flac", LEFT, 8000)
    content = bytearray(Path("a.flac").read_bytes())
    content[22:26] = bytes(4)
    Path("a.flac").write_bytes(content)
    assert audio_info("a.flac").samples == 8000
    np.testing.assert_array_equal(read_audio("a.flac")[0], LEFT)


def test_a_cut_off_file_is_used_with_one_warning(caplog):
    Path("cut.wav").write_bytes(Path("a.wav").read_bytes()[: 44 + 400])
    Path("cut.sph").write_bytes(sphere(LEFT[:100].tobytes(), 8000))
    for name in ("cut.wav", "cut.sph"):
        assert audio_info(name).samples == 100
        np.testing.assert_array_equal(read_audio(name, channel=0)[0], LEFT[:100])
    assert [(record.levelno, record.args[0]) for record in caplog.records] == [
        (logging.WARNING, "cut.wav"),
        (logging.WARNING, "cut.sph"),
    ]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("gone.wav", "no such file"),
        ("empty.wav", "is empty"),
        ("text.wav", "ffmpeg -i text.wav"),
        ("nan.wav", "NaN"),
        ("cat a.wav; exit 3 |", "status 3"),
        ("echo no audio here |", "make the command write WAV"),
    ],
)
def test_broken_sources(source, message):
    Path("empty.wav").touch()
    Path("text.wav").write_text("not audio at all " * 9)
    soundfile.write("nan.wav", [0, np.nan], 8000, "FLOAT")
    with pytest.raises(HmmtokError, match=message):
        read_audio(source)


def test_a_command_runs_once_for_all_its_segments_until_its_file_changes():
    source = "printf x >>runs; cat a.wav |"
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda index: read_audio(source, index / 40, (index + 1) / 40, 0)[0], range(40)))
    np.testing.assert_array_equal(np.concatenate(parts), LEFT)
    assert audio_info(source).samples == 8000
    assert Path("runs").read_text() == "x"
    soundfile.write("a.wav", RIGHT, 8000)
    np.testing.assert_array_equal(read_audio(source)[0], RIGHT)
