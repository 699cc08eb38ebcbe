"""Scoring discovered terms against phones, by ZeroSpeech's normalised edit distance and coverage."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from kaldialign import edit_distance

from hmmtok.errors import HmmtokError, some
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.transcripts import PAUSES
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, Spellings
from hmmtok.score.units import SILENT_PHONES

LEAST_OVERLAP = 0.03  # seconds; or half of a shorter phone
FEWEST_PHONES = 3
MOST_CROSSED = 0.1  # share of the phones that may overlap the next
MOST_OCCURRENCES = 200  # of a term, as its pairs grow with their square

Phones = tuple[str, ...]


class Fragment(NamedTuple):
    places: frozenset[int]  # of its phones, among all the reference's
    phones: Phones


def _distance(first: Phones, second: Phones) -> float:
    return edit_distance(first, second)["total"] / max(len(first), len(second)) if first != second else 0.0


def _spoken(spans: Sequence[Span]) -> list[Span]:
    return [span for span in spans if not PAUSES.fullmatch(span.label) and span.label not in SILENT_PHONES]


def _check_in_turn(phones: Mapping[str, Sequence[Span]]) -> None:
    """Terms overlap, and so would pass for phones in which each true phone is a term."""
    crossed = Counter(key for key, own in phones.items() for a, b in pairwise(own) if a.end - b.start > LEAST_OVERLAP)
    if crossed.total() > MOST_CROSSED * sum(map(len, phones.values())):
        raise HmmtokError(f"the phones overlap each other (in {some(crossed)}); give the phones first, then the terms")


def score_terms(phones: Mapping[str, Sequence[Span]], terms: Mapping[str, Sequence[Span]]) -> dict[str, float]:
    """Over the pairs of a term's occurrences that share no phone. Terms outside the reference's ids are left out."""
    terms, spellings = NameMap(terms), Spellings()
    shared_ids(terms, NameMap(phones), "the terms", "the phones", "they are not scored")
    phones = {key: _spoken(spans) for key, spans in phones.items()}
    _check_in_turn(phones)
    classes: dict[str, list[Fragment]] = {}
    total = 0
    for key, spoken in phones.items():
        starts, ends = np.array([span[:2] for span in spoken]).reshape(-1, 2).T
        least, reached = np.minimum(LEAST_OVERLAP, (ends - starts) / 2) - 1e-6, np.maximum.accumulate(ends)
        for start, end, label in _spoken(terms.get(key, [])):
            near = slice(np.searchsorted(reached, start - 1e-6), np.searchsorted(starts, end + 1e-6, "right"))
            overlaps = np.minimum(ends[near], end) - np.maximum(starts[near], start)
            held = near.start + np.flatnonzero(overlaps >= least[near])
            if len(held) >= FEWEST_PHONES:
                fragment = Fragment(frozenset((total + held).tolist()), tuple(spellings[spoken[k].label] for k in held))
                classes.setdefault(spellings[label], []).append(fragment)
        total += len(spoken)
    pairs: Counter[tuple[Phones, Phones]] = Counter()
    covered: set[int] = set()
    num_terms = 0
    for fragments in classes.values():
        own = [(a, b) for a, b in combinations(fragments[:MOST_OCCURRENCES], 2) if a.places.isdisjoint(b.places)]
        pairs.update((a.phones, b.phones) for a, b in own)
        covered.update(*{fragment.places for pair in own for fragment in pair})
        num_terms += bool(own)
    if not pairs:
        raise HmmtokError(
            f"no term has two separate occurrences of {FEWEST_PHONES} phones or more; "
            "give the phones first, then the terms"
        )
    return {
        "ned": 100 * sum(count * _distance(*pair) for pair, count in pairs.items()) / pairs.total(),
        "coverage": 100 * len(covered) / total,
        "pairs": pairs.total(),
        "num_terms": num_terms,
    }
