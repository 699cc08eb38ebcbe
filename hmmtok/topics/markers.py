"""The terms that mark each topic: those that are in more of its documents than chance explains."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, name_set
from hmmtok.io.specifiers import Target
from hmmtok.io.text import read_map
from hmmtok.search.terms.results import Occurrence, RecurringTerm
from hmmtok.topics.labels import warn_of_lookalikes


class Marker(NamedTuple):
    term: RecurringTerm
    inside: int  # documents of the topic that hold the term
    outside: int  # and those of other topics
    occurrences: list[Occurrence]  # those inside


@dataclass(frozen=True)
class Documents:
    of_utterance: Mapping[str, str]  # only for those with a label
    topics: Mapping[str, str]  # of each document

    @property
    def sizes(self) -> Counter[str]:
        return Counter(self.topics.values())

    def among(self, keys: Iterable[str], path: object) -> "Documents":
        """Those that hold any of these utterances. One that could not be read is no evidence against a term."""
        of_utterance = {key: self.of_utterance[key] for key in keys if key in self.of_utterance}
        documents = Documents(of_utterance, {name: self.topics[name] for name in of_utterance.values()})
        if len(documents.sizes) < 2:
            raise HmmtokError(f"{path}: gives the recordings only one topic; label some of another")
        return documents


def read_documents(path: Target, utterances: Sequence[Utterance]) -> Documents:
    """A label may be an utterance's, a recording's or a speaker's."""
    names = {one.key: (one.key, one.recording, one.speaker) for one in utterances}
    known = name_set(name for own in names.values() for name in own)
    labels = NameMap(read_map(path, known))
    shared_ids(labels, known, str(path), "the recordings", "they are left out")
    of_utterance = {key: name for key, own in names.items() if (name := next(filter(labels.__contains__, own), ""))}
    documents = Documents(of_utterance, labels).among(names, path)
    warn_of_lookalikes(documents.topics.values())
    return documents


def _log_likelihood(hits: int, trials: int) -> float:
    return sum(count * math.log(count / trials) for count in (hits, trials - hits) if count)


def _evidence(inside: int, size: int, outside: int, others: int) -> float:
    """The log likelihood ratio of a higher rate in the topic, against one rate for all."""
    if inside * others <= outside * size:
        return 0.0
    apart = _log_likelihood(inside, size) + _log_likelihood(outside, others)
    return apart - _log_likelihood(inside + outside, size + others)


def markers_of(terms: Sequence[RecurringTerm], documents: Documents) -> dict[str, list[Marker]]:
    """For each topic, the strongest first. The more terms there are, the more evidence it takes."""
    sizes, least = documents.sizes, 1 + math.log(len(terms))
    found: dict[str, list[tuple[float, Marker]]] = {topic: [] for topic in sorted(sizes)}
    for term in terms:
        holders = [documents.of_utterance.get(one.utterance.key) for one in term.occurrences]
        counts = Counter(documents.topics[name] for name in set(holders) if name)
        for topic, inside in counts.items():
            outside = counts.total() - inside
            evidence = _evidence(inside, sizes[topic], outside, len(documents.topics) - sizes[topic])
            if evidence > least and inside > 1:
                pairs = zip(term.occurrences, holders, strict=True)
                own = [one for one, name in pairs if name and documents.topics[name] == topic]
                found[topic].append((evidence, Marker(term, inside, outside, own)))
    return {topic: [marker for _, marker in sorted(own, key=lambda pair: -pair[0])] for topic, own in found.items()}
