"""Where two inputs meet, it changes no result that one has its letters composed and the other decomposed."""

import json
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from hmmtok.io.labels.topic_scores import read_topic_scores
from hmmtok.topics.ngrams import read_ngrams


def saved(name, text, form):
    """In the form "mixed", every other line is decomposed."""
    forms = ("NFD", "NFC") if form == "mixed" else (form, form)
    lines = [unicodedata.normalize(forms[number % 2], line) for number, line in enumerate(text.splitlines())]
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")
    return name


def composed(text):
    return unicodedata.normalize("NFC", text)


SCORED = {
    "wer": ("é1 ámitúúngá éléngé wa\né2 euh à wa", "é1 ámitúúngá éléngé wa\né2 à là là", "--ignore=là"),
    "units": (
        "é 1 0 1 ã\né 1 1 1 ã\né 1 2 1 õ\né 1 3 1 ç\né 1 4 1 b",
        "é 1 0 1 ü\né 1 1 1 ü\né 1 2 2 ö\né 1 4 1 ü",
        "--silence=ç",
    ),
    "topics": (
        "é1 thé\né2 thé\né3 café",
        "é1 thé 2\né1 café 0\né2 café 3\né2 thé 1\né3 thé 0\né3 café 2",
        "--trials=t",
    ),
    "search": ("é1 thé\né2 thé\né3 café", "thé é1 0 1 3\nthé é2 0 1 1\nthé é3 0 1 2\ncafé é3 0 1 1", "--json"),
}


@pytest.mark.parametrize("kind", SCORED)
@pytest.mark.parametrize("forms", [("NFC", "NFD"), ("NFD", "NFC"), ("mixed", "mixed")])
def test_scores(cli, kind, forms):
    reference, hypothesis, option = SCORED[kind]

    def score(first, second):
        saved("t", "thé é1\nthé é2\nthé é3\ncafé é2\ncafé é3", first)
        done = cli("score", kind, "--json", option, saved("ref", reference, first), saved("hyp", hypothesis, second))
        assert not done.err
        return json.loads(composed(json.dumps(json.loads(done.out), ensure_ascii=False)))

    assert score(*forms) == score("NFC", "NFC")


def test_topics_from_tokens_to_scores(cli):
    rng, topics = np.random.default_rng(0), ["thé", "café"] * 6
    strings = [[topic, *rng.choice(["à", "ü", "b", "ñ"], 5)] for topic in topics]
    keys = [f"{'éf'[number % 2]}{number}" for number in range(12)]  # é sorts after f only if it is composed
    tokens = "\n".join(" ".join([key, *string]) for key, string in zip(keys, strings, strict=True))
    labels = "\n".join(f"{key} {topic}" for key, topic in sorted(zip(keys, topics, strict=True)))
    groups = "\n".join(f"{key} é{number // 4}" for number, key in enumerate(keys))

    def scores(first, second, third):
        saved("a", tokens, first), saved("b", tokens, second), saved("labels", labels, third)
        cli("extract-ngrams", "--drop=ñ", "a", "b", "train.ngrams")
        cli("extract-ngrams", "--drop=n\u0303", "b", "a", "test.ngrams")
        assert read_ngrams("train.ngrams").documents == sorted(unicodedata.normalize(first, key) for key in keys)
        assert "WARNING" not in cli("classify", "train", "train.ngrams", "labels", "classifier").err
        cli("classify", "apply", "classifier", "test.ngrams", "scores")
        held_out = cli("classify", "cv", "--groups", saved("groups", groups, third), "train.ngrams", "labels")
        assert "fold 3 of 3" in held_out.err
        found = read_topic_scores("scores").items()
        return {(composed(key), composed(topic)): score for key, own in found for topic, score in own.items()}

    expected = pytest.approx(scores("NFC", "NFC", "NFC"), abs=0.01)
    assert scores("NFC", "NFD", "mixed") == expected
    assert scores("NFD", "mixed", "NFC") == expected


def test_utterances_pool_into_one_document(cli):
    saved("utt2doc", "é1 à\né2 à", "mixed")
    cli("extract-ngrams", "--order=1", "--utt2doc=utt2doc", saved("tokens", "é2 ü\né1 ü", "mixed"), "ngrams")
    ngrams = read_ngrams("ngrams")
    assert (ngrams.documents, ngrams.counts.toarray().tolist()) == (["a\u0300"], [[2]])


def test_exported_numbers(cli):
    cli("export", "--format=ali", "--symbols=table", saved("ctm", "a 1 0 .01 é\na 1 .01 .01 é", "mixed"), "ali")
    assert Path("ali").read_text().split() == ["a", "2", "2"]
    assert Path("table").read_text("utf-8") == "<eps> 0\nsil 1\ne\u0301 2\n"
