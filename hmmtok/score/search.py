"""Scoring spoken term detection: how well each term's hits rank the documents that hold it."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.io.labels.hits import Hit
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, Spellings
from hmmtok.score.detection import accepted_counts, det_curve, equal_error_rate

log = logging.getLogger(__name__)

MEASURES = ("p_at_n", "map", "eer")
BETA = 12.49  # a miss costs as much as 100 false alarms, and a term is in one document of 1,250


def _score_ranking(scores: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    accepted, true = accepted_counts(scores, truth)
    num_true = int(truth.sum())
    return {
        # A tie across rank N counts for its share of true documents, so the order of the ids decides nothing.
        "p_at_n": float(100 * np.interp(num_true, accepted, true) / num_true),
        "map": float(100 * np.diff(true) @ (true[1:] / accepted[1:]) / num_true),
        "eer": equal_error_rate(det_curve(scores, truth)),
        "num_true": num_true,
    }


def _best_threshold(trials: Sequence[tuple[np.ndarray, np.ndarray]], beta: float) -> dict[str, float]:
    """The greatest mean, over terms, of the share of true documents found less `beta` times that of the false ones."""
    scores = np.concatenate([own for own, _ in trials])
    worth = np.concatenate([np.where(truth, 1 / truth.sum(), -beta / (~truth).sum()) for _, truth in trials])
    is_hit = scores > -np.inf
    levels, level = np.unique(-scores[is_hit], return_inverse=True)
    values = np.append(0, np.bincount(level, worth[is_hit]).cumsum() / len(trials))
    best = int(values.argmax())
    return {"mtwv": float(100 * values[best]), **({"mtwv_threshold": -float(levels[best - 1])} if best else {})}


def score_search(text: Mapping[str, Sequence[str]], hits: Iterable[Hit], beta: float = BETA) -> dict[str, Any]:
    """P@N, mean average precision and EER in percent, averaged over terms, and each term's own under `terms`.

    The documents are the utterances of `text`, and one is true for a term if it holds that word or phrase. A document
    scores as its best hit, and ranks last if it has none. N is the number of true documents. MTWV is for the one
    threshold that is best for all terms; none is given if it is best to accept nothing.
    """
    spellings = Spellings()
    hits = [hit._replace(term=spellings[hit.term]) for hit in hits]
    position = NameMap((key, number) for number, key in enumerate(text))
    shared_ids(dict.fromkeys(hit.utterance for hit in hits), position, "the hits", "the text", "they are not scored")
    best = {term: np.full(len(text), -np.inf) for term in sorted({hit.term for hit in hits})}
    lengths = {1} | {len(term.split(" ")) for term in best}
    spoken = [
        {spellings[" ".join(words[first : first + n])] for n in lengths for first in range(len(words) - n + 1)}
        for words in text.values()
    ]
    for hit in hits:
        if hit.utterance in position:
            scores, document = best[hit.term], position[hit.utterance]
            scores[document] = max(scores[document], hit.score)
    terms, trials = {}, []
    for term, scores in best.items():
        truth = np.array([term in words for words in spoken])
        if truth.any() and not truth.all():
            terms[term] = _score_ranking(scores, truth)
            trials.append((scores, truth))
    if not terms:
        raise HmmtokError(
            f"no term ({some(best)}) is in some utterances of the text and not in others; "
            "spell terms as the text does, in the same letter case"
        )
    if unscored := [term for term in best if term not in terms]:
        log.warning("the means leave out %s: a term must be in some utterances and not in others", some(unscored))
    means = {measure: sum(result[measure] for result in terms.values()) / len(terms) for measure in MEASURES}
    counts = {"num_terms": len(terms), "num_documents": len(text)}
    return {**means, **counts, **_best_threshold(trials, beta), "terms": terms}
