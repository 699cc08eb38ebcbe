import json
import os
from pathlib import Path

import kaldiio
import pytest
from praatio import textgrid

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Span, read_ctm, write_ctm
from hmmtok.io.labels.references import read_alignments

CTM = "a.1 1 0.00 0.02 sil\na.1 1 0.02 0.03 u10\na.1 1 0.07 0.01 u0\nb 1 0.01 0.02 u2\n"


@pytest.fixture(autouse=True)
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("u.ctm").write_text(CTM)


def saved(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, "utf-8")
    return name


@pytest.mark.parametrize("shift", [0.01, 0.0125, 256 / 22050])
def test_a_ctm_keeps_any_frame_shift(shift):
    with write_ctm("o.ctm") as write:
        write("a", [Span(frame * shift, (frame + 1) * shift, "u1") for frame in range(900_000, 900_500)])
    spans = read_ctm("o.ctm")["a"]
    assert [span.start / shift for span in spans] == pytest.approx(range(900_000, 900_500), abs=1e-4)
    assert [span.end for span in spans[:-1]] == [span.start for span in spans[1:]]


def test_a_ctm_is_written_as_kaldi_writes_it():
    with write_ctm("o.ctm") as write:
        for key, spans in read_ctm("u.ctm").items():
            write(key, spans)
    assert Path("o.ctm").read_text() == CTM


def test_comments_confidences_order_and_channels():
    text = ";; by hand\nr A 1 1 y 0.9\nr B 0 1 z\nr A 0 1 x\n"
    assert read_ctm(saved("o.ctm", text)) == {"r-A": [(0, 1, "x"), (1, 2, "y")], "r-B": [(0, 1, "z")]}


@pytest.mark.parametrize(
    "line", ["a 1 0 1", "a 1 0,5 1 x", "a 1 0 -1 x", "a 1 nan 1 x", "a 1 0 1 two words", "a u1 u2"]
)
def test_bad_ctm_lines(line):
    with pytest.raises(HmmtokError, match=r"o.ctm:5: found"):
        read_ctm(saved("o.ctm", CTM + line))


def test_praatio_reads_our_textgrids(cli):
    saved("grids/notes.txt", "mine")
    cli("export", "--format=textgrid", saved("o.ctm", CTM + '../b 1 0.00001 1 "ŋ"\n'), "grids")
    assert sorted(os.listdir("grids")) == ["%2E.%2Fb.TextGrid", "a.1.TextGrid", "b.TextGrid", "notes.txt"]

    def intervals(name):
        grid = textgrid.openTextgrid(f"grids/{name}.TextGrid", includeEmptyIntervals=True, reportingMode="error")
        return [tuple(entry) for entry in grid.getTier("units").entries]

    assert intervals("a.1") == [(0, 0.02, "sil"), (0.02, 0.05, "u10"), (0.05, 0.07, ""), (0.07, 0.08, "u0")]
    assert intervals("%2E.%2Fb") == [(0, 0.00001, ""), (0.00001, 1.00001, '"ŋ"')]
    assert read_alignments("grids")["../b"] == [(0, 0.00001, "sil"), (0.00001, 1.00001, '"ŋ"')]


@pytest.mark.parametrize("form", ["short_textgrid", "long_textgrid"])
def test_we_read_praatios_textgrids(form):
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.PointTier("tones", [(0.3, "H*")], 0, 1))
    grid.addTier(textgrid.IntervalTier("words", [(0, 1, 'say "x = 1"!\nnow')], 0, 1))
    grid.addTier(textgrid.IntervalTier("phones", [(0.25, 1, "ŋ")], 0, 1))
    saved("refs/my take.lab", "the untimed transcript")
    grid.save("refs/my take.TextGrid", form, includeBlankSpaces=True)
    path = Path("refs/my take.TextGrid")
    path.write_text(path.read_text("utf-8"), "utf-16")  # as Praat saves IPA
    assert read_alignments("refs") == {"my_take": [(0, 0.25, "sil"), (0.25, 1, "ŋ")]}
    assert read_alignments(path, tier="words") == {"my_take": [(0, 1, 'say_"x_=_1"!_now')]}
    with pytest.raises(HmmtokError, match="tiers are 'words', 'phones'"):
        read_alignments(path, tier="tones")
    path.write_text(path.read_text("utf-16")[:-20], "utf-8")
    with pytest.raises(HmmtokError, match="not a whole TextGrid"):
        read_alignments(path)


def test_htk_labels_out(cli):
    cli("export", "--format=mlf", "u.ctm", "u.mlf")
    cli("export", "--format=lab", "u.ctm", "labs")
    first, second = "0 200000 sil\n200000 500000 u10\n700000 800000 u0\n", "100000 300000 u2\n"
    assert Path("u.mlf").read_text() == f'#!MLF!#\n"*/a.1.lab"\n{first}.\n"*/b.lab"\n{second}.\n'
    assert Path("labs/a.1.lab").read_text() == first
    assert read_alignments("u.mlf") == read_alignments("labs") == read_ctm("u.ctm")


@pytest.mark.parametrize("format", ["mlf", "lab", "textgrid"])
def test_odd_ids_and_labels_survive(cli, format):
    labels = ["'em", '"a"', "r\\", "\\101", ".", "///", "ŋ"]
    saved("o.ctm", "".join(f'a/"b" 1 {time} 1 {label}\n' for time, label in enumerate(labels)))
    cli("export", f"--format={format}", "o.ctm", "out")
    assert read_alignments("out") == read_ctm("o.ctm")


@pytest.mark.parametrize(
    ("label", "written"),
    [("12", '"12"'), ("1a", '"1a"'), ("-.5", '"-.5"'), ('2"', '"2\\""'), ("'em", "\\'em"), ("-", "-"), ("a1", "a1")],
)
def test_a_label_that_htk_would_take_for_a_number_is_quoted(cli, label, written):
    cli("export", "--format=lab", saved("o.ctm", f"a 1 0 1 {label}\n"), "labs")
    assert Path("labs/a.lab").read_text() == f"0 10000000 {written}\n"
    assert read_alignments("labs") == {"a": [(0, 1, label)]}


@pytest.mark.parametrize(
    ("written", "label"),
    [
        ("'12' -3.5", "12"),
        ("'a b' -3.5 'c'", "a_b"),
        ("'\"a\"'", '"a"'),
        (r"'3\''", "3'"),
        (r"'\305\213'", "ŋ"),
        (r"a\ b", "a_b"),
        (r"\@", "@"),
        ("a\u3000b -1", "a\u3000b"),
        # Not HTK's, which would stop at them.
        ("'em -3.5 'em", "'em"),
        ("r\\", "r\\"),
        ("r\\ -3.5", "r\\"),
    ],
)
def test_htks_quotes_are_undone(written, label):
    assert read_alignments(saved("a.lab", f"0 10000000 {written}\n")) == {"a": [(0, 1, label)]}


def test_an_mlfs_patterns_are_not_escaped_as_htk_takes_them_as_they_stand(cli):
    warnings = cli("export", "--format=mlf", saved("o.ctm", "'a 1 0 1 x\nb? 1 0 1 x\n"), "o.mlf").err
    assert '"*/\'a.lab"' in Path("o.mlf").read_text().splitlines()
    assert "these ids rightly: b?" in warnings


def test_an_mlf_as_hvite_writes_it():
    text = '#!MLF!#\n"/x/ann/s1.rec"\n0 100000 \\305\\213 -71.5 WORD\n///\n0 100000 other\n.\n'
    text += '"/x/bob/s1.rec"\n0 200000 "a b"\n.\n'
    assert read_alignments(saved("o.mlf", text)) == {"x-ann-s1": [(0, 0.01, "ŋ")], "x-bob-s1": [(0, 0.02, "a_b")]}
    for broken, message in [(text[:-2], "cut off"), (text.replace("0 200000 ", ""), "start end label")]:
        with pytest.raises(HmmtokError, match=message):
            read_alignments(saved("o.mlf", broken))


def test_timit_in_either_case_with_repeated_names():
    saved("timit/FCJF0/SA1.PHN", "0 8000 h#\n8000 12000 sh\n")
    saved("timit/MDAB0/SA1.phn", "0 4000 h#\n")
    assert read_alignments("timit") == {
        "FCJF0-SA1": [(0, 0.5, "h#"), (0.5, 0.75, "sh")],
        "MDAB0-SA1": [(0, 0.25, "h#")],
    }


def test_kaldiio_reads_our_alignments(cli):
    cli("export", "--format=ali", "--symbols=units.txt", "u.ctm", "ark:ali.ark")
    found = {key: values.tolist() for key, values in kaldiio.load_ark("ali.ark")}
    assert found == {"a.1": [1, 1, 12, 12, 12, 1, 1, 2], "b": [1, 4, 4]}
    assert Path("units.txt").read_text() == "<eps> 0\nsil 1\nu0 2\nu2 4\nu10 12\n"


def test_json_lines_take_the_label_at_each_frames_centre(cli):
    cli("export", "--format=jsonl", "--frame-shift=20", saved("o.ctm", CTM + "c 1 0 0.02 other\n"), "u.jsonl")
    assert [json.loads(line) for line in Path("u.jsonl").read_text().splitlines()] == [
        {"file": "a.1", "audio": "a.1.wav", "units": [0, 11, 0, 1]},
        {"file": "b", "audio": "b.wav", "units": [3]},
        {"file": "c", "audio": "c.wav", "units": [12]},
    ]


@pytest.mark.parametrize(
    ("arguments", "text", "message"),
    [
        (["--format=lab"], CTM + "b 1 0 1 u3\n", "overlap"),
        (["--format=mlf"], "", "holds no labels"),
        (["--format=ali", "--frame-shift=0.01"], CTM, "in ms"),
        (["--format=jsonl", "--symbols=table"], CTM + "c 1 9000000 1 u1\n", "frames"),
        (["--format=mlf", "--symbols=table"], CTM, "drop the option"),
    ],
)
def test_a_refused_export_writes_nothing(cli, arguments, text, message):
    assert message in cli.fails("export", *arguments, saved("u.ctm", text), "out")
    assert os.listdir() == ["u.ctm"]


def test_real_phones_survive_an_mlf(cli, checks):
    cli("export", "--format=mlf", checks / "mboshi-phones.ctm", "phones.mlf")
    phones = read_ctm(checks / "mboshi-phones.ctm")
    assert len(phones) == 514
    assert read_alignments("phones.mlf") == phones
