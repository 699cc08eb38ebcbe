from pathlib import Path

import pytest

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Span
from hmmtok.score.terms import score_terms


def phones(letters):
    return [Span(k / 10, (k + 1) / 10, "sil" if letter == "_" else letter) for k, letter in enumerate(letters)]


def test_a_worked_example():
    reference = {"a": phones("_kaat_kat_"), "b": phones("katsmo")}
    terms = {
        "a": [Span(0, 0.5, "x"), Span(0.58, 0.92, "x"), Span(0.6, 0.8, "x"), Span(0.1, 0.4, "y"), Span(0.2, 0.5, "y")],
        "b": [Span(0, 0.33, "x"), Span(0.3, 0.6, "alone")],
    }
    # x is kaat, kat and kats, and once too short. The two of y share phones.
    expected = {"ned": 100 * (1 / 4 + 2 / 4 + 1 / 4) / 3, "coverage": 100 * 11 / 13, "pairs": 3, "num_terms": 1}
    assert score_terms(reference, terms) == pytest.approx(expected)


def test_no_pair_is_a_failure(cli):
    Path("phones.ctm").write_text("a 1 0 0.1 k\n")
    assert "no term has two" in cli.fails("score", "terms", "phones.ctm", "phones.ctm")


@pytest.mark.parametrize("pause", ["sil", "SIL", "sp", "<sil>", "<p:>", "h#"])
def test_no_aligners_pause_is_a_phone(pause):
    reference = [span._replace(label=pause) if span.label == "sil" else span for span in phones("_kat_ka_t_")]
    figures = score_terms({"a": reference}, {"a": [Span(0, 0.4, "x"), Span(0.5, 0.9, "x")]})
    assert (figures["ned"], figures["coverage"]) == (0, 100)


def test_terms_do_not_pass_for_phones():
    terms = [Span(start, start + 0.4, f"t{rank}") for start in (0, 0.5) for rank in range(3)]
    with pytest.raises(HmmtokError, match="overlap each other"):
        score_terms({"a": terms}, {"a": phones("kats_kats")})
