import itertools

import numpy as np
import pytest
from brute_force import back_off, sentence_log_prob
from builders import int32

from hmmtok.hmm.lm import dense_bigram, estimate_lm, grammar_from_lm
from hmmtok.io.language.arpa import END, START, read_arpa, write_arpa

WORDS = ["a", "b", "c", "unseen"]


@pytest.fixture(params=[1, 2, 3, 4])
def lm(request, rng):
    strings = [int32(rng.choice(3, rng.integers(6), p=[0.6, 0.3, 0.1])) for _ in range(15)]
    return estimate_lm(strings, WORDS, request.param)


def strings_up_to(length):
    return [words for count in range(length + 1) for words in itertools.product(WORDS, repeat=count)]


def test_probabilities_sum_to_one_after_any_history(lm):
    log_prob = back_off(lm)
    for history in strings_up_to(3):
        probabilities = np.exp([log_prob(word, (START, *history)) for word in [*WORDS, END]])
        assert probabilities.sum() == pytest.approx(1) and probabilities.min() > 1e-6


def test_witten_bell_on_a_worked_example():
    log_prob = back_off(estimate_lm([int32([0, 0, 1]), int32([0, 1])], ["a", "b"], 2))
    # With one added to each count, a, b and the end have 4, 3 and 3 in 10. `a` has 3 followers, of 2 kinds.
    assert np.exp(log_prob("b", ["a"])) == pytest.approx((2 + 2 * 0.3) / 5)
    assert np.exp(log_prob(END, ["a"])) == pytest.approx(2 * 0.3 / 5)
    assert np.exp(log_prob("a", [START])) == pytest.approx((2 + 0.4) / 3)


def test_a_trigram_learns_what_a_bigram_cannot():
    strings = [int32([0, 1, 0, 2] * 50)]
    bigram, trigram = (back_off(estimate_lm(strings, WORDS, order)) for order in (2, 3))
    assert np.exp([bigram("c", "ba"), trigram("c", "ba")]) == pytest.approx([0.5, 1], abs=0.02)


def test_arpa_round_trip(lm, tmp_path):
    write_arpa(tmp_path / "lm.arpa", lm)
    again = read_arpa(tmp_path / "lm.arpa")
    assert (again.order, again.words) == (lm.order, lm.words)
    for words in strings_up_to(3):
        assert sentence_log_prob(again, words) == pytest.approx(sentence_log_prob(lm, words), abs=1e-4)


def read_by_grammar(grammar, words):
    """Takes a back-off arc only where there is no other way on."""
    arcs = {(source, word): (target, weight) for source, target, word, weight in grammar.arcs}
    arcs.update({(state, END): (None, weight) for state, weight in grammar.finals.items()})
    state, total = 0, 0.0
    for word in [*words, END]:
        while (state, word) not in arcs:
            state, weight = arcs[state, None]
            total += weight
        state, weight = arcs[state, word]
        total += weight
    return total


def test_the_grammar_gives_the_models_probabilities(lm):
    grammar = grammar_from_lm(lm)
    for words in strings_up_to(4):
        assert read_by_grammar(grammar, words) == pytest.approx(sentence_log_prob(lm, words))


def test_a_pruned_model_keeps_the_back_off_weights_of_histories_without_followers(tmp_path):
    unigrams = "-99 <s> -0.1\n-0.9 </s>\n-0.5 a -0.2\n-0.6 b -0.3\n-0.7 c -0.4\n-2 unseen\n"
    (tmp_path / "lm").write_text(
        f"\\data\\\nngram 1=6\nngram 2=2\nngram 3=2\n\\1-grams:\n{unigrams}"
        "\\2-grams:\n-0.2 a b -0.15\n-0.3 <s> a -0.25\n\\3-grams:\n-0.1 <s> a c\n-0.1 a b </s>\n\\end\\\n"
    )
    lm = read_arpa(tmp_path / "lm")
    for words in strings_up_to(3):
        assert read_by_grammar(grammar_from_lm(lm), words) == pytest.approx(sentence_log_prob(lm, words))


@pytest.mark.parametrize("lm", [1, 2], indirect=True)
def test_the_dense_bigram_in_another_order_of_units(lm):
    units, log_prob = ["c", "a", "absent"], back_off(lm)
    bigram, initial, final = dense_bigram(lm, units)
    np.testing.assert_allclose(bigram[:2, :2], [[log_prob(b, [a]) for b in "ca"] for a in "ca"])
    np.testing.assert_allclose(initial, [log_prob("c", [START]), log_prob("a", [START]), -np.inf])
    np.testing.assert_allclose(final[:2], [log_prob(END, [a]) for a in "ca"])
    assert (bigram[:, 2] == -np.inf).all()
