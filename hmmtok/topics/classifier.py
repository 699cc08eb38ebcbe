"""A trained topic classifier: one linear function of weighted n-gram counts for each topic."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hmmtok.errors import HmmtokError, some
from hmmtok.io.bundle import Bundle, damage_reported, read_bundle, write_bundle
from hmmtok.io.names import NameMap, composed
from hmmtok.io.streams import Target
from hmmtok.options import Options, option
from hmmtok.topics.ngrams import PAD, Inventory, NgramCounts, find_rows

log = logging.getLogger(__name__)

KIND = "classifier"
VERSION = 1
MAX_UNKNOWN_SHARE = 0.25  # more tokens than this outside the training inventory mean another tokenizer
MAX_REGRESSION_DOCUMENTS = 2000

TERM_FREQUENCIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "raw": lambda counts: counts,
    "sqrt": np.sqrt,
    "log": np.log1p,
    "binary": lambda counts: np.minimum(counts, 1),
}


@dataclass(frozen=True, kw_only=True)
class ClassifierOptions(Options):
    tf: str = option("log", "A count c becomes c, sqrt(c), log(1 + c) or min(c, 1).", choices=tuple(TERM_FREQUENCIES))
    idf: bool = option(True, "Scale each n-gram by its inverse document frequency.")
    min_documents: int = option(1, "Use only n-grams found in this many training documents.", low=1)
    svm: str = option(
        "auto",
        f"LIBSVM regression or a LIBLINEAR classifier; auto is regression up to {MAX_REGRESSION_DOCUMENTS} documents.",
        choices=("auto", "regression", "linear"),
    )
    cost: float = option(1.0, "The SVM's C: more fits the training documents more closely.", low=1e-6, high=1e6)
    base_order: int = option(
        3, "Start from all n-grams up to this order; longer ones must extend selected ones.", low=1
    )
    num_selected: int = option(200, "N-grams that each topic selects for extension, in each round.", low=1)
    keep_unselected: bool = option(True, "Keep using the n-grams that a round does not select.")
    score_norm: str = option(
        "margin",
        "From each topic's score subtract nothing, the other topics' mean, or their best.",
        choices=("none", "mean", "margin"),
    )


@dataclass
class Classifier:
    topics: list[str]
    inventory: Inventory
    idf: np.ndarray  # (n-grams,)
    weights: np.ndarray  # (topics, n-grams)
    biases: np.ndarray  # (topics,)
    options: ClassifierOptions


class TellingNgram(NamedTuple):
    tokenizer: int  # its place among the joined tokenizers, from 0
    tokens: tuple[str, ...]
    weight: float


def weigh(counts: sparse.csr_matrix, idf: np.ndarray, inventory: Inventory, tf: str) -> sparse.csr_matrix:
    """TF-IDF vectors of length 1, to which each tokenizer contributes equally."""
    values = TERM_FREQUENCIES[tf](counts.data.astype(np.float64)) * idf[counts.indices]
    num_sources = len(inventory.tokenizers)
    documents = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
    blocks = documents * num_sources + inventory.sources[counts.indices]
    values /= np.sqrt(num_sources * np.bincount(blocks, values**2))[blocks]
    return sparse.csr_matrix((values, counts.indices.copy(), counts.indptr.copy()), shape=counts.shape)


def _normalise(scores: np.ndarray, method: str) -> np.ndarray:
    if method == "mean":
        return scores - (scores.sum(1, keepdims=True) - scores) / (scores.shape[1] - 1)
    if method == "margin":
        second, best = np.sort(scores, axis=1)[:, -2:].T[:, :, None]
        return scores - np.where(scores == best, second, best)
    return scores


def score_counts(
    classifier: Classifier, documents: list[str], counts: sparse.csr_matrix
) -> dict[str, dict[str, float]]:
    """Each document's score for each topic. The columns of `counts` are the classifier's own n-grams."""
    vectors = weigh(counts, classifier.idf, classifier.inventory, classifier.options.tf)
    scores = _normalise(vectors @ classifier.weights.T + classifier.biases, classifier.options.score_norm)
    return {
        document: dict(zip(classifier.topics, row, strict=True))
        for document, row in zip(documents, scores.tolist(), strict=True)
    }


def _check_extraction(trained: Inventory, given: Inventory, source: object) -> None:
    if len(given.tokenizers) != len(trained.tokenizers):
        raise HmmtokError(
            f"{source}: n-grams of {len(given.tokenizers)} tokenizers, but the classifier was trained on "
            f"{len(trained.tokenizers)}; give extract-ngrams the same tokenizers in the same order"
        )
    if given.order < trained.lengths.max():
        raise HmmtokError(
            f"{source}: n-grams up to order {given.order}, but the classifier uses longer ones; "
            f"extract them with --order={trained.order}"
        )
    if set(map(composed, given.dropped)) != set(map(composed, trained.dropped)):
        raise HmmtokError(
            f"{source}: extracted with --drop={','.join(given.dropped)}, unlike the classifier's training set; "
            f"extract them with --drop={','.join(trained.dropped)}"
        )
    for own, other in zip(trained.tokenizers, given.tokenizers, strict=True):
        if own.identity and other.identity and own.identity != other.identity:
            raise HmmtokError(
                f"{source}: n-grams from tokenizer {other.identity} where the classifier expects {own.identity}; "
                "decode with the model or models, in the same order, that it was trained on, or train it again"
            )


def _renumbered(trained: Inventory, ngrams: NgramCounts, source: object) -> np.ndarray:
    """The given n-grams in the classifier's token numbers. Unknown tokens get a number that it never uses."""
    given = ngrams.inventory
    rows = given.rows.copy()
    unigram_counts = np.asarray(ngrams.counts.sum(0)).ravel() * (given.lengths == 1)
    for place, (own, other) in enumerate(zip(trained.tokenizers, given.tokenizers, strict=True)):
        numbers = NameMap((token, number) for number, token in enumerate(own.tokens))
        unknown = len(numbers)
        translation = np.array([*(numbers.get(token, unknown) for token in other.tokens), PAD])  # [PAD] is PAD
        mine = given.sources == place
        rows[mine, 1:] = translation[given.rows[mine, 1:]]
        share = unigram_counts[mine & (rows[:, 1] == unknown)].sum() / max(unigram_counts[mine].sum(), 1e-30)
        if share > MAX_UNKNOWN_SHARE and not (own.identity and other.identity):
            new = some(token for token in other.tokens if token not in numbers)
            raise HmmtokError(
                f"{source}: {share:.0%} of the tokens ({new}) are new to the classifier, so they come from another "
                "tokenizer; decode with the one that it was trained on"
            )
    return rows


def apply_classifier(
    classifier: Classifier, ngrams: NgramCounts, source: object = "the n-grams"
) -> dict[str, dict[str, float]]:
    """Each document's score for each topic. N-grams from another tokenizer are refused where that can be told."""
    _check_extraction(classifier.inventory, ngrams.inventory, source)
    places = find_rows(_renumbered(classifier.inventory, ngrams, source), classifier.inventory.rows)
    known = np.flatnonzero(places >= 0)
    part = ngrams.counts[:, known]
    shape = len(ngrams.documents), len(classifier.inventory)
    counts = sparse.csr_matrix((part.data, places[known][part.indices], part.indptr), shape=shape)
    if not counts.nnz:
        raise HmmtokError(f"{source}: none of its n-grams is known to the classifier; check which tokenizer made them")
    if blank := [ngrams.documents[row] for row in np.flatnonzero(np.diff(counts.indptr) == 0)]:
        log.warning("%d documents hold no known n-gram, so their scores are a guess: %s", len(blank), some(blank))
    return score_counts(classifier, ngrams.documents, counts)


def telling_ngrams(classifier: Classifier, count: int = 10) -> dict[str, list[TellingNgram]]:
    """The n-grams that speak most for each topic, the strongest first."""
    inventory = classifier.inventory
    return {
        topic: [
            TellingNgram(int(inventory.sources[index]), inventory.spell(index), float(weights[index]))
            for index in np.argsort(-weights, kind="stable")[:count]
            if weights[index] > 0
        ]
        for topic, weights in zip(classifier.topics, classifier.weights, strict=True)
    }


def write_classifier(target: Target, classifier: Classifier) -> None:
    meta = {"topics": classifier.topics, "options": asdict(classifier.options), **classifier.inventory.meta()}
    arrays = {name: getattr(classifier, name) for name in ("idf", "weights", "biases")}
    write_bundle(target, Bundle(KIND, VERSION, meta, {"ngrams": classifier.inventory.rows, **arrays}))


def _from_bundle(bundle: Bundle) -> Classifier:
    topics, inventory = list(bundle.meta["topics"]), Inventory.from_bundle(bundle)
    idf, weights, biases = (bundle.arrays[name] for name in ("idf", "weights", "biases"))
    if len(topics) < 2 or not weights.shape == (len(topics), len(inventory)) == biases.shape + idf.shape:
        raise ValueError("its arrays differ in size")
    if not (all(np.isfinite(array).all() for array in (idf, weights, biases)) and idf.min() > 0):
        raise ValueError("a weight is not a number")
    return Classifier(topics, inventory, idf, weights, biases, ClassifierOptions.pick(dict(bundle.meta["options"])))


def read_classifier(target: Target) -> Classifier:
    bundle = read_bundle(target, KIND, VERSION)
    with damage_reported(target):
        return _from_bundle(bundle)


def describe_classifier(bundle: Bundle) -> dict[str, Any]:
    classifier = _from_bundle(bundle)
    return {
        "num_topics": len(classifier.topics),
        "topics": ", ".join(classifier.topics),
        **classifier.inventory.describe(),
        **asdict(classifier.options),
        "telling_ngrams": {
            topic: [ngram._asdict() for ngram in ngrams] for topic, ngrams in telling_ngrams(classifier).items()
        },
    }
