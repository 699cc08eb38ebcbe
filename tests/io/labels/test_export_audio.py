import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from hmmtok.io.kaldi.tables import read_int_vectors
from hmmtok.io.labels.references import read_alignments


@pytest.fixture
def export(cli):
    def run(ctm, *options, audio="audio", fails=False):
        Path("u.ctm").write_text(ctm, "utf-8")
        return (cli.fails if fails else cli)("export", f"--audio={audio}", *options, "u.ctm", "out")

    return run


def record(name, seconds, channels=1):
    Path("audio").mkdir(exist_ok=True)
    soundfile.write(f"audio/{name}.wav", np.zeros((round(8000 * seconds), channels), np.int16), 8000)


def rows():
    return {row["file"]: row["units"] for row in map(json.loads, Path("out").read_text("utf-8").splitlines())}


def test_a_textgrid_ends_with_its_recording(export):
    record("café", 1.2345)
    export("cafe\u0301 1 0.1 0.4 u1\n", "--format=textgrid")
    grid = textgrid.openTextgrid("out/cafe\u0301.TextGrid", includeEmptyIntervals=True, reportingMode="error")
    assert grid.maxTimestamp == 1.2345
    assert list(map(tuple, grid.getTier("units").entries)) == [(0, 0.1, ""), (0.1, 0.5, "u1"), (0.5, 1.2345, "")]


@pytest.mark.parametrize("format", ["lab", "mlf"])
def test_htks_labels_get_silence(export, format):
    record("a", 1)
    export("a 1 0.1 0.4 u1\n", f"--format={format}")
    assert read_alignments("out") == {"a": [(0, 0.1, "sil"), (0.1, 0.5, "u1"), (0.5, 1, "sil")]}


def test_the_last_windows_overhang_keeps_its_unit_and_a_longer_gap_is_silence(export):
    record("a", 0.1)
    record("b", 0.1)
    ctm = "a 1 0 0.08 u1\nb 1 0 0.04 u1\n"
    assert "--step-units=20" in export(ctm, "--format=jsonl", "--frame-shift=20").err
    assert rows() == {"a": [2, 2, 2, 2, 2], "b": [2, 2, 0, 0, 0]}
    export(ctm, "--format=ali", "--frame-shift=20")
    assert read_int_vectors("out")["b"].tolist() == [3, 3, 1, 1, 1]


@pytest.mark.parametrize("step", [10, 20])
def test_rows_are_as_long_as_both_benchmarks_need(export, step):
    lengths = range(1000, 1041)  # ms
    for length in lengths:
        record(f"r{length}", length / 1000)
    export("".join(f"r{length} 1 0 0.98 u0\n" for length in lengths), "--format=jsonl", f"--frame-shift={step}")
    for length, units in zip(lengths, rows().values(), strict=True):
        # fastabx takes each frame whose centre is in an item, and an item may end with the recording.
        assert len(units) == math.floor(Fraction(length, step) - Fraction(1, 2)) + 1
        # DiscoPhon has a phone for each 10 ms, and allows one unit's difference.
        assert abs(len(units) * step // 10 - length // 10) <= step // 10


def test_ids_may_be_recordings_their_channels_or_utterances(export):
    record("call", 1, channels=2)
    record("spare", 1)
    Path("audio/wav.scp").write_text("call audio/call.wav\nspare audio/spare.wav\n")
    Path("audio/segments").write_text("turn call 0.2 0.5 0\nrest call 0.6 -1 1\nother spare 0 1\n")
    ctm = "call 1 0 0.1 u0\ncall 2 0 0.1 u0\nturn 1 0 0.1 u0\nrest 1 0 0.1 u0\n"
    assert "no labels, and are not exported: spare" in export(ctm, "--format=jsonl").err
    assert {key: len(units) for key, units in rows().items()} == {"call-1": 100, "call-2": 100, "turn": 30, "rest": 40}


@pytest.mark.parametrize(
    ("ctm", "message"),
    [("a 1 0 1 u0\na-1 1 0 1 u0\n", "no recording for 1 of the 2 ids (a-1)"), ("a 1 0 2 u0\n", "audio lasts 1 s")],
)
def test_other_audio_is_refused(export, ctm, message):
    record("a", 1)
    assert message in export(ctm, "--format=textgrid", fails=True)
    assert not Path("out").exists()
