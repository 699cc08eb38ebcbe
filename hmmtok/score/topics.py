"""Scoring topic classification: accuracy, and detection of each topic against the rest."""

import logging
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.io.labels.topic_scores import TopicScores, best_topic
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, Spellings, phrase
from hmmtok.score.detection import DetCurve, det_curve, equal_error_rate

log = logging.getLogger(__name__)

Trials = Mapping[str, Collection[str]]  # topic: the documents that it is tested on


def _spelled_alike(
    labels: Mapping[str, str], scores: TopicScores, trials: Trials | None
) -> tuple[Mapping[str, str], TopicScores, Trials | None]:
    """Topics get the spelling that the scores have."""
    topics = Spellings(dict.fromkeys(topic for own in scores.values() for topic in own), phrase)
    return (
        NameMap((document, topics[topic]) for document, topic in labels.items()),
        NameMap(scores),
        trials and {topics[topic]: documents for topic, documents in trials.items()},
    )


def _scored_documents(labels: Mapping[str, str], scores: TopicScores, trials: Trials | None) -> list[str]:
    if trials is None:
        return shared_ids(labels, scores, "the labels", "the scores", "they are not scored")
    wanted = dict.fromkeys(document for documents in trials.values() for document in documents)
    if unlabelled := [document for document in wanted if document not in labels]:
        raise HmmtokError(f"the trials name documents that have no label ({some(unlabelled)}); add them to the labels")
    return shared_ids(wanted, scores, "the trials", "the scores", "they are not scored")


def _det_curves(
    labels: Mapping[str, str], scores: TopicScores, documents: list[str], trials: Trials | None
) -> dict[str, DetCurve]:
    topics = sorted({topic for document in documents for topic in scores[document]})
    if trials is None:
        trials = dict.fromkeys(topics, documents)
    elif unknown := sorted(set(trials) - set(topics)):
        raise HmmtokError(f"the trials name topics that have no scores ({some(unknown)}); write `topic document` lines")
    curves = {}
    for topic in sorted(trials):
        tested = [document for document in trials[topic] if document in scores]
        truth = np.array([labels[document] == topic for document in tested], bool)
        if truth.any() and not truth.all():
            curves[topic] = det_curve(np.array([scores[document].get(topic, -math.inf) for document in tested]), truth)
    if not curves:
        raise HmmtokError(
            f"no topic ({some(topics)}) has documents both on it and off it among the labels "
            f"({some(sorted({labels[document] for document in documents}))}); give labels of two or more of its topics"
        )
    if untested := [topic for topic in trials if topic not in curves]:
        log.warning("the mean EER leaves out %s: a topic needs documents both on it and off it", some(untested))
    return curves


def det_curves(labels: Mapping[str, str], scores: TopicScores, trials: Trials | None = None) -> dict[str, DetCurve]:
    """Each topic's curve. Without `trials`, each topic is tested on every labelled document."""
    labels, scores, trials = _spelled_alike(labels, scores, trials)
    return _det_curves(labels, scores, _scored_documents(labels, scores, trials), trials)


def score_topics(labels: Mapping[str, str], scores: TopicScores, trials: Trials | None = None) -> dict[str, Any]:
    """`accuracy`, the mean `eer` and `topic_eer`, in percent.

    With `trials`, accuracy is a choice among the trials' topics, made for the documents that are on one of them.
    """
    labels, scores, trials = _spelled_alike(labels, scores, trials)
    documents = _scored_documents(labels, scores, trials)
    rates = {topic: equal_error_rate(curve) for topic, curve in _det_curves(labels, scores, documents, trials).items()}
    right = [
        best_topic(scores[document], trials) == labels[document]
        for document in documents
        if trials is None or labels[document] in trials
    ]
    return {
        "accuracy": 100 * sum(right) / len(right),
        "eer": sum(rates.values()) / len(rates),
        "num_documents": len(documents),
        "num_topics": len(rates),
        "topic_eer": rates,
    }
