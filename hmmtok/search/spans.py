"""Saying where the examples are: by a CTM, by typed words, or by hits that were confirmed."""

import difflib
import logging
import statistics
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.io.labels.ctm import Row, Span, ctm_rows, group_rows
from hmmtok.io.labels.hits import Hit
from hmmtok.io.labels.transcripts import PAUSES
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, composed, name_set, phrase
from hmmtok.io.specifiers import Target
from hmmtok.io.text import read_lines

log = logging.getLogger(__name__)

Spans = Mapping[str, Sequence[Span]]  # by utterance, labelled with their terms

MOST_EXAMPLES = 10  # of a typed word
LONGEST_PAUSE = 0.5  # seconds between the words of a typed phrase
CHANNELS = {"A": "1", "B": "2"}
APOSTROPHES = str.maketrans("\u2019\u02bc", "''")


def read_spans(
    ctm: Target,
    keys: Collection[str],
    segments: Callable[[], Sequence[Utterance]],
    segment: Callable[[str], Utterance | None],
) -> Spans:
    """An id is a recording of `segments()`, as in the CTMs that hmmtok writes; or else one of `keys`.

    `segment` finds one of them by its id, which in a large index costs far less than listing them.
    """
    known, outside = name_set(keys), []

    @cache
    def is_utterance(key: str) -> bool:
        if key not in known:
            return key not in recordings()
        one = segment(known.spelling(key))
        return not (one and composed(one.recording) == composed(key) and (one.start or one.end))

    @cache
    def recordings() -> NameMap[list[Utterance]]:
        found: NameMap[list[Utterance]] = NameMap()
        for one in segments():
            found.setdefault(one.recording, []).append(one)
        return found

    @cache
    def side(key: str, channel: str) -> tuple[list[Utterance], np.ndarray]:
        own = recordings()[key]
        if len({one.placement.channel for one in own}) > 1:
            own = [one for one in own if one.placement.channel == CHANNELS.get(channel, channel)]
        return own, np.array([(one.start, one.end or np.inf) for one in own]).reshape(-1, 2).T

    def placed(rows: Iterable[Row]) -> Iterator[Row]:
        for key, channel, start, end, label in rows:
            if is_utterance(key):
                yield key, channel, start, end, label
                continue
            own, (starts, ends) = side(key, channel)
            shared = np.minimum(ends, end) - np.maximum(starts, start)
            if len(own) and shared.max() >= (end - start) / 2:
                one = own[int(shared.argmax())]
                yield one.key, "1", max(start - one.start, 0), end - one.start, label
            else:
                outside.append(f"{key} at {start:g} s")

    spans = group_rows(placed(ctm_rows(read_lines(ctm, whole=True), ctm)), ctm)
    if outside and not spans:
        raise HmmtokError(f"{ctm}: its spans lie in no segment of the query ({some(outside)}); check its times")
    if outside:
        log.warning("%s: leaving out %d spans that lie in no segment: %s", ctm, len(outside), some(outside))
    return spans


@cache
def _plain(word: str) -> str:
    """Without case, or punctuation at its ends. Accents and apostrophes are letters in many spellings."""
    word = composed(word.translate(APOSTROPHES).casefold())
    marks = "".join(letter for letter in word if unicodedata.category(letter)[0] == "P" and letter != "'")
    return word.strip(marks) or word


def _occurrences(spans: Spans, words: list[str], term: str) -> Iterator[tuple[str, Span]]:
    for key, own in spans.items():
        if len(words) > 1:  # some aligners write a label for each pause
            own = [span for span in own if _plain(span.label) in words or not PAUSES.fullmatch(span.label.lower())]
        for first in (place for place, span in enumerate(own) if _plain(span.label) == words[0]):
            run = own[first : first + len(words)]
            pauses = (after.start - before.end for before, after in pairwise(run))
            if [_plain(span.label) for span in run] == words and all(pause < LONGEST_PAUSE for pause in pauses):
                yield key, Span(run[0].start, run[-1].end, term)


def spans_of_words(spans: Spans, typed: Iterable[str], keys: Collection[str], source: object) -> Spans:
    """The examples of each word or phrase in the utterances `keys`.

    Of many, those of the most usual length, as the others may be mistimed.
    """
    usable = shared_ids(spans, name_set(keys), str(source), "the query", "their words are left out")
    spans = {key: spans[key] for key in usable}
    chosen: dict[str, list[Span]] = {}
    # In an ASCII locale, the bytes of other letters come undecoded.
    decoded = (word.encode("utf-8", "surrogateescape").decode("utf-8", "replace") for word in typed)
    for term in dict.fromkeys(map(phrase, decoded)):
        if not term:
            raise HmmtokError("--word is empty; give a word, or several in quotes")
        found = list(_occurrences(spans, [_plain(word) for word in term.split()], term))
        if not found:
            labels = {_plain(span.label) for own in spans.values() for span in own}
            near = difflib.get_close_matches(_plain(term), sorted(labels))
            raise HmmtokError(f"{source}: does not hold {term!r}; " + (f"try {some(near)}" if near else "try another"))
        usual = statistics.median(span.end - span.start for _, span in found)
        for key, span in sorted(found, key=lambda pair: abs(pair[1].end - pair[1].start - usual))[:MOST_EXAMPLES]:
            chosen.setdefault(key, []).append(span)
        log.info("%s: using %d of its %d examples", term, min(len(found), MOST_EXAMPLES), len(found))
    return chosen


def spans_of_hits(hits: Iterable[Hit], terms: Collection[str]) -> Spans:
    """Those of these terms."""
    known = name_set(terms)
    others: dict[str, None] = {}
    spans: dict[str, list[Span]] = {}
    for term, key, start, end in dict.fromkeys(hit[:4] for hit in hits):
        if term in known:
            spans.setdefault(key, []).append(Span(start, end, known.spelling(term)))
        else:
            others[term] = None
    if others and not spans:
        raise HmmtokError(f"the confirmed hits are of {some(others)}, but the query is {some(terms)}; name them alike")
    if others:
        log.warning("leaving out the confirmed hits of %s, which the query does not hold", some(others))
    return spans
