"""Word error rate, from the alignment that NIST's sclite makes."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, composed

log = logging.getLogger(__name__)

Transcripts = Mapping[str, Sequence[str]]

SUBSTITUTION_COST = 4
GAP_COST = 3  # of an insertion or a deletion


class WordErrors(NamedTuple):
    words: int
    substitutions: int
    deletions: int
    insertions: int

    @property
    def total(self) -> int:
        return self.substitutions + self.deletions + self.insertions


def word_errors(true: Sequence[str], found: Sequence[str]) -> WordErrors:
    """Of equally cheap steps, the diagonal wins, then the insertion.

    kaldialign has sclite's costs but breaks ties differently, and that changes the number of errors.
    """
    numbers: dict[str, int] = {}
    words = np.array([numbers.setdefault(composed(word), len(numbers)) for word in found], int)
    columns = np.arange(len(found) + 1)
    gaps = GAP_COST * columns
    costs, substitutions = gaps, np.zeros_like(columns)  # of the best path to each cell of one row
    for word in true:
        wrong = words != numbers.get(composed(word), -1)
        diagonal = costs[:-1] + SUBSTITUTION_COST * wrong
        costs = costs + GAP_COST
        costs[1:] = np.minimum(costs[1:], diagonal)
        costs = np.minimum.accumulate(costs - gaps) + gaps
        paired = costs[1:] == diagonal
        substitutions[1:] = np.where(paired, substitutions[:-1] + wrong, substitutions[1:])
        origins = columns.copy()  # where each run of insertions starts
        origins[1:][~paired & (costs[1:] == costs[:-1] + GAP_COST)] = 0
        substitutions = substitutions[np.maximum.accumulate(origins)]
    num_gaps = int(costs[-1] - SUBSTITUTION_COST * substitutions[-1]) // GAP_COST
    deletions = (num_gaps + len(true) - len(found)) // 2
    return WordErrors(len(true), int(substitutions[-1]), deletions, num_gaps - deletions)


def utterance_errors(
    reference: Transcripts, hypothesis: Transcripts, ignore: Collection[str] = (), name: str = "the hypothesis"
) -> dict[str, WordErrors]:
    """The errors in each utterance of the reference. One that has no hypothesis has all its words deleted."""
    hypothesis, ignored = NameMap(hypothesis), set(map(composed, ignore))
    shared = shared_ids(reference, hypothesis, "the reference", name, "their words count as deletions")
    if len(shared) < len(hypothesis):
        log.info("%d utterances of %s have no reference and are not scored", len(hypothesis) - len(shared), name)

    def scored(words: Sequence[str]) -> list[str]:
        return [word for word in words if composed(word) not in ignored]

    return {key: word_errors(scored(words), scored(hypothesis.get(key, ()))) for key, words in reference.items()}


def score_wer(reference: Transcripts, hypothesis: Transcripts, ignore: Collection[str] = ()) -> dict[str, float]:
    return summarise(utterance_errors(reference, hypothesis, ignore).values())


def summarise(errors: Collection[WordErrors]) -> dict[str, float]:
    """Word and sentence error rates in percent, and the counts behind them. Letter case matters."""
    summed = WordErrors(*map(sum, zip(*errors, strict=True)))
    if not summed.words:
        raise HmmtokError("the reference holds no words; give lines like `utterance word word ...`")
    return {
        "wer": 100 * summed.total / summed.words,
        "ser": 100 * sum(utterance.total > 0 for utterance in errors) / len(errors),
        "errors": summed.total,
        "substitutions": summed.substitutions,
        "deletions": summed.deletions,
        "insertions": summed.insertions,
        "num_words": summed.words,
        "num_utterances": len(errors),
    }
