import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.svm import SVR, LinearSVC

from hmmtok.io.bundle import read_bundle
from hmmtok.io.labels.topic_scores import read_topic_scores
from hmmtok.io.provenance import mark_tokenizer
from hmmtok.io.text import read_map
from hmmtok.score.topics import score_topics
from hmmtok.topics.classifier import ClassifierOptions, apply_classifier, describe_classifier, telling_ngrams
from hmmtok.topics.count_ngrams import NgramOptions, count_strings
from hmmtok.topics.training import FoldOptions, cross_validate, train_classifier

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEYWORDS = {"iced tea": "u1 u2 u3 u4 u5", "latte": "u9 u7 u5 u3 u1", "mocha": "u2 u8 u6 u0 u4"}


def corpus(size=60, seed=0, topics=tuple(KEYWORDS)):
    """Random tokens around each topic's keyword."""
    rng = np.random.default_rng(seed)
    labels = {f"d{n:03d}": topics[n % len(topics)] for n in range(size)}
    noise = {key: [f"u{token}" for token in rng.integers(12, size=24)] for key in labels}
    return {key: noise[key][:12] + KEYWORDS[labels[key]].split() + noise[key][12:] for key in labels}, labels


def counted(strings, order=3):
    return count_strings(strings, NgramOptions(order=order))


def table(scores):
    return np.array([[own[topic] for topic in sorted(own)] for _, own in sorted(scores.items())])


def write_table(path, rows):
    path.write_text("".join(f"{key} {row if isinstance(row, str) else ' '.join(row)}\n" for key, row in rows.items()))


@pytest.mark.parametrize("svm", ["regression", "linear"])
@pytest.mark.parametrize(("tf", "idf", "num_topics"), [("raw", True, 3), ("binary", False, 2)])
def test_scores_equal_a_scikit_learn_pipeline(svm, tf, idf, num_topics):
    topics = tuple(KEYWORDS)[:num_topics]
    (strings, labels), (new, _) = corpus(topics=topics), corpus(9, seed=1)
    new["d000"].append("a-new-token")
    options = ClassifierOptions(svm=svm, tf=tf, idf=idf, min_documents=2, score_norm="none", cost=2.0)
    scores = apply_classifier(train_classifier(counted(strings), labels, options), counted(new, order=4))
    tfidf = TfidfVectorizer(token_pattern=r"\S+", ngram_range=(1, 3), min_df=2, binary=tf == "binary", use_idf=idf)
    known, unknown = tfidf.fit_transform(map(" ".join, strings.values())), tfidf.transform(map(" ".join, new.values()))
    for column, topic in zip(table(scores).T, topics, strict=True):
        target = [1 if label == topic else -1 for label in labels.values()]
        if svm == "regression":
            expected = SVR(kernel="linear", C=2).fit(known, target).predict(unknown)
        else:
            expected = LinearSVC(C=2).fit(known, target).decision_function(unknown)
        np.testing.assert_allclose(column, expected, atol=3e-3)


def test_normalised_scores_are_relative_to_the_other_topics():
    strings, labels = corpus(12)
    ngrams = counted(strings)
    raw, mean, margin = (
        table(apply_classifier(train_classifier(ngrams, labels, ClassifierOptions(score_norm=name)), ngrams))
        for name in ("none", "mean", "margin")
    )
    for topic in range(3):
        np.testing.assert_allclose(mean[:, topic], raw[:, topic] - np.delete(raw, topic, 1).mean(1))
        np.testing.assert_allclose(margin[:, topic], raw[:, topic] - np.delete(raw, topic, 1).max(1))


@pytest.mark.parametrize("keep", [True, False])
def test_expansion_grows_the_keywords_from_bigrams(keep):
    strings, labels = corpus()
    ngrams = counted(strings, order=5)
    options = ClassifierOptions(base_order=2, num_selected=10, keep_unselected=keep)
    classifier = train_classifier(ngrams, labels, options)
    for topic, telling in telling_ngrams(classifier, 8).items():
        assert KEYWORDS[topic] in [" ".join(ngram.tokens) for ngram in telling]
    assert len(classifier.inventory) < len(ngrams.inventory) / 3
    assert ((classifier.inventory.lengths <= 2).sum() == (ngrams.inventory.lengths <= 2).sum()) == keep


def test_one_round_adds_exactly_the_extensions_of_the_selected_ngrams():
    strings, labels = corpus()
    options = ClassifierOptions(base_order=2, num_selected=4, keep_unselected=False)
    base = train_classifier(counted(strings, 2), labels, options)
    selected = {base.inventory.spell(index) for row in base.weights for index in np.argsort(-np.abs(row))[:4]}
    trigrams = {tuple(tokens[n : n + 3]) for tokens in strings.values() for n in range(len(tokens) - 2)}
    mix_up = train_classifier(counted(strings, 3), labels, options).inventory
    expected = selected | {ngram for ngram in trigrams if ngram[:2] in selected or ngram[1:] in selected}
    assert set(map(mix_up.spell, range(len(mix_up)))) == expected


def test_a_held_out_group_is_scored_by_a_classifier_that_never_saw_it():
    strings, labels = corpus(42)
    groups = {key: f"g{n // 7}" for n, key in enumerate(labels)}
    options = ClassifierOptions(base_order=2, num_selected=10, min_documents=2)
    scores = cross_validate(counted(strings, 4), labels, options, FoldOptions(), groups)
    for group in set(groups.values()):
        inside, outside = ({k: v for k, v in strings.items() if (groups[k] == group) == side} for side in (True, False))
        classifier = train_classifier(counted(outside, 4), {key: labels[key] for key in outside}, options)
        expected = apply_classifier(classifier, counted(inside, 4))
        np.testing.assert_allclose(table({key: scores[key] for key in inside}), table(expected), atol=1e-6)


def test_shuffled_labels_score_as_chance():
    strings, labels = corpus(300)
    labels = dict(zip(labels, np.random.default_rng(0).permutation(list(labels.values())).tolist(), strict=True))
    options = ClassifierOptions(base_order=2, num_selected=20, keep_unselected=False)
    assert 42 < score_topics(labels, cross_validate(counted(strings, 3), labels, options, FoldOptions()))["eer"] < 58


@pytest.fixture
def files(cli, tmp_path):
    strings, labels = corpus()
    write_table(tmp_path / "tokens", strings)
    write_table(tmp_path / "labels", labels)
    mark_tokenizer("tokens", "first")
    cli("extract-ngrams", "tokens", "ngrams")
    return strings, labels


def test_labels_for_some_documents_classify_the_rest(cli, tmp_path, files):
    _, labels = files
    write_table(tmp_path / "some", dict(list(labels.items())[:30]))
    listing = cli("classify", "train", "--top=1", "ngrams", "some", "classifier").out
    rows = [line.split("\t") for line in listing.splitlines()]
    assert [(topic, ngram in KEYWORDS[topic]) for topic, _, _, ngram in rows] == [(topic, True) for topic in KEYWORDS]
    cli("classify", "apply", "--best=best", "classifier", "ngrams", "scores")
    best = read_map("best")
    right = sum(best[key] == topic for key, topic in labels.items())
    assert right >= 57
    assert f"accuracy {100 * right / 60:.2f}" in cli("score", "topics", "labels", "scores").out
    assert describe_classifier(read_bundle(tmp_path / "classifier"))["topics"] == "iced tea, latte, mocha"


def test_cv_follows_its_seed_and_writes_what_it_scores(cli, tmp_path, files):
    results = [
        json.loads(cli("classify", "cv", "--json", f"--seed={seed}", f"--scores={name}", "ngrams", "labels").out)
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    ]
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text() != (tmp_path / "c").read_text()
    assert results[0] == json.loads(cli("score", "topics", "--json", "labels", "a").out)
    assert results[0]["accuracy"] > 95


def test_a_topic_confined_to_one_group_counts_as_errors(cli, files):
    outcome = cli("classify", "cv", "--groups=labels", "ngrams", "labels")
    assert "accuracy 0.00" in outcome.out
    assert "holds every document of latte" in outcome.err


def test_ngrams_of_another_tokenizer_are_refused(cli, tmp_path, files):
    strings, _ = files
    cli("classify", "train", "ngrams", "labels", "classifier")

    def refusal(*args):
        cli("extract-ngrams", *args, "other.ngrams")
        return cli.fails("classify", "apply", "classifier", "other.ngrams", "scores")

    write_table(tmp_path / "other", strings)
    mark_tokenizer("other", "second")
    assert "tokenizer second where the classifier expects first" in refusal("other")
    write_table(tmp_path / "other", {key: [token + "0" for token in tokens] for key, tokens in strings.items()})
    assert "new to the classifier" in refusal("other")
    assert "2 tokenizers" in refusal("tokens", "other")
    assert "--order=3" in refusal("--order=2", "tokens")
    assert "--drop" in refusal("--drop=u1", "tokens")
    assert not (tmp_path / "scores").exists()


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ("d000 a\nd001 a\n", [], "another topic"),
        ("x a\ny b\n", [], "no id is in both"),
        ("d000 a\nd001 b\n", [], "--num-folds"),
        ("d000 a\nd001 b\n", ["--groups=bad"], "only one topic"),
        ("d000 a\nd001 b\nd002 a\nd003 b\n", ["--num-folds=2", "--min-documents=9"], "--min-documents"),
    ],
)
def test_labels_that_cannot_be_cross_validated_are_explained(cli, tmp_path, files, labels, options, message):
    (tmp_path / "bad").write_text(labels)
    assert message in cli.fails("classify", "cv", *options, "ngrams", "bad")


def test_files_of_format_version_1_give_the_scores_that_they_always_gave(cli):
    cli("classify", "apply", FIXTURES / "v1.classifier", FIXTURES / "v1.ngrams", "scores")
    np.testing.assert_allclose(
        table(read_topic_scores("scores")), table(read_topic_scores(FIXTURES / "v1.topic-scores")), atol=1e-5
    )
