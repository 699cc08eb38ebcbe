import json
from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from sklearn.metrics import average_precision_score, roc_curve

from hmmtok.io.labels.hits import Hit, read_hits, write_hits
from hmmtok.score.detection import det_curve, equal_error_rate
from hmmtok.score.search import score_search


@pytest.mark.parametrize("decimals", [0, 1, 6])
def test_eer_is_where_scikit_learns_roc_crosses_the_diagonal(decimals):
    rng = np.random.default_rng(decimals)
    truth = rng.random(300) < 0.2
    scores = (rng.standard_normal(300) + truth).round(decimals)
    alarms, detections, _ = roc_curve(truth, scores)
    expected = brentq(lambda rate: 1 - rate - np.interp(rate, alarms, detections), 0, 1)
    assert equal_error_rate(det_curve(scores, truth)) == pytest.approx(100 * expected, abs=1e-6)


def test_eer_of_known_distributions():
    truth = np.arange(100_000) % 2 == 0
    noisy = np.random.default_rng(0).standard_normal(len(truth)) + 2 * truth
    for scores, expected in ((noisy, 100 * norm.cdf(-1)), (1.0 * truth, 0), (-1.0 * truth, 100), (0.0 * truth, 50)):
        assert equal_error_rate(det_curve(scores, truth)) == pytest.approx(expected, abs=0.3)


@pytest.fixture
def topic_files(tmp_path):
    rows = {"a": (2, 0), "b": (1, 1.5), "c": (0, 3), "d": (-1, 2), "x": (5, -5)}
    (tmp_path / "scores").write_text("".join(f"{d} iced tea {t}\n{d} mocha {m}\n" for d, (t, m) in rows.items()))
    (tmp_path / "labels").write_text(
        "file,topic\na.wav,iced tea\nb.wav,iced tea\nc.wav,mocha\nd.wav,mocha\nx.wav,other\n"
    )


def test_topics_are_scored_on_all_labelled_documents(cli, topic_files, tmp_path):
    result = json.loads(cli("score", "topics", "--json", "--det=det", "labels", "scores").out)
    assert result["accuracy"] == 60
    assert result["topic_eer"] == pytest.approx({"iced tea": 100 / 3, "mocha": 0})
    assert result["eer"] == pytest.approx(100 / 6)
    assert (tmp_path / "det").read_text().startswith("iced tea 0.0000 100.0000\niced tea 33.3333 100.0000\n")
    assert "topic_eer iced tea 33.33\n" in cli("score", "topics", "labels", "scores").out


def test_trials_choose_each_topics_impostors(cli, topic_files, tmp_path):
    (tmp_path / "trials").write_text("iced tea a\niced tea b\niced tea x\nmocha c\nmocha d\nmocha x\n")
    result = json.loads(cli("score", "topics", "--json", "--trials=trials", "labels", "scores").out)
    assert (result["accuracy"], result["topic_eer"]) == (75, {"iced tea": 100, "mocha": 0})
    (tmp_path / "trials").write_text("latte a\n")
    assert "latte" in cli.fails("score", "topics", "--trials=trials", "labels", "scores")


@pytest.mark.parametrize("line", ["a", "a 1", "a mocha high", "a mocha nan", "a mocha 1\na mocha 2"])
def test_bad_scores_are_refused_by_line(cli, topic_files, tmp_path, line):
    (tmp_path / "scores").write_text(line)
    assert f"scores:{len(line.splitlines())}:" in cli.fails("score", "topics", "labels", "scores")


def test_search_ranks_documents_by_their_best_hit():
    rng = np.random.default_rng(0)
    truth = rng.random(80) < 0.25
    scores = rng.standard_normal((80, 3)) + truth[:, None]
    text = {f"u{n}": ["the", "cat" if true else "cats"] for n, true in enumerate(truth)}
    result = score_search(text, [Hit("cat", f"u{n}", 0, 1, score) for (n, _), score in np.ndenumerate(scores)])
    best = scores.max(1)
    assert result["map"] == pytest.approx(100 * average_precision_score(truth, best))
    assert result["p_at_n"] == pytest.approx(100 * truth[np.argsort(-best)[: truth.sum()]].mean())


def test_documents_without_hits_rank_last_in_no_particular_order():
    text = {"a": ["cat"], "b": ["cat"], "c": ["cat"], "d": [], "e": []}
    orders = [["a", *rest] for rest in permutations("bcde")]
    expected = np.mean([bool(text[key]) for order in orders for key in order[:3]])
    assert score_search(text, [Hit("cat", "a", 0, 1, -1e9)])["p_at_n"] == pytest.approx(100 * expected)


def test_hits_are_written_ranked_and_scored_by_the_command(cli, tmp_path):
    hits = [
        Hit("cat", "a", 0.5, 1.25, 2.0),
        Hit("cat", "b", 0, 1, -1.0),
        Hit("dog", "a", 1, 2, 0),
        Hit("emu", "a", 1, 2, 0),
    ]
    write_hits(tmp_path / "hits", hits[::-1])
    assert read_hits(tmp_path / "hits") == hits
    (tmp_path / "text").write_text("a cat\nb dog\n")
    outcome = cli("score", "search", "text", "hits")
    assert outcome.out.startswith("p_at_n 50.00\nmap 75.00\neer 50.00\nnum_terms 2\n")
    assert "leave out emu" in outcome.err
    (tmp_path / "hits").write_text("cat a 2 1 0.5\n")
    assert "hits:1:" in cli.fails("score", "search", "text", "hits")


@pytest.mark.parametrize("beta", [0, 1, 12.49])
def test_mtwv_is_the_best_of_all_thresholds(beta, rng):
    truth = rng.random((3, 40)) < 0.2
    scores = np.round(rng.normal(2 * truth), 1)
    text = {f"u{n}": [f"w{k}" for k in np.flatnonzero(own)] for n, own in enumerate(truth.T)}
    hits = [Hit(f"w{k}", f"u{n}", 0, 1, score) for (k, n), score in np.ndenumerate(scores) if score > -1]

    def value(threshold):
        pairs = zip(scores >= threshold, truth, strict=True)
        return 100 * np.mean([taken[true].mean() - beta * taken[~true].mean() for taken, true in pairs])

    result = score_search(text, hits, beta)
    assert result["mtwv"] == pytest.approx(max(value(hit.score) for hit in hits)) == value(result["mtwv_threshold"])


def test_a_phrase_is_true_where_its_words_follow_each_other():
    text = {"a": ["hot", "milk"], "b": ["milk", "hot"], "c": ["no", "hot", "milk"]}
    hits = [Hit("hot milk", key, 0, 1, score) for key, score in (("a", 3), ("b", 2), ("c", 1))]
    assert score_search(text, hits)["terms"]["hot milk"] == pytest.approx(
        {"p_at_n": 50, "map": 100 * (1 + 2 / 3) / 2, "eer": 50, "num_true": 2}
    )
