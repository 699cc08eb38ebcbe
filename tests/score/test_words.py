import difflib
import json
import runpy
import time
from pathlib import Path

import pytest
from tiered import write_eaf

from hmmtok.io.labels.ctm import Span, read_ctm, write_ctm
from hmmtok.score.words import match_words, score_words


def test_figures_by_hand():
    true = {"a": [Span(0, 1, "é"), Span(1, 2, "sil"), Span(2, 3, "b")], "gone": [Span(0, 1, "c")]}
    found = {"a": [Span(0.05, 1, "E\u0301,"), Span(1, 2, "um"), Span(2.1, 3.35, "b")]}
    figures = {"mean_ms": 2500 / 6, "median_ms": 225, "within_50": 100 / 3, "within_250": 50}
    assert score_words(true, found) == pytest.approx({**figures, "words": 3, "missing": 1, "extra": 1, "utterances": 2})


def test_words_pair_as_in_difflib(rng):
    for _ in range(500):
        first, second = (list(map(str, rng.integers(rng.integers(1, 6), size=rng.integers(40)))) for _ in range(2))
        blocks = difflib.SequenceMatcher(None, first, second, autojunk=False).get_matching_blocks()
        assert match_words(first, second) == [(i + k, j + k) for i, j, size in blocks for k in range(size)]


def test_three_hours_are_quick(rng):
    first = list(map(str, rng.zipf(1.3, 30000)))
    second = [word if number % 10 else "wrong" for number, word in enumerate(first)]
    start = time.process_time()
    assert len(match_words(first, second)) == 27000
    assert time.process_time() - start < 5


def test_a_reference_may_have_a_tier_for_each_speaker(cli):
    write_eaf("a.eaf", {"Ann": [(0, 3, "x z")], "Ann words": [(0, 1, "x"), (2, 3, "z")], "words@Bob": [(1, 2, "y")]})
    Path("hyp.ctm").write_text("a 1 0 1 x 0.9\na 1 1 1 y 0.8\na 1 2 1 z 0.7\n")
    assert "within_50 100.00\nwithin_250 100.00\nwords 3\n" in cli("score", "words", "a.eaf", "hyp.ctm").out
    assert "words 1\nmissing 0\nextra 2\n" in cli("score", "words", "--tier=words", "a.eaf", "hyp.ctm").out
    assert "no word in common" in cli.fails("score", "words", "--tier=Ann", "a.eaf", "hyp.ctm")


def test_it_agrees_with_the_independent_scorer(cli, checks, rng):
    scorer, reference = runpy.run_path(str(checks / "words.py")), checks / "mboshi-words.ctm"
    with write_ctm("hyp.ctm") as write:
        for key, spans in list(read_ctm(reference).items())[5:]:
            shift = abs(rng.normal(0, 0.1))
            labels = [rng.choice([span.label, span.label.upper() + ",", "wa", "sil"]) for span in spans]
            write(key, [(a + shift, b + shift, label) for (a, b, _), label in zip(spans, labels, strict=True)])
    theirs = scorer["align"](scorer["read"](reference), scorer["read"]("hyp.ctm"))
    ours = json.loads(cli("score", "words", "--json", reference, "hyp.ctm").out)
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs)
