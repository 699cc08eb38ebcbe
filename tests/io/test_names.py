import copy
import pickle
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmtok.errors import HmmtokError
from hmmtok.hmm.transcripts import as_unit
from hmmtok.io.audio.reader import read_audio
from hmmtok.io.kaldi.archives import read_script
from hmmtok.io.kaldi.datadir import read_data_dir, read_segments, scan_audio
from hmmtok.io.kaldi.tables import read_matrices, read_tokens, write_matrices, write_tokens
from hmmtok.io.labels.ctm import read_ctm, write_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.labels.topic_scores import read_topic_scores, read_trials
from hmmtok.io.language.arpa import read_arpa
from hmmtok.io.language.grammar import read_grammar
from hmmtok.io.language.lattices import read_lattices
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.names import NameMap, Spellings, split_fields
from hmmtok.io.text import read_map

# Composed and decomposed, in three scripts, and with two accents in either order.
PAIRS = [(name, unicodedata.normalize("NFD", name)) for name in ("café", "한국", "がく")] + [("ệ", "e\u0302\u0323")]
NFC, NFD = PAIRS[0]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="file"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, "utf-8")
    return name


@pytest.mark.parametrize(("kept", "asked"), [*PAIRS, *(pair[::-1] for pair in PAIRS)])
def test_a_map_finds_any_spelling_and_keeps_its_own(kept, asked):
    names = NameMap({kept: 1})
    for table in (names, copy.deepcopy(names), pickle.loads(pickle.dumps(names))):
        assert asked in table and table[asked] == table.get(asked) == table.setdefault(asked, 2) == 1
    names[asked] = 3
    assert list(names.items()) == [(kept, 3)]
    del names[kept]
    assert asked not in names and names.get(asked) is None
    spellings = Spellings()
    assert [spellings[kept], spellings[asked]] == [kept, kept]


def test_case_width_and_ligatures_still_differ():
    assert not any(name in NameMap({"fié": 1}) for name in ("Fié", "ｆié", "ﬁé", "fie"))


def test_two_spellings_that_were_stored_apart_stay_apart():
    assert [NameMap({NFC: 1, NFD: 2})[name] for name in (NFC, NFD)] == [1, 2]
    with write_matrices("feats") as write:
        write(NFC, np.ones((1, 1)))
        write(NFD, np.ones((1, 1)))
    assert [key for key, _ in read_matrices("feats")] == [NFC, NFD]


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u3000", "\u2028", "\u200c"])
def test_only_ascii_spaces_part_fields(space):
    word = f"a{space}b"
    assert split_fields(f" {word}\t\v{word} c ") == [word, word, "c"]
    with write_tokens("tokens") as write:
        write(word, [word, "c"])
    assert read_tokens("tokens") == {word: [word, "c"]}
    with write_ctm("ctm") as write:
        write(word, [(0, 1, word)])
    assert read_ctm("ctm") == {word: [(0, 1, word)]}
    assert read_lexicon(saved(f"{word} {word} c\n")) == {word: [(1, (word, "c"))]}
    assert read_grammar(saved(f"0 1 {word}\n1\n")).arcs == [(0, 1, word, 0)]
    assert read_map(saved(f"{word} {word}\n")) == dict(read_script("file")) == {word: word}
    assert read_segments(saved(f"{word} {word} 0 1\n")) == {word: (word, 0, "1")}
    assert read_hits(saved(f"{word} {word} 0 1 2\n")) == [(word, word, 0, 1, 2)]
    assert read_topic_scores(saved(f"{word} {word} 1\n")) == {word: {word: 1}}
    assert read_trials(saved(f"{word} {word}\n")) == {word: [word]}
    ((key, lattice),) = read_lattices(saved(f"#hmmtok-lattices 1\n{word} 1\n0 1 {word} 0 5\n"))
    assert (key, lattice.words) == (word, [word])
    arpa = f"\\data\\\nngram 1=2\n\\1-grams:\n-1\t{word}\n-1\t{space}\n\\end\\\n"
    assert read_arpa(saved(arpa)).words == [word, space]


def test_a_space_that_looks_like_a_separator_is_warned_of_or_taken_for_one(caplog):
    read_tokens(saved("u a\u202fb\n"))
    assert not caplog.text
    read_tokens(saved("u a\u3000b\n"))
    assert "U+3000" in caplog.text
    assert read_map(saved("u\u3000x\nv\u00a0y\n")) == {"u": "x", "v": "y"}
    assert read_ctm(saved("u 1 0 1 x\n".replace(" ", "\u00a0"))) == {"u": [(0, 1, "x")]}


def test_only_ascii_digits_are_numbers():
    assert [as_unit(token) for token in ("3", "٣", "３")] == ["u3", "٣", "３"]
    assert read_lexicon(saved("x(٣) ٣.٥ a\n")) == {"x(٣)": [(1, ("٣.٥", "a"))]}


def test_spellings_within_a_file_are_one_name():
    assert read_lexicon(saved(f"{NFD} é\n{NFC} e\u0301\n{NFC} a\n")) == {NFD: [(1, ("e\u0301",)), (1, ("a",))]}
    assert read_map(saved(f"a {NFD}\nb {NFC}\nc x\u00a0y\nd x y\n")) == {"a": NFD, "b": NFD} | dict.fromkeys(
        "cd", "x\u00a0y"
    )
    assert read_ctm(saved(f"{NFD} 1 0 1 x\n{NFC} 1 1 1 y\n")) == {NFD: [(0, 1, "x"), (1, 2, "y")]}
    assert read_grammar(saved(f"0 1 {NFD} {NFC}\n1\n")).arcs == [(0, 1, NFD, 0)]
    arpa = f"\\data\\\nngram 1=1\nngram 2=1\n\\1-grams:\n-1 {NFC}\n\\2-grams:\n-1 {NFD} {NFC}\n\\end\\\n"
    assert read_arpa(saved(arpa)).ngrams[1].tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("read", "line"), [(read_tokens, "x"), (read_segments, "r 0 1"), (read_map, "{}"), (read_data_dir, "x")]
)
def test_an_id_in_both_spellings_is_there_twice(read, line):
    name = "data/wav.scp" if read is read_data_dir else "table"
    path = saved(f"{NFC} {line.format(1)}\n{NFD} {line.format(2)}\n", name)
    with pytest.raises(HmmtokError, match=r"twice|is both"):
        read("data" if read is read_data_dir else path)


@pytest.mark.parametrize(("one", "other"), [(NFC, NFD), (NFD, NFC)])
def test_a_data_directory_whose_files_are_spelled_apart(one, other):
    Path(other).mkdir()
    soundfile.write(f"{other}/{other}.wav", np.int16([[1, 5]]), 8000)
    saved(f"{one} {one}/{one}.wav\n", "data/wav.scp")
    saved(f"{one}1 {other} 0 -1\n{one}2 {one} 0 -1\n", "data/segments")
    saved(f"{other}1 {other}\n{other}2 {one}\n", "data/utt2spk")
    saved(f"{other} call B\n", "data/reco2file_and_channel")
    found = read_data_dir("data")
    assert [(own.key, own.recording, own.speaker) for own in found] == [(one + n, one, other) for n in "12"]
    assert read_audio(found[0].source, channel=found[0].channel)[0].tolist() == [5]
    assert [own.key for own in scan_audio(one)] == [NFC]
    with write_matrices(f"ark,scp:{other}.ark,feats.scp") as write:
        write("u", np.ones((2, 1)))
    assert len(dict(read_matrices(saved(f"u {one}.ark:2\n", "moved.scp")))["u"]) == 2
    with pytest.raises(HmmtokError, match="no such file"):
        read_map(f"{one}/{one}.txt")
