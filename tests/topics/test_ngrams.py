from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.datasets import load_svmlight_file

from hmmtok.errors import HmmtokError
from hmmtok.io.bundle import read_bundle, write_bundle
from hmmtok.io.language.lattices import Lattice, write_lattices
from hmmtok.io.provenance import mark_tokenizer, tokenizer_of
from hmmtok.topics.count_ngrams import NgramOptions, count_expected, count_strings, join_ngrams
from hmmtok.topics.ngrams import describe_ngrams, read_ngrams, row_keys, write_ngrams


def as_dict(ngrams):
    inventory = ngrams.inventory
    return {
        (ngrams.documents[row], inventory.sources[column], inventory.spell(column)): count
        for (row, column), count in ngrams.counts.todok().items()
    }


def slices(tokens, order):
    return [tuple(tokens[start : start + n]) for n in range(1, order + 1) for start in range(len(tokens) - n + 1)]


def random_strings(seed):
    rng = np.random.default_rng(seed)
    return {f"u{n}": rng.choice(["u10", "u2", "sil", "é"], rng.integers(12)).tolist() for n in range(30)}


@pytest.mark.parametrize(("order", "drop"), [(1, ""), (3, "sil"), (5, "")])
def test_pooled_counts_equal_brute_force(order, drop):
    strings = random_strings(order)
    utt2doc = {key: f"d{n % 4}" for n, key in enumerate(strings)}
    expected = Counter(
        (utt2doc[key], 0, ngram)
        for key, tokens in strings.items()
        for ngram in slices([token for token in tokens if token != drop], order)
    )
    assert as_dict(count_strings(strings, NgramOptions(order=order, drop=drop), utt2doc)) == expected


def test_the_file_is_the_same_for_any_order_of_utterances_and_for_certain_lattices(tmp_path):
    strings, options = random_strings(0), NgramOptions()
    write_ngrams(tmp_path / "a", count_strings(strings, options))
    write_ngrams(tmp_path / "b", count_strings(dict(reversed(strings.items())), options))
    write_ngrams(tmp_path / "c", count_expected(((k, Counter(slices(v, 3))) for k, v in strings.items()), options))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() == (tmp_path / "c").read_bytes()


@pytest.mark.parametrize(("scale", "drop"), [(1.0, ""), (0.3, "sil")])
def test_lattices_give_the_counts_of_their_paths_by_probability(cli, scale, drop):
    words = ["a", "b", "sil"]
    edges = [(0, 1, 0, -1.0), (0, 1, 1, -2.0), (1, 2, 2, -0.5), (1, 2, -1, -1.5), (2, 3, 0, 0.0), (2, 3, 1, -3.0)]
    source, target, label, weight = map(np.array, zip(*edges, strict=True))
    with write_lattices("lattices") as write:
        write("u", Lattice(words, source, target, label, weight, 10 * target))
    paths = list(product(edges[:2], edges[2:4], edges[4:]))
    expected = Counter()
    for path, probability in zip(
        paths, softmax([scale * sum(edge[3] for edge in path) for path in paths]), strict=True
    ):
        for ngram in slices([words[edge[2]] for edge in path if edge[2] >= 0 and words[edge[2]] != drop], 3):
            expected["u", 0, ngram] += probability
    cli("extract-ngrams", f"--lattice-scale={scale}", f"--drop={drop}", "--min-count=1e-6", "lattices", "ngrams")
    assert as_dict(read_ngrams("ngrams")) == pytest.approx(dict(expected), rel=1e-5)
    assert "from a pipe" in cli.fails("extract-ngrams", "printf '#hmmtok-lattices 1' |", "ngrams")


def test_row_keys_keep_the_order_of_rows_too_wide_for_64_bits():
    rows = np.random.default_rng(0).choice([-1, 0, 2**30], (3000, 7)).astype(np.int32)
    expected = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    np.testing.assert_array_equal(np.unique(row_keys(rows), return_inverse=True)[1], expected)


def test_joined_tokenizers_keep_their_own_ngrams(caplog):
    options = NgramOptions(order=2)
    first, second = count_strings({"a": ["x"], "b": ["x", "x"]}, options), count_strings({"b": ["x"]}, options)
    expected = {("a", 0, ("x",)): 1, ("b", 0, ("x",)): 2, ("b", 0, ("x", "x")): 1, ("b", 1, ("x",)): 1}
    assert as_dict(join_ngrams([first, second])) == expected
    assert "1 documents lack" in caplog.text
    with pytest.raises(HmmtokError, match="no document in common"):
        join_ngrams([first, count_strings({"c": ["x"]}, options)])


def test_libsvm_text_reads_back_in_scikit_learn(cli, tmp_path):
    (tmp_path / "tokens").write_text("b y x y\na x\nc\n")
    (tmp_path / "labels").write_text("a tea\nb iced coffee\n")
    cli("extract-ngrams", "--libsvm=svm", "--libsvm-key=key", "--labels=labels", "tokens", "ngrams")
    counts, classes = load_svmlight_file(tmp_path / "svm", zero_based=False)
    assert classes.tolist() == [2, 1, 0]
    assert counts.toarray().tolist() == [[1, 0, 0, 0, 0], [1, 2, 1, 1, 1], [0, 0, 0, 0, 0]]
    assert {"line 2 b", "class 1 iced coffee", "feature 5 1 y x y"} < set((tmp_path / "key").read_text().splitlines())
    assert describe_ngrams(read_bundle(tmp_path / "ngrams"))["num_ngrams"] == 5


def test_bad_input_leaves_no_output(cli, tmp_path):
    (tmp_path / "tokens").write_text("a sil\n")
    (tmp_path / "map").write_text("a_ doc\n")
    assert "a_" in cli.fails("extract-ngrams", "--utt2doc=map", "tokens", "ngrams")
    assert "no tokens" in cli.fails("extract-ngrams", "--drop=sil", "tokens", "ngrams")
    assert not (tmp_path / "ngrams").exists()


def test_a_forgotten_output_does_not_destroy_the_last_input(cli, tmp_path):
    for name in ("first", "second"):
        (tmp_path / name).write_text("a x y\n")
    assert "name the output last" in cli.fails("extract-ngrams", "first", "second")
    assert (tmp_path / "second").read_text() == "a x y\n"
    cli("extract-ngrams", "first", "ngrams")
    cli("extract-ngrams", "first", "second", "ngrams")
    assert len(read_ngrams(tmp_path / "ngrams").inventory.tokenizers) == 2


@pytest.mark.parametrize("name", ["ngrams", "columns", "counts", "starts"])
def test_damaged_arrays_are_refused(tmp_path, name):
    write_ngrams(tmp_path / "ngrams", count_strings(random_strings(0), NgramOptions()))
    bundle = read_bundle(tmp_path / "ngrams")
    bundle.arrays[name][-1] = -1 if name == "counts" else 10**6
    write_bundle(tmp_path / "ngrams", bundle)
    with pytest.raises(HmmtokError, match="damaged"):
        read_ngrams(tmp_path / "ngrams")


def test_a_tokenizers_mark_holds_until_the_file_changes(tmp_path):
    path = tmp_path / "tokens"
    path.write_text("a x\n")
    assert tokenizer_of(path) is None
    mark_tokenizer(f"ark,t:{path}", "abc")
    for stream in ("-", "ark:| cat", "/dev/null"):
        mark_tokenizer(stream, "other")
    assert (tokenizer_of(path), tokenizer_of(f"ark:{path}"), tokenizer_of(f"cat {path} |")) == ("abc", "abc", None)
    path.write_text("a y\n")
    assert tokenizer_of(path) is None
