"""The TextGrid and the ELAN file that hold a user's tiers and ours."""

import shutil
import subprocess
from pathlib import Path

import pympi
import pytest
from tiered import INTERLINEAR, labelled, write_grid, write_sound

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.annotated import write_annotated
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.eaf import eaf_tiers, read_eaf
from hmmtok.io.labels.textgrid import read_textgrid
from hmmtok.io.outputs import open_folder

pytestmark = pytest.mark.usefixtures("cli")

AWKWARD = {"words": [Span(0.1, 0.1 + 0.2, '"a" <&>'), Span(0.3, 1, "b\a"), Span(0.5, 4.01, "ŋ"), Span(2, 2, "none")]}


def annotate(original, tiers, folder="out"):
    write_sound("in/a.wav")
    with open_folder(folder) as save:
        write_annotated(save, Path(folder), "a", "in/a.wav", original, tiers)
    return labelled(read_textgrid("out/a.TextGrid").tiers), labelled(eaf_tiers(read_eaf("out/a.eaf"), "a.wav"))


def test_overlaps_get_another_tier_and_text_stays_text():
    grid, eaf = annotate(None, AWKWARD)
    assert grid == {"words": [(0.1, 0.3, '"a" <&>'), (0.3, 1, "b\a")], "words 2": [(0.5, 4, "ŋ")]}
    assert eaf == {**grid, "words": [grid["words"][0], (0.3, 1, "b␇")]}
    assert read_textgrid("out/a.TextGrid").end == 4


@pytest.mark.skipif(not shutil.which("praat"), reason="needs Praat")
def test_praat_keeps_every_label(tmp_path):
    write_grid("a.TextGrid", {"bell": [(1, "H")], "Ann": [(0, 2, "di"), (1, 1, "oh")]})
    annotate(Path("a.TextGrid"), AWKWARD)
    Path("copy.praat").write_text('Read from file: "out/a.TextGrid"\nSave as binary file: "copy"\n')
    subprocess.run(["praat", "--no-pref-files", "--run", tmp_path / "copy.praat"], check=True)
    assert read_textgrid("copy") == read_textgrid("out/a.TextGrid")


def test_a_textgrids_tiers_come_first_and_keep_their_names():
    write_grid("a.TextGrid", {"words": [(0, 2, "di")], "bell": [(1, "H")]})
    grid, eaf = annotate(Path("a.TextGrid"), {"words": [Span(1, 2, "new")], "doubtful": []})
    assert grid == {"words": [(0, 2, "di")], "bell": [(1, 1, "H")], "words 2": [(1, 2, "new")], "doubtful": []}
    assert eaf == {**grid, "bell": [(1, 1.04, "H")]}


@pytest.mark.parametrize("start", [1.5, 0.2], ids=["after the time origin", "before it"])
def test_an_elan_file_survives_whole(start):
    Path("in").mkdir()
    (original := Path("in/a.eaf")).write_text(INTERLINEAR, "utf-8")
    grid, eaf = annotate(original, {"words": [Span(start, 2, "ŋa")]})
    assert grid == eaf == {**labelled(eaf_tiers(read_eaf(original), original)), "words": [(start, 2, "ŋa")]}
    old, new = (pympi.Eaf(str(path), suppress_version_warning=True) for path in (original, "out/a.eaf"))
    assert all(new.tiers[name][:3] == tier[:3] for name, tier in old.tiers.items())
    assert old.linguistic_types.items() < new.linguistic_types.items()
    assert new.timeslots["ts2"] is None and ("place", "Takalelang") in new.properties
    assert (new.adocument["AUTHOR"], new.adocument["VERSION"]) == ("Ann", "3.0")
    assert new.get_cv_entries("POS")["cveid0"][0] == [("n", "und", "noun")]
    assert [media["RELATIVE_MEDIA_URL"] for media in new.media_descriptors] == ["../in/a.mp4", "../in/a.wav"]


def test_the_original_is_never_replaced():
    Path("in").mkdir()
    (original := Path("in/a.eaf")).write_text(INTERLINEAR, "utf-8")
    with pytest.raises(HmmtokError, match="another folder"):
        annotate(original, AWKWARD, "in")
    assert original.read_text("utf-8") == INTERLINEAR
