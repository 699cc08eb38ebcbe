from itertools import pairwise

import numpy as np
import pytest

from hmmtok.search import by_example as term_search
from hmmtok.search.by_example import Term, TermSearchOptions

OPTIONS = TermSearchOptions()


def posteriorgram(labels, rng, size=12):
    table = 0.02 * rng.random((len(labels), size))
    table[np.arange(len(labels)), labels] = 1
    return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)


@pytest.fixture
def planted(rng):
    """A term said at frames 300 to 330 and, more slowly, at 1200 to 1240."""
    word = np.arange(6, 11)
    labels = rng.integers(6, size=1500)
    labels[300:330], labels[1200:1240] = np.repeat(word, 6), np.repeat(word, 8)
    examples = [posteriorgram(np.repeat(word, speed), rng) for speed in (5, 7, 8)]
    return Term.of_examples("word", examples, OPTIONS), posteriorgram(labels, rng)


def test_finds_each_occurrence_once_with_its_times(planted):
    term, document = planted
    hits = list(term.find(document, True))
    for (first, end, _), (true_first, true_end) in zip(sorted(hits[:2]), [(300, 330), (1200, 1240)], strict=True):
        assert true_first <= first < true_first + 8 and true_end - 8 < end <= true_end
    assert [score for *_, score in hits] == sorted((score for *_, score in hits), reverse=True)
    assert hits[2][2] < hits[1][2] - 1
    spans = sorted(hits)
    assert all(before[1] <= after[0] for before, after in pairwise(spans))


def test_chunks_change_nothing(planted, monkeypatch):
    term, document = planted
    whole = term.matches(document, True)
    monkeypatch.setattr(term_search, "CHUNK_CELLS", 1)
    np.testing.assert_allclose(term.matches(document, True)[0], whole[0], rtol=1e-4)


def test_one_sided_smoothing_equals_smoothing_both(rng):
    query, document = posteriorgram([1, 2], rng), posteriorgram([2, 3, 1], rng)
    term = Term.of_examples("x", [query], TermSearchOptions(smoothing=0.1))
    np.testing.assert_allclose(
        term.frames @ document.T, (0.9 * query + 0.1 / 12) @ (0.9 * document + 0.1 / 12).T, rtol=1e-5
    )


def test_a_document_too_short_for_every_example_has_no_hit(planted):
    term, document = planted
    assert list(term.find(document[:10], True)) == []
    assert len(list(term.find(document[:14], True))) == 1
