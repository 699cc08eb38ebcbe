"""Estimating n-gram models of unit strings, and turning any n-gram model into something to search."""

from collections.abc import Iterable, Sequence

import numpy as np

from hmmtok.io.language.arpa import END, NEVER, START, NgramModel, number_rows
from hmmtok.io.language.grammar import Grammar
from hmmtok.io.names import NameMap


def estimate_lm(strings: Iterable[np.ndarray], words: Sequence[str], order: int) -> NgramModel:
    """Interpolated Witten-Bell: P(w | h) = (c(h w) + T(h) P(w | h')) / (c(h) + T(h)).

    T(h) counts the distinct followers of h.
    """
    start, end, size = len(words), len(words) + 1, len(words) + 2
    opening, closing = np.array([start], np.int32), np.array([end], np.int32)
    text = np.concatenate([part for string in strings for part in (opening, string, closing)])
    unigrams = np.bincount(text, minlength=size) + 1.0
    unigrams[start] = 0
    probs, backoffs = [unigrams / unigrams.sum()], [np.zeros(size)]
    ngrams = [np.arange(size, dtype=np.int32)[:, None]]
    ending_here = text  # the n-gram of the last order that ends at each place, or -1
    for _ in range(1, order):
        places = np.flatnonzero((ending_here[:-1] >= 0) & (text[1:] != start)) + 1
        codes, first, which, counts = np.unique(
            ending_here[places - 1].astype(np.int64) * size + text[places],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        history, word = np.divmod(codes, size)
        followers = np.bincount(history, minlength=len(probs[-1]))
        total = np.bincount(history, counts, len(probs[-1])) + followers
        backoffs[-1] = np.log(np.maximum(followers, 1) / np.maximum(total, 1))
        probs.append((counts + followers[history] * probs[-1][ending_here[places[first]]]) / total[history])
        backoffs.append(np.zeros(len(codes)))
        ngrams.append(np.column_stack([ngrams[-1][history], word]).astype(np.int32))
        ending_here = np.full(len(text), -1, np.int32)
        ending_here[places] = which
    return NgramModel([*words, START, END], ngrams, [np.log(np.maximum(p, np.exp(NEVER))) for p in probs], backoffs)


def dense_bigram(lm: NgramModel, units: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log probabilities of each unit after each, at the start, and of the end after each; for orders 1 and 2."""
    known = NameMap((word, number) for number, word in enumerate(lm.words))
    absent = len(known)  # an extra row and column
    log_prob, backoff = np.full(absent + 1, -np.inf), np.zeros(absent + 1)
    log_prob[lm.ngrams[0][:, 0]] = lm.log_probs[0]
    backoff[lm.ngrams[0][:, 0]] = lm.backoffs[0] * (lm.order > 1)
    table = backoff[:, None] + log_prob
    if lm.order > 1:
        table[tuple(lm.ngrams[1].T)] = lm.log_probs[1]
    chosen = [known.get(unit, absent) for unit in units]
    final = table[chosen, known[END]] if END in known else np.zeros(len(units))
    return table[np.ix_(chosen, chosen)], table[known.get(START, absent), chosen], final


def _look_up(keys: np.ndarray, values: np.ndarray, rows: np.ndarray, absent: float) -> np.ndarray:
    """The value of the key that equals each row."""
    numbers = number_rows(np.concatenate([keys, rows]))
    table = np.full(len(numbers), absent, values.dtype)
    table[numbers[: len(keys)]] = values
    return table[numbers[len(keys) :]]


def grammar_from_lm(lm: NgramModel) -> Grammar:
    """A state for each history that has followers, and an arc with no word for each back-off."""
    start, end = (lm.words.index(word) if word in lm.words else -1 for word in (START, END))
    histories = [ngrams[:, :-1] for ngrams in lm.ngrams]  # by their length
    if lm.order > 1:  # the start is a state even if the model lacks it
        histories[1] = np.concatenate([[[start if start >= 0 else len(lm.words)]], histories[1]])
    histories = [rows[np.sort(np.unique(number_rows(rows), return_index=True)[1])] for rows in histories]
    numbers = np.arange(sum(map(len, histories)))
    numbers[:2] = numbers[1::-1]
    states = np.split(numbers, np.cumsum(list(map(len, histories[:-1]))))

    def backoff_of(rows: np.ndarray) -> np.ndarray:
        return _look_up(lm.ngrams[rows.shape[1] - 1], lm.backoffs[rows.shape[1] - 1], rows, 0)

    def state_of(rows: np.ndarray) -> np.ndarray:
        return _look_up(histories[rows.shape[1]], states[rows.shape[1]], rows, -1)

    def settle(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state of each one's longest suffix that has one, and the back-off weights on the way."""
        rows = rows[:, 1:] if rows.shape[1] == lm.order else rows
        found, weight = state_of(rows), np.zeros(len(rows))
        if (lost := found < 0).any():
            found[lost], weight[lost] = settle(rows[lost, 1:])
            weight[lost] += backoff_of(rows[lost])
        return found, weight

    grammar = Grammar(finals={} if end >= 0 else {int(states[0][0]): 0.0})
    # Each state and word is one object, however many arcs name it.
    shared_states, words = np.arange(len(numbers)).astype(object), np.array([*lm.words, None], object)

    def add_arcs(source: np.ndarray, target: np.ndarray, word: np.ndarray, weight: np.ndarray) -> None:
        grammar.arcs += zip(shared_states[source], shared_states[target], words[word], weight.tolist(), strict=True)

    for rows, source in zip(histories[1:], states[1:], strict=True):
        target, weight = settle(rows[:, 1:])
        add_arcs(source, target, np.full(len(rows), -1), weight + backoff_of(rows))
    for ngrams, log_probs in zip(lm.ngrams, lm.log_probs, strict=True):
        source, word = state_of(ngrams[:, :-1]), ngrams[:, -1]
        grammar.finals.update(zip(source[word == end].tolist(), log_probs[word == end].tolist(), strict=True))
        said = (word != end) & (word != start) & (log_probs > NEVER)
        target, weight = settle(ngrams[said])
        add_arcs(source[said], target, word[said], log_probs[said] + weight)
    return grammar
