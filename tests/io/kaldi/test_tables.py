import os
import pickle
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import kaldiio
import numpy as np
import pytest

from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.tables import (
    read_int_vectors,
    read_matrices,
    read_tokens,
    write_int_vectors,
    write_matrices,
    write_tokens,
)

RANDOM = np.random.default_rng(0)
FEATS = {key: RANDOM.normal(size=(rows, 4)).astype(np.float32) for key, rows in [("b", 20), ("a", 7), ("ü.1", 12)]}


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    """a.ark and a.scp, from an independent writer."""
    monkeypatch.chdir(tmp_path)
    kaldiio.save_ark("a.ark", FEATS, scp="a.scp")


@pytest.fixture
def kaldi(checks):
    for path in (checks / "kaldi").iterdir():
        os.symlink(path, path.name)


def assert_same(found, expected, tolerance=0.0):
    found, expected = dict(found), dict(expected)
    assert list(found) == list(expected)
    for key, matrix in found.items():
        assert matrix.shape == expected[key].shape
        np.testing.assert_allclose(matrix, expected[key], atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    ("source", "wspec", "expected"),
    [
        ("ark:mfcc.ark", "ark:out", "mfcc.ark"),
        ("scp:mfcc.scp", "ark:out", "mfcc.ark"),
        ("ark:mfcc.ark", "ark,t:out", "mfcc.txt"),
        ("ark:mfcc.txt", "ark,t:out", "mfcc.txt"),
        ("scp:ranges.scp", "ark,t:out", "ranges.txt"),
        ("ark:ranges.txt", "ark,t:out", "ranges.txt"),
    ],
)
def test_copies_equal_kaldis_byte_for_byte(kaldi, cli, source, wspec, expected):
    cli("copy-feats", source, wspec)
    assert Path("out").read_bytes() == Path(expected).read_bytes()


def test_script_equals_kaldis(kaldi, cli):
    cli("copy-feats", "mfcc.ark", "ark,scp:out.ark,out.scp")
    assert Path("out.scp").read_text() == Path("mfcc.scp").read_text().replace("mfcc.ark", "out.ark")


@pytest.mark.parametrize("name", ["cm", "cm2", "cm3"])
def test_compressed_matrices_expand_as_in_kaldi(kaldi, name):
    assert_same(read_matrices(f"{name}.ark"), read_matrices(f"{name}.expanded.ark"), 2e-5)


@pytest.mark.parametrize("suffix", ["ark", "txt"])
def test_kaldis_vectors(kaldi, suffix):
    assert_same(read_matrices(f"vectors.{suffix}"), {"a": np.float32([[0, 1e-5, 2.5]]), "b": np.empty((0, 3))})
    assert read_tokens(f"ints.{suffix}") == {"a": ["1", "2", "3"], "empty": [], "utt2": ["7"]}
    for spec, expected in [("ark:out", "ints.ark"), ("out", "ints.txt")]:
        with write_int_vectors(spec) as write:
            for key, values in read_int_vectors(f"ark:ints.{suffix}").items():
                write(key, values)
        assert Path("out").read_bytes() == Path(expected).read_bytes()


@pytest.mark.parametrize(
    "rspec", ["a.ark", "a.scp", ".", "ark,s,cs,o,bg:a.ark", "ark:cat a.ark |", "scp:cat a.scp|", "ark:gzip <a.ark |"]
)
def test_every_way_to_name_a_table(rspec):
    os.symlink("a.scp", "feats.scp")
    found = dict(read_matrices(rspec))
    assert_same(found, FEATS)  # the keys are not sorted, whatever `s` says, and none is dropped
    assert all(m.flags.c_contiguous and m.flags.writeable and m.dtype == np.float32 for m in found.values())


def test_standard_streams():
    command = [sys.executable, "-m", "hmmtok", "copy-feats", "ark:-", "ark:-"]
    content = Path("a.ark").read_bytes()
    assert subprocess.run(command, input=content, capture_output=True, check=True).stdout == content


@pytest.mark.parametrize(
    ("options", "tolerance"), [(["ark,scp:my data/o.ark,o.scp"], 0), (["--compress", "ark,scp:o.ark,o.scp"], 0.03)]
)
def test_kaldiio_reads_what_we_write(cli, options, tolerance):
    cli("copy-feats", "a.ark", *options)
    assert_same(kaldiio.load_scp("o.scp"), FEATS, tolerance)
    assert_same(read_matrices("o.scp"), FEATS, tolerance)


def test_doubles_empties_and_mixed_archives():
    with write_matrices("ark:o.ark") as write:
        write("none", np.empty((0, 4)))
        write("double", np.full((1, 4), 0.1))
    empty_compressed = b"cm \0BCM " + bytes(20)
    Path("all.ark").write_bytes(b"text [ 1 2 3 4 ]\n" + empty_compressed + Path("o.ark").read_bytes())
    found = dict(read_matrices("all.ark"))
    assert [matrix.shape for matrix in found.values()] == [(1, 4), (0, 4), (0, 4), (1, 4)]
    assert found["double"].tolist() == [[0.1] * 4]
    assert Path("o.ark").read_bytes().startswith(b"none \0BDM \4\0\0\0\0\4\0\0\0\0double")


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [("3:5", np.s_[3:6]), (":,1:2", np.s_[:, 1:3]), ("0:0,3:3", np.s_[:1, 3:]), ("18:22", np.s_[18:])],
)
def test_ranges_include_both_ends(wanted, expected):
    assert_same(read_matrices(f"scp:echo 'x a.ark:2[{wanted}]' |"), {"x": FEATS["b"][expected]})


@pytest.mark.parametrize("wanted", ["18:23", "20:21", "5:3", "-1:3", ":,0:4", "", "3", ":,:,:"])
def test_bad_ranges(wanted):
    with pytest.raises(HmmtokError, match="does not fit a 20 x 4 matrix"):
        list(read_matrices(f"scp:echo 'x a.ark:2[{wanted}]' |"))


def entry(key, rows):
    return key + b" \0BFM " + struct.pack("<BiBi", 4, len(rows), 4, len(rows[0])) + np.float32(rows).tobytes()


class MakesFolder:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        (entry(b"x", [[1, 2, 3, 4]])[:-3], "x: cut off"),
        (b"x \0BFM \4\1", "x: cut off"),
        (b"x", "x: cut off"),
        (b"x [ 1 2 3 4", "closing ] is missing"),
        (b"x [ 1 2 3 4\n1 2 ]", "rows of equal length"),
        (b"x PKL" + pickle.dumps(MakesFolder()), "x: holds a Python pickle"),
        (entry(b"x", [[1, 2, 3, 4], [1, np.nan, 3, 4]]), "x: frame 1 holds NaN"),
        (b"x [ 1 2 1e99 4 ]", "x: frame 0 holds NaN"),
        (entry(b"x", [[1, 2]]), "x has dimension 2 but b has 4"),
        (entry(b"a", [[1, 2, 3, 4]]), "a occurs twice"),
        (b"x \0B\4\1\0\0\0\4\7\0\0\0", "holds integers"),
    ],
)
def test_bad_archives_leave_no_output(cli, tail, message):
    Path("bad.ark").write_bytes(Path("a.ark").read_bytes() + tail)
    for wspec in ("ark,scp:o.ark,o.scp", "htk:o"):
        assert message in cli.fails("copy-feats", "ark:bad.ark", wspec)
    assert sorted(os.listdir()) == ["a.ark", "a.scp", "bad.ark"]
    assert_same(read_matrices("ark,p:bad.ark"), FEATS)


@pytest.mark.parametrize(
    ("rspec", "message"),
    [
        ("ark:cat a.ark; exit 3 |", "`cat a.ark; exit 3` exited with status 3"),
        ("ark:head -c 50 a.ark; exit 3 |", "exited with status 3"),
        ("ark:true |", "copied no utterances"),
        ("scp:echo a10 a.ark |", "looks like an archive; read it as ark:a.ark"),
        ("scp:echo x a.ark:99999 |", "past its end"),
        ("scp:cat a.scp a.scp |", "b is listed twice"),
        ("ark:a.scp", "scp:FILE"),
        ("scp:a.ark", "binary"),
        (".", "compute-feats"),
    ],
)
def test_common_mistakes(cli, rspec, message):
    assert message in cli.fails("copy-feats", rspec, "ark:o.ark")
    assert not os.path.exists("o.ark")


def test_permissive_reading_warns_and_goes_on(cli):
    assert "status 3" in cli("copy-feats", "ark,p:cat a.ark; exit 3 |", "o.ark").err
    assert_same(read_matrices("o.ark"), FEATS)
    assert "gone.ark" in cli("copy-feats", "scp,p:echo x gone.ark:2; cat a.scp |", "o.ark").err
    assert_same(read_matrices("o.ark"), FEATS)


def test_an_input_is_not_overwritten(cli):
    assert "would destroy" in cli.fails("copy-feats", "scp:a.scp", "ark,t:a.ark")


@pytest.mark.parametrize("rspec", ["big.ark", "ark:cat big.ark |"])
@pytest.mark.parametrize(
    "header", [b"FM " + struct.pack("<BiBi", 4, 10**8, 4, 4), b"CM " + struct.pack("<ffii", 0, 1, 2**31 - 1, 2**31 - 1)]
)
def test_an_absurd_header_allocates_nothing(rspec, header):
    Path("big.ark").write_bytes(b"x \0B" + header + bytes(99))
    tracemalloc.start()
    with pytest.raises(HmmtokError, match="header promises"):
        list(read_matrices(rspec))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6


@pytest.mark.parametrize("rspec", ["big.ark", "ark:cat big.ark |"])
def test_a_large_matrix_is_held_once(rspec):
    large = np.arange(2e6, dtype=np.float32).reshape(-1, 100)
    kaldiio.save_ark("big.ark", {"x": large})
    tracemalloc.start()
    found = dict(read_matrices(rspec))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(found, {"x": large})
    assert peak < 1.6 * large.nbytes


def test_a_bare_script_says_where_each_key_goes(cli):
    Path("to.scp").write_text("a one/a.mat\n")
    assert "does not say where b goes" in cli.fails("copy-feats", "a.ark", "scp:to.scp")
    cli("copy-feats", "a.ark", "scp,p:to.scp")
    assert_same({"a": kaldiio.load_mat("one/a.mat")}, {"a": FEATS["a"]})
    assert_same(read_matrices("to.scp"), {"a": FEATS["a"]})


def test_htk_out_and_in(cli):
    cli("copy-feats", "--frame-shift=20", "a.ark", "htk:h")
    content = Path("h/a.htk").read_bytes()
    assert content[:12].hex() == "00000007" + "00030d40" + "0010" + "0009"
    assert list(struct.unpack(">28f", content[12:])) == FEATS["a"].ravel().tolist()
    assert_same(read_matrices("htk:h"), sorted(FEATS.items()))
    assert_same(read_matrices("scp:echo 'x h/a.htk[1:2]' |"), {"x": FEATS["a"][1:3]})
    for damaged, message in [(content[:-4], "cut off"), (content + bytes(4), "longer than")]:
        Path("h/a.htk").write_bytes(damaged)
        assert message in cli.fails("copy-feats", "htk:h", "o.ark")


def test_compressed_htk_with_a_checksum():
    header = struct.pack(">iihH", 2 + 4, 100000, 4, 6 | 1024 | 4096)
    Path("x.MFC").write_bytes(header + struct.pack(">4f4hH", 10, 100, 5, -50, 15, 250, -25, 0, 0))
    assert_same(read_matrices("htk:."), {"x": np.array([[2, 2], [-2, -0.5]])})


def test_keys_stay_inside_an_htk_folder():
    keys = ["%2F", "../up", ".hidden", "/abs", "a/b"]
    with write_matrices("htk:in/side") as write:
        for key in keys:
            write(key, FEATS["a"])
    assert os.listdir("in") == ["side"]
    assert [key for key, _ in read_matrices("htk:in/side")] == keys


def test_tokens_round_trip_and_share_strings():
    tokens = {"a": ["u12", "sil", "u12"], "none": [], "b": ["[noise]", "ŋ"]}
    with write_tokens("ark,scp:t.txt,t.scp") as write:
        for key, words in tokens.items():
            write(key, words)
    assert Path("t.txt").read_text("utf-8") == "a u12 sil u12\nnone \nb [noise] ŋ\n"
    found = read_tokens("t.txt")
    assert found == read_tokens("scp:t.scp") == tokens
    assert found["a"][0] is found["a"][2]


def test_the_wrong_kind_of_table_is_named():
    with pytest.raises(HmmtokError, match="not tokens"):
        read_tokens("a.ark")
    for values in ("1 u2", "99999999999", "9" * 30):
        with pytest.raises(HmmtokError, match="a is not a list of integers"):
            read_int_vectors(f"ark:echo a {values} |")
    with pytest.raises(HmmtokError, match="'two words'"), write_tokens("t.txt") as write:
        write("a", ["two words"])


def test_one_module_imports_kaldiio():
    package = Path(sys.modules["hmmtok"].__file__).parent
    users = [p.name for p in package.rglob("*.py") if {"import kaldiio", "from kaldiio"} & _imports(p)]
    assert users == ["objects.py"]


def _imports(path):
    return {" ".join(line.replace(".", " ").split()[:2]) for line in path.read_text("utf-8").splitlines()}
