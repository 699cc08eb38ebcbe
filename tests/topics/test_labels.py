from pathlib import Path

import pytest

from hmmtok.errors import HmmtokError
from hmmtok.topics.labels import check_topics, warn_of_lookalikes


@pytest.mark.parametrize(
    "pair",
    [
        ("backward", "Backward"),
        ("backward", "backward."),
        ("backward", "ｂａｃｋｗａｒｄ"),
        ("backward", "back\u200bward"),
        ("flat white", "flat_white"),
        ("straße", "STRASSE"),
        ("コーヒー", "ｺｰﾋｰ。"),
        ("topic 1", "topic-1"),
    ],
)
def test_lookalikes_are_named_with_their_counts(pair, caplog):
    warn_of_lookalikes([pair[1], pair[0], pair[0], "other"])
    assert f"{pair[0]!r} (2 labelled), {pair[1]!r} (1 labelled) differ only" in caplog.text


@pytest.mark.parametrize(
    "pair", [("1", "-1"), ("1.1", "11"), ("c", "c++"), ("?", "!"), ("cote", "côte"), ("é", "e\u0301"), ("कम", "काम")]
)
def test_other_labels_are_not(pair, caplog):
    warn_of_lookalikes(pair)
    assert not caplog.text


@pytest.mark.parametrize(("sizes", "warning"), [((3, 3, 3), ""), ((2, 3, 3), "'a' has 2"), ((5, 60, 60), "'a' has 5")])
def test_small_topics(sizes, warning, caplog):
    check_topics({f"{topic}{n}": topic for topic, size in zip("abc", sizes, strict=True) for n in range(size)})
    assert warning in caplog.text and len(caplog.records) == bool(warning)


def test_a_text_is_no_topic():
    with pytest.raises(HmmtokError, match="past the limit"):
        check_topics({"a": "x" * 5000})


def test_each_command_that_takes_labels_warns_once(cli):
    topics = ["Backward", *["backward", "forward"] * 5]
    Path("labels").write_text("".join(f"d{n} {topic}\n" for n, topic in enumerate(topics)))
    Path("tokens").write_text("".join(f"d{n} u{len(topic)}\n" for n, topic in enumerate(topics)))
    for command in (
        "extract-ngrams --labels=labels --libsvm=svm tokens ngrams",
        "classify train ngrams labels classifier",
        "classify cv --scores=scores ngrams labels",
        "score topics labels scores",
    ):
        warnings = cli(*command.split()).err
        assert warnings.count("'backward' (5 labelled), 'Backward' (1 labelled)") == 1
        assert ("'Backward' has 1" in warnings) == command.startswith("classify")
    Path("labels").write_text(Path("labels").read_text().replace("forward", "FORWARD"))
    assert "'FORWARD' (5 labelled), 'forward' (0 labelled)" in cli("score", "topics", "labels", "scores").err
