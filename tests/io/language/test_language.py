"""Lexicons, ARPA models, grammars and lattices, as other tools and people write them."""

import gzip
import math

import numpy as np
import pytest
from brute_force import sentence_log_prob
from builders import int32

from hmmtok.errors import HmmtokError
from hmmtok.io.language.arpa import read_arpa
from hmmtok.io.language.grammar import Grammar, read_grammar
from hmmtok.io.language.lattices import Lattice, is_lattice_file, read_lattices, write_lattices
from hmmtok.io.language.lexicon import read_lexicon, write_lexicon

ARPA = """Made by some toolkit.

\\data\\
ngram 1=4
ngram  2 = 2
ngram 3=0

\\1-grams:
-inf\t<s>\t-0.3
-0.5\t</s>
-0.4\tcafé\t-0.25
-0.6 1

\\2-grams:
-2e-1\t<s> café
-0.1\tcafé 1

\\3-grams:
\\end\\
"""
LEXICON = {"café": [(1.0, ("k", "a"))], "o": [(0.75, ("ow",)), (0.25, ("z", "iy"))]}
GRAMMAR = Grammar([(0, 1, "café", -0.5), (1, 2, None, 0), (1, 0, "7", 2)], {2: -0.75, 0: 0})
SAVINGS = {
    "plain": str.encode,
    "notepad": lambda text: text.replace("\n", " \r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def file(tmp_path):
    def holding(text, save=str.encode):
        (tmp_path / "file").write_bytes(save(text))
        return tmp_path / "file"

    return holding


@pytest.mark.parametrize("save", SAVINGS.values(), ids=SAVINGS)
def test_files_as_people_save_them(save, file):
    lm = read_arpa(file(ARPA, save))
    assert lm.order == 2 and lm.words == ["<s>", "</s>", "café", "1"]
    found = [sentence_log_prob(lm, words) / math.log(10) for words in (["café", "1"], ["1", "café"])]
    assert found == pytest.approx([-0.2 - 0.1 - 0.5, -0.3 - 0.6 - 0.4 - 0.25 - 0.5])
    assert read_lexicon(file("café 1.0 k a\no\t0.75\tow\n\no .25 z iy\n", save)) == LEXICON
    assert read_grammar(file("5 3 café 0.5\n3\t9\t<eps>\n3 5 7 7 -2\n9 0.75\n5\n", save)) == GRAMMAR


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("café 1 k a\no 0,75 ow\no 0,25 z iy\n", LEXICON),
        ("café 1.000e+00 k a\no 7.5E-01 ow\no 2.5e-1 z iy\n", LEXICON),
        (";;; c\n# c\nA AH0\nA(2) EY1 # letter\nA(3) AH0\n", {"A": [(1, ("AH0",)), (1, ("EY1",))]}),
        ("(1) a # b\n#x h#\n", {"(1)": [(1, ("a", "#", "b"))], "#x": [(1, ("h#",))]}),
        ("x 1 2\ny 0 1\n", {"x": [(1, ("1", "2"))], "y": [(1, ("0", "1"))]}),
    ],
)
def test_kinds_of_lexicon(text, expected, file):
    assert read_lexicon(file(text)) == expected


@pytest.mark.parametrize("lexicon", [LEXICON, *({"x": [(1.0, (first, "a"))]} for first in ("a", "1", "0.1"))])
def test_lexicon_round_trip(lexicon, tmp_path):
    write_lexicon(tmp_path / "lexicon", lexicon)
    assert read_lexicon(tmp_path / "lexicon") == lexicon


GO = {"go": [(0.99, ("G", "OW"))]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("go\t0.99\t0.31\t1.2\t0.87\tG OW\n", GO),
        ("go 0.99 0.31 1.2 0.87 G OW\n", GO),
        ("go\t0,99\t0,31\t1\t2\tG OW\n", GO),
        ("go\t0.99\t0.31\tG OW\n", GO),
        ("<eps>\t1.0\t0.0\t0.0\t0.0\tsil\ngo\t0.99\t0.31\t1.2\t0.87\tG OW\n", GO),
        ("<unk> spn\ngo\t0.99\t0.31\t1.2\t0.87\tG OW\n", {"<unk>": [(1, ("spn",))], **GO}),
        ("go\t0.99\tG OW\nno\tN OW\n", {**GO, "no": [(1, ("N", "OW"))]}),
        ("a\t1\t0.2\t1.0\t1.0\tə\na\t0.0\t0.2\t1.0\t1.0\tej\n", {"a": [(1, ("ə",)), (0.01, ("ej",))]}),
        # States of units that are named by numbers.
        ("x 1.0 0.1 0.2 0.3\n", {"x": [(1, ("0.1", "0.2", "0.3"))]}),
        ("x 1.0 0.1 0.2 0.3 sil 4.1\n", {"x": [(1, ("0.1", "0.2", "0.3", "sil", "4.1"))]}),
        ("x 1.00000000 0.1 0.2 0.3 a\n", {"x": [(1, ("0.1", "0.2", "0.3", "a"))]}),
    ],
)
def test_the_montreal_forced_aligners_dictionaries(text, expected, file):
    assert read_lexicon(file(text)) == expected


def test_an_aligners_line_with_no_phones_is_refused(file):
    with pytest.raises(HmmtokError, match=":2: no has no pronunciation"):
        read_lexicon(file("go\t0.99\t0.31\t1.2\t0.87\tG OW\nno\t0.99\t0.05\t1.0\t1.0\n"))


def test_a_grammar_as_kaldi_prints_it(file):
    text = "0 1 <s> <s>\n1 2 #0 <eps> 0.5\n2 1 a a\n2 1 b b Infinity\n1 3 </s> </s> 1\n3\n"
    assert read_grammar(file(text)) == Grammar(
        [(0, 1, None, 0), (1, 2, None, -0.5), (2, 1, "a", 0), (1, 3, None, -1)], {3: 0}
    )


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_lexicon, ";;; nothing\n", "is empty"),
        (read_lexicon, "a b\nc,d,e\n", ":2: c,d,e has no pronunciation"),
        (read_lexicon, "a 0.5 b\nc d e\n", ":2: c has no probability"),
        (read_lexicon, "a 0.5 b\nc 0 d\n", ":2: 0 is not a probability"),
        (read_lexicon, "a -0.69 b\n", ":1: -0.69 is not a probability"),
        (read_lexicon, "a 1.5 b\n", ":1: 1.5 is not a probability"),
        (read_arpa, "a b\n", "not an ARPA language model"),
        (read_arpa, ARPA[:-6], "cut off"),
        (read_arpa, ARPA.replace("1=4", "1=5"), "declares .* but holds"),
        (read_arpa, ARPA.replace("\\2-", "\\3-"), ":14: .* must run 1, 2, 3"),
        (read_arpa, ARPA.replace("café 1", "café 2"), ":16: 2 is not among the 1-grams"),
        (read_arpa, ARPA.replace("-0.6", "0.6"), ":12: .* log10 probability"),
        (read_arpa, ARPA.replace("-0.25", "nan"), ":11: .* log10 probability"),
        (read_arpa, ARPA.replace("-0.1", "-0,1"), ":16: .* log10 probability"),
        (read_grammar, "0 1 a\n", "no final state"),
        (read_grammar, "0 1 a b\n1\n", ":1: .* no second, different word"),
        (read_grammar, "start end a\nend\n", ":1: .* numbered states"),
        (read_grammar, "0 1 a nan\n1\n", ":1: found"),
        (read_grammar, "0 1 <eps>\n1 0 <eps>\n1\n", "cycle of <eps>"),
    ],
)
def test_faults_are_named(read, text, message, file):
    with pytest.raises(HmmtokError, match=f"file.*{message}"):
        read(file(text))


def test_lattice_round_trip(tmp_path):
    edges = int32([0, 0, 1]), int32([1, 2, 2])
    with write_lattices(tmp_path / "lat.gz") as write:
        write("u", Lattice(["z", "unused", "é"], *edges, int32([2, 0, -1]), np.array([-1.5, 2, 0]), int32([0, 9, 9])))
    ((key, lattice),) = read_lattices(tmp_path / "lat.gz")
    assert key == "u" and is_lattice_file(tmp_path / "lat.gz")
    assert [lattice.words[label] if label >= 0 else None for label in lattice.label] == ["é", "z", None]
    columns = [lattice.source, lattice.target, lattice.weight, lattice.frame]
    np.testing.assert_array_equal(columns, [*edges, [-1.5, 2, 0], [0, 9, 9]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u a b\n", "make them with"),
        ("#hmmtok-lattices 99\n", "upgrade"),
        ("#hmmtok-lattices 1\nu 2\n0 1 a 0 0\n", "edges are missing"),
        ("#hmmtok-lattices 1\nu 1\n0 1 a 0\n", "cut-off"),
        ("#hmmtok-lattices 1\nu 2\n0 1 a 0 0\n1 1 a 0 0\n", "out of order"),
        ("#hmmtok-lattices 1\nu 1\n0 2000000000 a 0 0\n", "out of order"),
        ("#hmmtok-lattices 1\nu 1\n0 1 a nan 0\n", "not finite"),
    ],
)
def test_damaged_lattices(text, message, file):
    with pytest.raises(HmmtokError, match=message):
        list(read_lattices(file(text)))
