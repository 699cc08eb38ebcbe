"""ELAN files as references and as exports, and search hits as tiers."""

import gzip
import json
from pathlib import Path

import pympi
import pytest
from tiered import INTERLINEAR, labelled, write_eaf, write_sound

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.eaf import eaf_tiers, read_eaf
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.labels.textgrid import read_textgrid

pytestmark = pytest.mark.usefixtures("cli")


def tiers_of(path, recording=None):
    return labelled(eaf_tiers(read_eaf(path), path, recording))


def test_every_kind_of_dependent_tier_gets_times_on_the_recordings_clock():
    Path("a.eaf").write_text(INTERLINEAR, "utf-8")
    tiers = tiers_of("a.eaf")
    assert tiers["tx@Ann"] == [(1.5, 3, "Ŋa, di kaai!")]
    assert tiers["mb@Ann"] == [(1.5, 2.25, "ŋa-di"), (2.25, 3, "kaai")]
    assert tiers["pos@Ann"] == [(2.25, 3, "n")]
    assert tiers["words@Ann"] == [(1.5, 2, "ŋa"), (2, 2.5, "di"), (2.5, 3, "kaai")]
    assert tiers["stress"] == [(1.7, 1.8, "high")]
    assert tiers_of("a.eaf", "films/a.mp4")["stress"] == [(3.2, 3.3, "high")]


def test_unaligned_annotations_fill_the_room_between_their_neighbours():
    write_eaf("a.eaf", {"t": [(0, 1, "a"), (None, None, "b"), (None, None, "c"), (3, 4, "d")]})
    assert tiers_of("a.eaf")["t"] == [(0, 1, "a"), (1, 2, "b"), (2, 3, "c"), (3, 4, "d")]


@pytest.mark.parametrize(
    "content",
    [
        *(INTERLINEAR.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        INTERLINEAR.replace("UTF-8", "ISO-8859-4").encode("iso-8859-4"),
        gzip.compress(INTERLINEAR.encode(), mtime=0),
    ],
    ids=range(6),
)
def test_it_is_known_by_its_content_in_any_encoding(content):
    Path("a.xml").write_bytes(content)
    assert read_alignments("a.xml", "tx") == {"a": [(0, 1.5, "sil"), (1.5, 3, "Ŋa,_di_kaai!")]}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<ANNOTATION_DOCUMENT", '<!DOCTYPE x [<!ENTITY e "e">]><ANNOTATION_DOCUMENT', "entities"),
        ("My dog", "&e;", "undefined entity"),
        ("</ANNOTATION_DOCUMENT>", "", "cut-off"),
        ("My dog", "<b>" * 99, "nested"),
        ('REF2="ts4"', 'REF2="ts9"', "'ts9' is missing"),
        ('ANNOTATION_REF="a5"', 'ANNOTATION_REF="a6"', "no annotation 'a6'"),
        ('PARENT_REF="tx@Ann"', 'PARENT_REF="pos@Ann"', "depends on itself"),
        ('"2500"', '"2.5"', "whole milliseconds"),
        ('"2500"', '"25"', "fix its times"),
        ("milliseconds", "PAL-frames", "PAL-frames"),
        ("UTF-8", "rot13", "encoding"),
    ],
)
def test_damage_is_named(old, new, cause):
    Path("a.eaf").write_text(INTERLINEAR.replace(old, new, 1), "utf-8")
    with pytest.raises(HmmtokError, match=f"^a.eaf.*{cause}"):
        read_alignments("a.eaf", "tx")


def test_scores_and_info_take_a_folder(cli):
    Path("ref").mkdir()
    Path("ref/a.EAF").write_text(INTERLINEAR, "utf-8")
    Path("hyp.ctm").write_text("a 1 0 1.5 sil\na 1 1.5 0.5 u1\na 1 2 0.5 u2\na 1 2.5 0.5 u3\n")
    assert "'ft@Ann'" in cli.fails("score", "units", "ref", "hyp.ctm")
    done = cli("score", "units", "--json", "--tier=words", "ref", "hyp.ctm")
    assert json.loads(done.out)["nmi"] == pytest.approx(100) and "even shares" in done.err
    assert "kind alignments" in cli("info", "ref").out and cli("info", "ref/a.EAF").out == cli("info", "ref").out


@pytest.fixture
def data():
    write_sound("my audio/take.wav")
    Path("data").mkdir()
    Path("data/wav.scp").write_text("take my audio/take.wav\n")
    Path("data/segments").write_text("one take 0 2\ntwo take 2 4\n")


def test_pympi_reads_our_export_and_finds_the_recording(cli, data):
    Path("a.ctm").write_text('take 1 0.5 0.25 <&"é\ntake 1 1 0.5 u2\ntwo 1 0 0.5 u3\n', "utf-8")
    cli("export", "--format=eaf", "--audio=data", "a.ctm", "exp/elan")
    whole, segment = pympi.Eaf("exp/elan/take.eaf"), pympi.Eaf("exp/elan/two.eaf")
    assert whole.get_annotation_data_for_tier("units") == [(500, 750, '<&"é'), (1000, 1500, "u2")]
    assert whole.media_descriptors[0]["RELATIVE_MEDIA_URL"] == "../../my audio/take.wav"
    assert segment.media_descriptors[0]["TIME_ORIGIN"] == "2000"
    assert read_alignments("exp/elan")["two"] == [(0, 0.5, "u3")]


def test_an_export_never_replaces_a_transcript(cli, data):
    Path("a.ctm").write_text("take 1 0 1 u1\n")
    Path("my audio/take.eaf").write_text("mine")
    assert "take.eaf" in cli.fails("export", "--format=eaf", "a.ctm", "my audio")
    assert Path("my audio/take.eaf").read_text() == "mine"


@pytest.mark.parametrize("format", ["eaf", "textgrid"])
def test_hits_lie_on_the_recordings_clock_with_the_best_in_the_first_tier(cli, data, format):
    Path("hits").write_text("cat two 0.2 0.8 -3\nhot dog two 0.5 1 -1.5\ncat one 1 1.5 -2\n")
    cli("export", f"--format={format}", "--audio=data", "--hits", "hits", "out")
    (path,) = Path("out").iterdir()
    assert (tiers_of(path) if format == "eaf" else labelled(read_textgrid(path).tiers)) == {
        "hits": [(1, 1.5, "cat (-2)"), (2.5, 3, "hot dog (-1.5)")],
        "hits 2": [(2.2, 2.8, "cat (-3)")],
    }
    cli("export", f"--format={format}", "--hits", "hits", "apart")
    assert sorted(path.stem for path in Path("apart").iterdir()) == ["one", "two"]


def test_hits_that_do_not_fit_are_refused(cli, data):
    Path("hits").write_text("cat one 1 3 -2\n")
    assert "lasts 2 s" in cli.fails("export", "--format=eaf", "--audio=data", "--hits", "hits", "out")
    assert "no tiers" in cli.fails("export", "--format=mlf", "--hits", "hits", "out")
    assert not Path("out").exists()
    assert "give --hits" in cli("export", "--format=eaf", "hits", "out").err
