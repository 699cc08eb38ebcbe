"""Composed and decomposed letters, through the commands that take speech."""

import json
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from hmmtok.features.spool import spool_corpus
from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.names import NameMap
from hmmtok.train.strings import strings_from_table

NFC, NFD = "é", "e\u0301"


def saved(name, rows, *marks):
    """`é` in the rows takes each of the marks in turn."""
    lines = [" ".join(row).replace(NFC, marks[number % len(marks)]) + "\n" for number, row in enumerate(rows)]
    Path(name).write_text("".join(lines), "utf-8")
    return name


def marked(names):
    return [NFC + name for name in names]


@pytest.fixture
def text(cli, speech):
    """The rows of a text for `data`, whose ids are composed."""
    Path("audio").mkdir()
    keys = list(speech.transcripts)[::2]
    for key in keys:
        shutil.copy(speech.folder / f"audio/{key}.wav", f"audio/{NFD}{key}.wav")
    cli("make-data", "audio", "data")
    cli("compute-feats", "--nj=1", "data")
    return [marked([key, *speech.transcripts[key]]) for key in keys]


def test_training_decoding_and_aligning(cli, speech, text):
    lexicon = [marked([word, *own[0][1]]) for word, own in speech.lexicon.items()]
    words = [row[0] for row in lexicon]
    arpa = [["\\data\\"], [f"ngram 1={len(words)}"], ["\\1-grams:"], *(["-1", word] for word in words), ["\\end\\"]]
    grammar = [*(["0", "0", word] for word in words), ["0"]]

    def run(*marks):
        saved("text", text, *marks), saved("lexicon", lexicon, NFC, *marks)
        saved("utt2spk", [[row[0], row[0][:6]] for row in text], *marks)
        common = ["--nj=1", "--utt2spk=utt2spk", "model", "data"]
        options = ["--supervised", "--num-iters=3", "--num-gauss=1", "--lexicon=lexicon", *common[:2]]
        assert "WARNING" not in cli("train-hmm", *options, "data", "text", "model").err
        assert "WARNING" not in cli("decode", "--lm", saved("lm", arpa, *marks), *common, "by-lm").err
        other = saved("other", lexicon, *marks)
        cli("decode", "--grammar", saved("grammar", grammar, *marks), f"--lexicon={other}", *common, "by-grammar")
        cli("align", *common, "text", "ctm")
        assert json.loads(cli("score", "wer", "--json", "text", "by-lm").out)["wer"] < 20
        outputs = [Path(name).read_text("utf-8") for name in ("by-lm", "by-grammar", "ctm")]
        return len(load_model("model").units), [unicodedata.normalize("NFC", output) for output in outputs]

    assert run(NFC) == run(NFD, NFC) == run(NFD)
    aligned = {key: [span.label for span in spans] for key, spans in read_ctm("ctm").items()}
    assert list(aligned.values()) == list(read_tokens("text").values())  # as the text spells them


def test_a_unit_loops_language_model(cli, text, unit_model):
    units = [unit if unit == unit_model.silence else NFC + unit for unit in unit_model.units]
    save_model("model", unit_model.replace(units=units, lms=[]))
    arpa = [["\\data\\"], [f"ngram 1={len(units)}"], ["\\1-grams:"], *(["-1", unit] for unit in units), ["\\end\\"]]
    for name, mark in (("composed", NFC), ("decomposed", NFD)):
        cli("decode", "--nj=1", "--lm", saved("lm", arpa, mark), "model", "data", name)
    assert read_tokens("composed") == read_tokens("decomposed")


def test_search_spelling_and_the_report(cli, text, unit_model):
    save_model("model", unit_model)
    saved("spans", [[row[0], "1 0.2 0.4 thé"] for row in text[:2]], NFD, NFC)
    cli("search", "--nj=1", "--spans=spans", "model", "data", "data", "hits")
    assert {hit.term for hit in read_hits("hits")} == {"th" + NFD}
    cli("make-lexicon", "--nj=1", "model", "data", saved("words", [[row[0], "thé"] for row in text], NFD, NFC), "out")
    assert {line.split()[0] for line in Path("out").read_text("utf-8").splitlines()} == {"th" + NFD}
    assert len(read_lexicon("out")["thé"]) > 1
    cli("decode", "--nj=1", "--ctm=ctm", "model", "data", "tokens")
    for name in ("ctm", "hits"):
        Path(name).write_text(Path(name).read_text("utf-8").replace(NFC, NFD), "utf-8")
    assert "WARNING" not in cli("report", "--hits=hits", "model", "data", "ctm", "page.html").err


def test_tokens_and_unknown_speakers(tmp_path):
    corpus = spool_corpus([(NFC, np.ones((9, 2)))], tmp_path / "spool", "features", NameMap({NFD: NFD}))
    assert corpus.items[0].speaker_moments is None
    assert strings_from_table(corpus, {NFD: [NFD, NFC]})[1].units == [NFD]
