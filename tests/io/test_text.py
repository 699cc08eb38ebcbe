import gzip

import pytest

from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.tables import read_matrices, read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.text import check_key, read_lines, read_map

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 big, crlf": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode("utf-16-be"),
    "utf16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: ("\ufeff\n" + text.replace("\n", " \n\n  ")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "ctrl-z": lambda text: (text + "\x1a").encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}
READERS = {
    "map": (read_map, "utt1 ŋa\nutt2 b\n", {"utt1": "ŋa", "utt2": "b"}),
    "tokens": (read_tokens, "utt1 ŋa b\nnone\nü c\n", {"utt1": ["ŋa", "b"], "none": [], "ü": ["c"]}),
    "ctm": (read_ctm, "utt1 1 0.1 0.2 ŋ\nutt1 1 0.3 1 b\n", {"utt1": [(0.1, 0.3, "ŋ"), (0.3, 1.3, "b")]}),
    "matrices": (
        lambda target: {key: matrix.tolist() for key, matrix in read_matrices(target)},
        "utt1 [\n1 2\n3 4 ]\nü [ 5 6 ]\n",
        {"utt1": [[1, 2], [3, 4]], "ü": [[5, 6]]},
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("kind", READERS)
def test_any_way_of_saving_gives_the_clean_result(saved, kind, form):
    read, text, expected = READERS[kind]
    path = saved(SAVED_AS[form](text))
    assert read(path) == expected
    assert read(f"cat {path} |") == expected


def test_lines_keep_their_numbers(saved):
    assert list(read_lines(saved("a\r\n\r\n b c \r\ufeffd"))) == [(1, "a"), (3, "b c"), (4, "d")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a x\nb café\n".encode("cp1252"), "0xE9 is not UTF-8.*legacy code page"),
        ("a x\n".encode("utf-16")[:-1], "cut-off UTF-16"),
        (gzip.compress(b"a x\n" * 9, mtime=0)[:-9], "cut-off gzip"),
        (b"PK\x03\x04....", "save a table as CSV"),
        (b"a x\nb c\0d\n", "binary data"),
    ],
)
@pytest.mark.parametrize("read", [read_map, read_tokens])
def test_what_is_not_text_names_its_cause(saved, read, content, message):
    with pytest.raises(HmmtokError, match=message):
        read(saved(content))


@pytest.mark.parametrize("known", [None, ["a", "b", "c"]])
@pytest.mark.parametrize(
    "text",
    [
        "a flat white\nb tea, hot\nc  flat   white\na flat white\n",
        'id,label\na,flat white\nb,"tea, hot"\nc,flat white\n',
        '"File name", "Topic"\n"a", "flat white"\n"b", "tea, hot"\n"c", "flat white"\n',
        "sep=;\nutt_id;Getränk\na;flat white\nb;tea, hot\nc;flat white\n",
        "a;flat white;;\n;;;\nb;tea, hot;;\nc;flat white;;\nunlabelled;;;\n",
        "id\tlabel\na\tflat white\nb\ttea, hot\nc\tflat white\n",
        'Orders in May,\n,\nid,label\na,flat white\nb,"tea, hot"\nc,flat white\n',
        ',id,label\n0,a,flat white\n1,b,"tea, hot"\n2,c,flat white\n',
        'label,file\nflat white,a\n"tea, hot",b\nflat white,c\n',
        "notes;id;topic;seconds\n;a;flat white;2\nloud;b;tea, hot;3\n;c;flat white\n",
        "# drinks\nid label\na flat white\nb tea, hot\nc flat white\n",
    ],
)
def test_labels_from_a_spreadsheet(saved, text, known):
    assert read_map(saved(text), known) == {"a": "flat white", "b": "tea, hot", "c": "flat white"}


def test_known_keys_match_file_names_and_any_header(saved):
    text = "Aufnahme;Thema\nmy take.WAV;x\nC:\\rec\\ann\\s1.wav;y\n/rec/cafe\u0301.flac;z\n"
    assert read_map(saved(text), ["my_take", "ann-s1", "café"]) == {"my_take": "x", "ann-s1": "y", "café": "z"}


def test_data_is_not_taken_for_a_header_or_for_csv(saved):
    assert read_map(saved("file x\nb y\n")) == {"file": "x", "b": "y"}
    assert read_map(saved("id,label\nb,y\n"), ["id", "b"]) == {"id": "label", "b": "y"}
    assert read_map(saved("a x,y\nb z,w\n")) == {"a": "x,y", "b": "z,w"}
    assert read_map(f"ark:{saved('Li,_Bo Li,_Bo')}", ["Li,_Bo"]) == {"Li,_Bo": "Li,_Bo"}


@pytest.mark.parametrize(
    ("text", "message"),
    [("a x\na y\n", ":2: a is both 'x' and 'y'"), ("a x\nb\n", ":2: b has no value"), ("a,x,1\nb,y,2\n", "3 columns")],
)
def test_unclear_maps_are_refused(saved, text, message):
    with pytest.raises(HmmtokError, match=message):
        read_map(saved(text))


@pytest.mark.parametrize("key", ["", "a b", "a\tb", "a\x07", "a\u00a0b", "a\udce9"])
def test_bad_keys(key):
    with pytest.raises(HmmtokError, match="cannot be an id"):
        check_key(key)
