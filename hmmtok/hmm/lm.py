"""Estimating n-gram models of unit strings, and turning any n-gram model into something to search."""

from collections.abc import Iterable, Sequence

import numpy as np

from hmmtok.io.language.arpa import END, NEVER, START, NgramModel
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


def grammar_from_lm(lm: NgramModel) -> Grammar:
    """A state for each history that has followers, and an arc with no word for each back-off."""
    entries = [
        (tuple(lm.words[number] for number in ngram), log_prob, backoff)
        for section in zip(lm.ngrams, lm.log_probs, lm.backoffs, strict=True)
        for ngram, log_prob, backoff in zip(*(column.tolist() for column in section), strict=True)
    ]
    backoff_of = {ngram: backoff for ngram, _, backoff in entries if backoff and len(ngram) < lm.order}
    states: dict[tuple[str, ...], int] = {}
    for history in [(START,) if lm.order > 1 else (), (), *(ngram[:-1] for ngram, _, _ in entries)]:
        states.setdefault(history, len(states))

    def settle(history: tuple[str, ...]) -> tuple[int, float]:
        """The state of its longest suffix that has one, and the back-off weights on the way."""
        weight = 0.0
        while history not in states:
            history, weight = history[1:], weight + backoff_of.get(history, 0.0)
        return states[history], weight

    grammar = Grammar(finals={} if END in lm.words else {states[()]: 0.0})
    for history, state in states.items():
        if history:
            target, weight = settle(history[1:])
            grammar.arcs.append((state, target, None, weight + backoff_of.get(history, 0.0)))
    for ngram, log_prob, _ in entries:
        if ngram[-1] == END:
            grammar.finals[states[ngram[:-1]]] = log_prob
        elif ngram[-1] != START and log_prob > NEVER:
            target, weight = settle(ngram)
            grammar.arcs.append((states[ngram[:-1]], target, ngram[-1], log_prob + weight))
    return grammar
