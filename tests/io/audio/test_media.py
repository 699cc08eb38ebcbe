"""All of the sound, on a player's clock, from whatever people record with."""

import socket
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from media import KINDS, lag, write_media
from synthesize import synthesize

from hmmtok.errors import HmmtokError
from hmmtok.io.audio import media
from hmmtok.io.audio.reader import audio_info, read_audio, read_excerpt, stream_audio
from hmmtok.io.audio.signal import CANCELS, CLIPPED, Findings
from hmmtok.io.kaldi.datadir import scan_audio

RATE = 8000
SPEECH = synthesize(["masi", "shunu", "fema", "nisher"] * 3, 0, np.random.default_rng(0))[0] / 32768
SECONDS = len(SPEECH) / RATE


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hmmtok.io.audio.reader._warned", set())


def read(source, **arguments):
    found = Findings()
    return np.concatenate(list(stream_audio(source, rate=RATE, found=found, **arguments))) / 32768, found.faults


@pytest.mark.parametrize("kind", KINDS)
def test_all_the_sound_comes_with_no_shift(kind):
    write_media(f"a.{kind}", SPEECH, RATE)
    Path(f"a.{kind}").rename("misnamed.wav")
    samples, faults = read("misnamed.wav")
    assert not faults
    assert abs(lag(samples, SPEECH)) <= RATE // 1000
    assert len(samples) / RATE == pytest.approx(SECONDS, abs=0.06)
    assert samples.std() == pytest.approx(SPEECH.std(), rel=0.1)
    assert audio_info("misnamed.wav").seconds == pytest.approx(len(samples) / RATE, abs=0.001)


@pytest.mark.parametrize("kind", KINDS)
def test_a_segment_is_its_part_of_the_whole_and_an_excerpt_nearly(kind):
    write_media(f"a.{kind}", SPEECH, RATE)
    whole, rate = read_audio(f"a.{kind}")
    np.testing.assert_array_equal(read_audio(f"a.{kind}", 4, 5)[0], whole[4 * rate : 5 * rate])
    assert abs(lag(read_excerpt(f"a.{kind}", 4, 5, None, rate), whole[4 * rate : 5 * rate])) <= rate // 200


def test_sound_that_starts_after_the_picture_keeps_its_time():
    write_media("a.mp4", SPEECH, RATE, delay=1.5)
    assert lag(read("a.mp4")[0], SPEECH) == pytest.approx(1.5 * RATE, abs=RATE // 100)


def test_amr():
    frame = b"\x3c" + bytes(range(31))  # 20 ms at 12.2 kbit/s
    Path("a.amr").write_bytes(b"#!AMR\n" + 100 * frame)
    assert audio_info("a.amr") == (8000, 1, 16000)


def test_an_mp3_with_no_length_tag_is_read_to_its_end():
    write_media("first.mp3", SPEECH[:RATE], RATE)
    write_media("rest.mp3", SPEECH, RATE, options={"write_xing": "0", "id3v2_version": "0"})
    assert audio_info("rest.mp3").seconds == pytest.approx(SECONDS, abs=0.2)
    Path("both.mp3").write_bytes(Path("first.mp3").read_bytes() + Path("rest.mp3").read_bytes())
    assert audio_info("both.mp3").seconds == pytest.approx(1 + SECONDS, abs=0.3)


@pytest.mark.parametrize("trailer", [b"", b"LIST\x0c\0\0\0INFOabcd\0\0\0\0", b"id3 \x04\0\0\0ID3\3"])
@pytest.mark.parametrize("too_short", [False, True])
def test_a_wav_is_read_past_a_short_header_but_not_into_its_tags(trailer, too_short):
    soundfile.write("a.wav", SPEECH, RATE)
    content = bytearray(Path("a.wav").read_bytes() + trailer)
    size = RATE if too_short else 2 * len(SPEECH)
    content[4:8], content[40:44] = struct.pack("<I", 36 + size + len(trailer)), struct.pack("<I", size)
    Path("a.wav").write_bytes(content)
    samples, faults = read("a.wav")
    np.testing.assert_array_equal(samples, SPEECH)
    assert len(faults) == too_short


def test_a_cut_off_webm_gives_what_it_has_and_says_so():
    write_media("a.webm", SPEECH, RATE)
    content = Path("a.webm").read_bytes()
    Path("a.webm").write_bytes(content[: len(content) // 2])
    samples, faults = read("a.webm")
    assert 0.3 < len(samples) / len(SPEECH) < 0.7
    assert "seems to last" in faults[0]


@pytest.mark.parametrize(
    "script",
    [
        "ffconcat version 1.0\nfile real.m4a\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\nreal.m4a\n#EXT-X-ENDLIST\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\nhttp://127.0.0.1:{port}/a.ts\n#EXT-X-ENDLIST\n",
    ],
)
def test_content_opens_no_other_file_and_no_url(script):
    write_media("real.m4a", SPEECH, RATE)
    with socket.create_server(("127.0.0.1", 0)) as server:
        Path("a.mp4").write_text(script.format(port=server.getsockname()[1]))
        with pytest.raises(HmmtokError, match=r"a\.mp4: damaged, or not a kind"):
            read_audio("a.mp4")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_channels_that_cancel_are_not_averaged():
    soundfile.write("a.flac", np.column_stack([SPEECH, -SPEECH]), RATE)
    samples, faults = read("a.flac")
    np.testing.assert_array_equal(samples, SPEECH)
    assert faults == [CANCELS]


@pytest.mark.parametrize(("drive", "later_gain"), [(20, 1), (20, 0.3), (0.99 / float(abs(SPEECH).max()), 1)])
def test_clipping_is_told_from_a_full_scale(drive, later_gain):
    soundfile.write("a.flac", (SPEECH * drive).clip(-1, 1) * later_gain, RATE)
    assert read("a.flac")[1] == [CLIPPED] * (drive == 20)


def test_memory_does_not_follow_the_length():
    def peak(repeats):
        write_media("a.m4a", np.tile(SPEECH, repeats), RATE)
        tracemalloc.start()
        count = sum(map(len, stream_audio("a.m4a", block_seconds=1)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count > 44000 * repeats * SECONDS
        return most

    assert peak(5) < 1.5 * peak(1)


def test_plain_files_keep_their_ids_beside_a_phones():
    for name in ("memo.flac", "memo.m4a", "talk.MP4", "old.m4a.wav", "old.m4a"):
        Path(name).touch()
    names = {one.key: Path(one.source).name for one in scan_audio(".")}
    assert (names["memo"], names["talk"], names["old.m4a"]) == ("memo.flac", "talk.MP4", "old.m4a.wav")
    assert len(names) == 5


def test_ffmpeg_is_loaded_only_when_needed():
    soundfile.write("a.wav", SPEECH, RATE)
    code = "import sys, hmmtok.api, hmmtok.io.audio.reader as r; r.read_audio('a.wav'); sys.exit('av' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_segments_of_many_recordings_decode_each_once(cli, monkeypatch):
    monkeypatch.setattr("hmmtok.io.audio.files.MAX_COPIES", 2)
    monkeypatch.setattr("hmmtok.features.block_order.BLOCK_SECONDS", 1)
    ends, check = [], media.Media._check_length
    monkeypatch.setattr(media.Media, "_check_length", lambda self, at: ends.append(self._source) or check(self, at))
    Path("data").mkdir()
    names = [f"r{number}" for number in range(4)]
    for name in names:
        write_media(f"{name}.m4a", SPEECH, RATE)
    Path("data/wav.scp").write_text("".join(f"{name} {name}.m4a\n" for name in names))
    Path("data/segments").write_text("".join(f"{k}-{name} {name} {k} {k + 1}\n" for k in range(3) for name in names))
    cli("compute-feats", "--nj=1", "data")
    assert sorted(ends) == [f"{name}.m4a" for name in names]
    keys = [line.split()[0] for line in Path("data/feats.scp").read_text().splitlines()]
    assert keys == [f"{k}-{name}" for k in range(3) for name in names]
