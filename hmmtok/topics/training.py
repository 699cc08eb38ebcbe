"""Training and cross-validating topic classifiers, with SVM-driven selection and expansion of n-grams.

scikit-learn takes seconds to import, so each function imports what it needs when it is called.
"""

import logging
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hmmtok.errors import HmmtokError, some
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, Spellings, composed, phrase
from hmmtok.options import Options, option
from hmmtok.topics.classifier import MAX_REGRESSION_DOCUMENTS, Classifier, ClassifierOptions, score_counts, weigh
from hmmtok.topics.labels import check_topics
from hmmtok.topics.ngrams import Inventory, NgramCounts, find_rows

log = logging.getLogger(__name__)

DEFAULT_FOLDS = 5
MAX_SINGLE_GROUPS = 10
MAX_KERNEL_DOCUMENTS = 20_000  # the regression's kernel matrix then takes 3.2 GB
KERNEL_BLOCK = 512
COMMON_SHARE = 0.05  # for columns fuller than this, a dense product beats a sparse one


@dataclass(frozen=True, kw_only=True)
class FoldOptions(Options):
    num_folds: int | None = option(
        None,
        f"{DEFAULT_FOLDS} unless given; with --groups, one for each group if there are up to {MAX_SINGLE_GROUPS}.",
        2,
    )
    seed: int = option(0, "Seed for dealing documents into stratified folds.", low=0, high=2**32 - 1)


def _kernel(vectors: sparse.csr_matrix) -> np.ndarray:
    """All dot products between documents."""
    by_column = vectors.tocsc()
    common = np.diff(by_column.indptr) > COMMON_SHARE * vectors.shape[0]
    rare = by_column[:, ~common]
    kernel = (rare @ rare.T).toarray()
    indexes = np.flatnonzero(common)
    for start in range(0, len(indexes), KERNEL_BLOCK):
        block = by_column[:, indexes[start : start + KERNEL_BLOCK]].toarray()
        kernel += block @ block.T
    return kernel


def _fit_regression(vectors: sparse.csr_matrix, targets: np.ndarray, cost: float) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.svm import SVR

    if vectors.shape[0] > MAX_KERNEL_DOCUMENTS:
        raise HmmtokError(f"--svm=regression takes at most {MAX_KERNEL_DOCUMENTS} documents; use --svm=linear")
    kernel = _kernel(vectors)
    machines = [SVR(kernel="precomputed", C=cost).fit(kernel, target) for target in targets]
    duals = np.zeros(targets.shape)
    for row, machine in zip(duals, machines, strict=True):
        row[machine.support_] = machine.dual_coef_[0]
    return duals @ vectors, np.array([machine.intercept_[0] for machine in machines])


def _fit_linear(vectors: sparse.csr_matrix, targets: np.ndarray, cost: float) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import LinearSVC

    machine = LinearSVC(C=cost, dual=True, tol=1e-3, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The number of unique classes")  # one example of each topic is fair use
        machine.fit(vectors, targets.argmax(0))
    if machine.n_iter_ >= machine.max_iter:
        log.warning("the SVM stopped before it converged; lower --cost")
    if len(targets) == 2:  # LIBLINEAR trains one machine, for the second class
        return np.vstack([-machine.coef_, machine.coef_]), np.r_[-machine.intercept_, machine.intercept_]
    return machine.coef_, machine.intercept_


def _select(weights: np.ndarray, count: int) -> np.ndarray:
    """For each topic, the columns with the greatest weight for or against it."""
    return np.unique(np.argsort(-np.abs(weights), axis=1, kind="stable")[:, :count])


def _extensions(inventory: Inventory, candidates: np.ndarray, selected: np.ndarray, order: int) -> np.ndarray:
    """The candidates, all of one order, that are a selected n-gram with one more token on either side."""
    rows = inventory.rows[candidates, : order + 1]
    stems = inventory.rows[selected]
    return candidates[(find_rows(rows[:, :-1], stems) >= 0) | (find_rows(np.delete(rows, 1, axis=1), stems) >= 0)]


def _train(
    counts: sparse.csr_matrix, inventory: Inventory, labels: np.ndarray, options: ClassifierOptions
) -> tuple[Classifier, np.ndarray]:
    """The classifier and the columns that it uses. Nothing but these documents' counts decides anything."""
    topics = np.unique(labels)
    targets = np.where(labels == topics[:, None], 1.0, -1.0)
    usable = np.bincount(counts.indices, minlength=len(inventory)) >= options.min_documents
    # An expected count below 1 makes a fraction of a document.
    frequencies = np.bincount(counts.indices, np.minimum(counts.data, 1), minlength=len(inventory))
    idf = (1 + options.idf * np.log((1 + len(labels)) / (1 + frequencies))).astype(np.float32)
    regression = options.svm == "regression" or (options.svm == "auto" and len(labels) <= MAX_REGRESSION_DOCUMENTS)

    def fit(columns: np.ndarray) -> Classifier:
        used = inventory.subset(columns)
        vectors = weigh(counts[:, columns], idf[columns], used, options.tf)
        weights, biases = (_fit_regression if regression else _fit_linear)(vectors, targets, options.cost)
        return Classifier(topics.tolist(), used, idf[columns], weights.astype(np.float32), biases, options)

    lengths = inventory.lengths
    columns = np.flatnonzero(usable & (lengths <= options.base_order))
    if not len(columns):
        raise HmmtokError(
            f"no n-gram is in {options.min_documents} of the {len(labels)} training documents; lower --min-documents, "
            "or label more documents"
        )
    classifier = fit(columns)
    for order in range(options.base_order + 1, inventory.order + 1):
        selected = columns[_select(classifier.weights, options.num_selected)]
        added = _extensions(inventory, np.flatnonzero(usable & (lengths == order)), selected, order)
        log.debug("%d selected n-grams have %d extensions of order %d", len(selected), len(added), order)
        columns = np.union1d(columns if options.keep_unselected else selected, added)
        classifier = fit(columns)
    return classifier, columns


def _labelled(ngrams: NgramCounts, labels: Mapping[str, str]) -> tuple[list[str], sparse.csr_matrix, np.ndarray]:
    place = NameMap((document, row) for row, document in enumerate(ngrams.documents))
    shared = shared_ids(labels, place, "the labels", "the n-grams", "they are not used")
    spellings = Spellings(form=phrase)
    topic_of = {place.spelling(document): spellings[labels[document]] for document in shared}
    documents = sorted(topic_of)
    check_topics(topic_of)
    topics = np.array([topic_of[document] for document in documents])
    if len(set(topics)) < 2:
        raise HmmtokError(f"every labelled document is on {topics[0]}; label some documents of another topic too")
    log.info("%d of %d documents are labelled, with %d topics", len(documents), len(place), len(set(topics)))
    return documents, ngrams.counts[[place[document] for document in documents]], topics


def train_classifier(ngrams: NgramCounts, labels: Mapping[str, str], options: ClassifierOptions) -> Classifier:
    """Train on the documents that have a label; the others have no influence."""
    _, counts, topics = _labelled(ngrams, labels)
    classifier, _ = _train(counts, ngrams.inventory, topics, options)
    log.info("the classifier uses %d n-grams", len(classifier.inventory))
    return classifier


def _stratified_folds(topics: np.ndarray, options: FoldOptions) -> list[np.ndarray]:
    from sklearn.model_selection import StratifiedKFold

    num_folds = options.num_folds or DEFAULT_FOLDS
    sizes = Counter(topics.tolist())
    if max(sizes.values()) < num_folds:
        raise HmmtokError(
            f"no topic has {num_folds} labelled documents, one for each fold; label more, or lower --num-folds"
        )
    if small := [topic for topic, size in sizes.items() if size < num_folds]:
        log.warning("%d topics have fewer documents than there are folds: %s", len(small), some(small))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of those small topics
        return [
            test
            for _, test in StratifiedKFold(num_folds, shuffle=True, random_state=options.seed).split(topics, topics)
        ]


def _group_folds(documents: list[str], groups: Mapping[str, str], options: FoldOptions) -> list[np.ndarray]:
    from sklearn.model_selection import GroupKFold

    groups = NameMap(groups)
    if missing := [document for document in documents if document not in groups]:
        raise HmmtokError(f"{len(missing)} labelled documents have no group ({some(missing)}); add them to --groups")
    names = [composed(groups[document]) for document in documents]
    num_groups = len(set(names))
    if num_groups < 2:
        raise HmmtokError(f"every labelled document is in group {names[0]}; give two or more groups, or drop --groups")
    num_folds = options.num_folds or (num_groups if num_groups <= MAX_SINGLE_GROUPS else DEFAULT_FOLDS)
    if num_folds > num_groups:
        raise HmmtokError(f"--num-folds={num_folds} needs that many groups, but there are {num_groups}; lower it")
    return [test for _, test in GroupKFold(num_folds).split(names, groups=names)]


def cross_validate(
    ngrams: NgramCounts,
    labels: Mapping[str, str],
    options: ClassifierOptions,
    fold_options: FoldOptions,
    groups: Mapping[str, str] | None = None,
) -> dict[str, dict[str, float]]:
    """Each labelled document's scores, from a classifier trained without its fold. A group is never split.

    A document has no score for a topic that its fold's classifier never saw.
    """
    documents, counts, topics = _labelled(ngrams, labels)
    folds = _stratified_folds(topics, fold_options) if groups is None else _group_folds(documents, groups, fold_options)
    scores = {}
    for number, test in enumerate(folds, 1):
        training = np.setdiff1d(np.arange(len(documents)), test)
        if len(set(topics[training])) < 2:
            raise HmmtokError(f"fold {number} leaves only one topic to train on; label more documents of the others")
        if unseen := sorted(set(topics[test]) - set(topics[training])):
            log.warning("fold %d holds every document of %s, so these count as errors", number, some(unseen))
        classifier, columns = _train(counts[training], ngrams.inventory, topics[training], options)
        scores.update(score_counts(classifier, [documents[row] for row in test], counts[test][:, columns]))
        log.info("fold %d of %d: %d documents held out, %d n-grams", number, len(folds), len(test), len(columns))
    return dict(sorted(scores.items()))
