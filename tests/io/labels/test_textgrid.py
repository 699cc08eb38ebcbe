import gzip
import json
import shutil
import struct
import subprocess

import pytest

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.labels.textgrid import TextGrid, Tier, read_textgrid

GRID = TextGrid(
    0,
    2.5,
    [
        Tier("words", False, 0, 2.5, [(0, 1, 'say "x = 1"! 3\nnow'), (1, 2.5, "")]),
        Tier("tonés", True, 0, 2.5, [(0.3, 0.3, "H*")]),
        Tier("phones", False, 0, 2.5, [(0, 1e-5, ""), (1e-5, 2.5, "ŋ𐐷a")]),
    ],
)
CHRONOLOGICAL = """"Praat chronological TextGrid text file"
0 2.5   ! Time domain.
3   ! Number of tiers.
"IntervalTier" "words" 0 2.5
"TextTier" "tonés" 0 2.5
"IntervalTier" "phones" 0 2.5

! words:
1 0 1
"say ""x = 1""! 3
now"
3 0 1e-05
""
3 1e-05 2.5
"ŋ𐐷a"
! a comment may hold a " or a 7
2 0.3
"H*"
1 1 2.5
""
"""
SCRIPT = """Create TextGrid: 0, 2.5, "words tonés phones", "tonés"
Insert boundary: 1, 1
Set interval text: 1, 1, "say ""x = 1""! 3" + newline$ + "now"
Insert point: 2, 0.3, "H*"
Insert boundary: 3, 1e-5
Set interval text: 3, 2, "ŋ𐐷a"
Save as text file: "long"
Save as short text file: "short"
Save as chronological text file: "chronological"
Save as binary file: "binary"
"""


def binary(grid):
    def string(text):
        if text.isascii():
            return struct.pack(">H", len(text)) + text.encode()
        return struct.pack(">HH", 0xFFFF, len(text)) + text.encode("utf-16-be")

    content = b"ooBinaryFile\x08TextGrid" + struct.pack(">dd?i", grid.start, grid.end, True, len(grid.tiers))
    for tier in grid.tiers:
        content += (b"\x08TextTier" if tier.has_points else b"\x0cIntervalTier") + string(tier.name)
        content += struct.pack(">ddi", tier.start, tier.end, len(tier.spans))
        for start, end, text in tier.spans:
            content += (struct.pack(">d", start) if tier.has_points else struct.pack(">dd", start, end)) + string(text)
    return content


FORMS = {
    "binary": binary(GRID),
    "gzipped": gzip.compress(binary(GRID)),
    "chronological": CHRONOLOGICAL.encode(),
    "utf-16": CHRONOLOGICAL.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_all_tiers_whatever_the_file_is_called(form, tmp_path, cli):
    (tmp_path / "a.grid").write_bytes(FORMS[form])
    assert read_textgrid("a.grid") == GRID
    assert read_alignments("a.grid") == {"a": [(0, 1e-5, "sil"), (1e-5, 2.5, "ŋ𐐷a")]}
    assert read_alignments("cat a.grid |", "words").popitem()[1][0] == (0, 1, 'say_"x_=_1"!_3_now')
    assert json.loads(cli("info", "--json", "a.grid").out)["counts"] == {"sil": 1, "ŋ𐐷a": 1}


@pytest.mark.skipif(not shutil.which("praat"), reason="needs Praat")
def test_what_praat_itself_saves(tmp_path):
    (tmp_path / "save.praat").write_text(SCRIPT, "utf-8")
    subprocess.run(["praat", "--no-pref-files", "--run", tmp_path / "save.praat"], check=True)
    for form in ("long", "short", "chronological", "binary"):
        assert read_textgrid(tmp_path / form) == GRID
    assert (tmp_path / "binary").read_bytes() == binary(GRID)


def test_a_binary_file_that_is_cut_anywhere_is_refused(tmp_path):
    for size in range(len(binary(GRID))):
        (tmp_path / "a").write_bytes(binary(GRID)[:size])
        with pytest.raises(HmmtokError, match="not a whole TextGrid"):
            read_textgrid(tmp_path / "a")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"ooBinaryFile\x07Sound 2", "some other object, 'Sound 2'"),
        (CHRONOLOGICAL.replace("2 0.3", "4 0.3").encode(), "no tier 4"),
        (CHRONOLOGICAL[:-2].encode(), "ends early"),
        (CHRONOLOGICAL.replace("2 0.3", "2 0,3").encode(), "found '0,3' in place of a number"),
    ],
)
def test_damage_is_named(content, message, tmp_path):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(HmmtokError, match=message):
        read_textgrid(tmp_path / "a")


def test_a_chronological_file_that_is_cut_between_intervals_is_warned_of(tmp_path, caplog):
    (tmp_path / "a").write_text(CHRONOLOGICAL, "utf-8")
    read_textgrid(tmp_path / "a")
    assert not caplog.text
    (tmp_path / "a").write_text(CHRONOLOGICAL.removesuffix('1 1 2.5\n""\n'), "utf-8")
    read_textgrid(tmp_path / "a")
    assert "'words' stops before its end" in caplog.text


def test_tiers_that_share_a_name_are_all_kept(tmp_path, caplog):
    grid = TextGrid(0, 1, [Tier("é", False, 0, 1, [(0, 1, text)]) for text in "ab"])
    (tmp_path / "a").write_bytes(binary(grid))
    assert read_textgrid(tmp_path / "a") == grid
    assert read_alignments(tmp_path / "a", "e\u0301") == {"a": [(0, 1, "a")]}
    assert "2 tiers are called" in caplog.text
