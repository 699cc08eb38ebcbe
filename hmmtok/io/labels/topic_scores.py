"""Topic scores, as `document topic score` lines, and trials, as `topic document` lines. A topic may hold spaces."""

import math
from collections.abc import Container, Mapping

from hmmtok.errors import HmmtokError
from hmmtok.io.names import NameMap, Spellings, phrase, split_entry
from hmmtok.io.streams import Target, open_text_output
from hmmtok.io.text import read_lines

TopicScores = Mapping[str, Mapping[str, float]]  # document: topic: score, higher for a likelier topic


def _ranked(scores: Mapping[str, float]) -> list[str]:
    return sorted(scores, key=lambda topic: (-scores[topic], topic))


def best_topic(scores: Mapping[str, float], among: Container[str] | None = None) -> str | None:
    return next((topic for topic in _ranked(scores) if among is None or topic in among), None)


def read_topic_scores(target: Target) -> dict[str, dict[str, float]]:
    scores: NameMap[dict[str, float]] = NameMap()
    topics = Spellings(form=phrase)
    for number, line in read_lines(target, whole=True):
        try:
            document, *words, last = split_entry(line)
            score = float(last)
        except ValueError:
            words = []
        if not words or math.isnan(score):
            raise HmmtokError(f"{target}:{number}: found {line[:60]!r}; write `document topic score` on each line")
        topic = topics[" ".join(words)]
        if scores.setdefault(document, {}).setdefault(topic, score) != score:
            raise HmmtokError(f"{target}:{number}: {document} has two scores for {topic}; keep one")
    return scores


def write_topic_scores(target: Target, scores: TopicScores) -> None:
    """Each document's best topic comes first."""
    with open_text_output(target) as stream:
        for document, own in sorted(scores.items()):
            stream.writelines(f"{document} {topic} {own[topic]:.7g}\n" for topic in _ranked(own))


def read_trials(target: Target) -> dict[str, list[str]]:
    """The documents that each topic is tested on."""
    trials: dict[str, dict[str, None]] = {}
    topics, ids = Spellings(form=phrase), Spellings()
    for number, line in read_lines(target, whole=True):
        *words, document = split_entry(line)
        if not words:
            raise HmmtokError(f"{target}:{number}: found {line[:60]!r}; write `topic document` on each line")
        trials.setdefault(topics[" ".join(words)], {})[ids[document]] = None
    return {topic: list(documents) for topic, documents in trials.items()}
