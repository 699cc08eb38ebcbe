"""Finding where a classifier's telling n-grams were spoken."""

import logging
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hmmtok.io.labels.ctm import Row
from hmmtok.io.names import phrase
from hmmtok.report.recordings import Place, Recordings
from hmmtok.report.tape import Clip, Tape

if TYPE_CHECKING:
    from hmmtok.topics.classifier import Classifier

log = logging.getLogger(__name__)

MAX_TOPICS = 60
NGRAMS_EACH = 6
EXAMPLES_EACH = 3


@dataclass
class Telling:
    tokens: tuple[str, ...]
    weight: float
    topic: str
    is_ours: bool  # whether it is in the units of this model, and not of a tokenizer joined to it
    on_topic: list[Place] = field(default_factory=list)
    elsewhere: list[Place] = field(default_factory=list)
    clips: list[Clip] = field(default_factory=list)


class NgramFinder:
    def __init__(
        self,
        classifier: "Classifier",
        tokenizer: str,
        units: Collection[str],
        labels: Mapping[str, str],
        recordings: Recordings,
    ) -> None:
        from hmmtok.topics.classifier import telling_ngrams  # brings scipy

        sources = classifier.inventory.tokenizers
        ours = [place for place, source in enumerate(sources) if source.identity == tokenizer]
        # Unmarked strings are taken to be ours only if nothing else could be.
        unmarked = [place for place, one in enumerate(sources) if not one.identity and set(one.tokens) <= set(units)]
        ours = ours or (unmarked if len(unmarked) == 1 else [])
        if not ours:
            log.warning("the classifier was not trained on this model's units, so its n-grams have no sound")
        self.num_topics = len(classifier.topics)
        self.topics = {
            topic: [Telling(ngram.tokens, ngram.weight, topic, ngram.tokenizer in ours) for ngram in ngrams]
            for topic, ngrams in list(telling_ngrams(classifier, NGRAMS_EACH).items())[:MAX_TOPICS]
        }
        self._dropped = set(classifier.inventory.dropped)
        self._labels = labels
        self._recordings = recordings

    def watch(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Pass a CTM's rows on, noting the n-grams among them."""
        by_last: dict[str, list[Telling]] = {}
        for ngram in (ngram for ngrams in self.topics.values() for ngram in ngrams if ngram.is_ours):
            by_last.setdefault(ngram.tokens[-1], []).append(ngram)
        longest = max((len(ngram.tokens) for ngrams in by_last.values() for ngram in ngrams), default=1)
        recent: deque[Row] = deque(maxlen=longest)
        for row in rows:
            yield row
            if row[4] in self._dropped:
                continue
            recent.append(row)
            if candidates := by_last.get(row[4]):
                said = tuple([token[4] for token in recent])
                for ngram in candidates:
                    if said[-len(ngram.tokens) :] == ngram.tokens and len(ngram.on_topic) < EXAMPLES_EACH:
                        self._note(ngram, recent[-len(ngram.tokens)], row)

    def _note(self, ngram: Telling, first_row: Row, last_row: Row) -> None:
        first, last = self._recordings.place_of(first_row), self._recordings.place_of(last_row)
        if first is None or last is None or (owner := first.owner) is not last.owner:
            return
        documents = (name for name in (owner.key, owner.recording, owner.speaker) if name in self._labels)
        topic = self._labels.get(next(documents, ""), ngram.topic)
        places = ngram.on_topic if phrase(topic) == phrase(ngram.topic) else ngram.elsewhere
        if len(places) < EXAMPLES_EACH and all(place.owner is not owner for place in places):
            places.append(Place(owner, first.start, last.end))

    def record(self, tape: Tape, seconds: float) -> None:
        ranked = sorted(
            ((rank, ngram) for ngrams in self.topics.values() for rank, ngram in enumerate(ngrams)), key=lambda p: p[0]
        )
        groups = [ngram.on_topic or ngram.elsewhere for _, ngram in ranked]
        for (_, ngram), clips in zip(ranked, tape.add_places(groups, self._recordings, seconds), strict=True):
            ngram.clips = [clip for clip in clips if clip]
