"""Slow and plain versions of what the kernels and the language models compute."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hmmtok.io.language.arpa import END, START


def joint_log_densities(stream, pdf, features):
    """[frame][Gaussian of the pdf's codebook], with the weights; -inf outside the top N."""
    codebook = stream.pdf_codebook[pdf]
    chosen = slice(*stream.codebook_start[codebook : codebook + 2])
    means, variances = stream.means[chosen], stream.variances[chosen]
    gaps = features[:, None, stream.columns].astype(float) - means
    table = -0.5 * (gaps**2 / variances + np.log(2 * np.pi * variances)).sum(axis=2)
    if 0 < stream.top_n < len(means):
        table[table < np.sort(table)[:, [-stream.top_n]]] = -np.inf
    return table + np.log(stream.weights[stream.weight_start[pdf] : stream.weight_start[pdf + 1]] + 1e-300)


def log_likelihoods(model, features):
    """[frame][pdf]"""
    columns = [
        sum(np.logaddexp.reduce(joint_log_densities(stream, pdf, features), axis=1) for stream in model.streams)
        for pdf in range(model.num_pdfs)
    ]
    return np.column_stack(columns)


class Path(NamedTuple):
    score: float
    pdfs: tuple
    crossings: tuple  # (network arc, frames before it)
    departures: tuple  # pdfs

    def words(self, network):
        return tuple(int(network.label[arc]) for arc, _ in self.crossings if network.label[arc] >= 0)


def all_paths(model, network, scores, boundary=None):
    """Every way through a network, best first. `boundary` weighs entering a node at each frame but the first."""
    entry = [0.0] * (len(scores) + 1) if boundary is None else [0.0, *boundary[1:].tolist(), 0.0]
    self_loop, leave = (values.tolist() for values in model.transitions)
    starts, pdf_at, scores = network.node_start.tolist(), network.pdfs.tolist(), scores.tolist()
    arcs = defaultdict(list)
    for arc, (source, *rest) in enumerate(zip(network.source, network.target, network.weight, strict=True)):
        arcs[source].append((arc, int(rest[0]), float(rest[1])))

    def out_of(node, score, pdfs, crossings, left):
        if node == len(starts) - 2 and len(pdfs) == len(scores) and score > -math.inf:
            yield Path(score, pdfs, crossings, left)
        for arc, target, weight in arcs[node]:
            is_junction = starts[target] == starts[target + 1]
            reached = score + weight + (0 if is_junction else entry[len(pdfs)])
            state = (reached, pdfs, (*crossings, (arc, len(pdfs))), left)
            yield from out_of(target, *state) if is_junction else into(target, starts[target], *state)

    def into(node, place, score, pdfs, crossings, left):
        if len(pdfs) < len(scores):
            pdf = pdf_at[place]
            score, pdfs = score + scores[len(pdfs)][pdf], (*pdfs, pdf)
            yield from into(node, place, score + self_loop[pdf], pdfs, crossings, left)
            state = (score + leave[pdf], pdfs, crossings, (*left, pdf))
            yield from into(node, place + 1, *state) if place + 1 < starts[node + 1] else out_of(node, *state)

    return sorted(out_of(0, 0.0, (), (), ()), reverse=True)


def total_and_shares(paths):
    scores = np.array([path[0] for path in paths])
    total = np.logaddexp.reduce(scores)
    return total, np.exp(scores - total)


def occupancies(paths, num_pdfs):
    """[frame][pdf] posteriors"""
    table = np.zeros((len(paths[0].pdfs), num_pdfs))
    for path, share in zip(paths, total_and_shares(paths)[1], strict=True):
        table[np.arange(len(table)), path.pdfs] += share
    return table


def lattice_paths(lattice, node=0):
    """(score, edges) of every path."""
    if node == lattice.num_nodes - 1:
        return [(0.0, ())]
    return [
        (lattice.weight[edge] + score, (edge, *edges))
        for edge in np.flatnonzero(lattice.source == node).tolist()
        for score, edges in lattice_paths(lattice, lattice.target[edge])
    ]


def back_off(lm):
    """log P(word | history), by the definition of the ARPA format."""
    table = {
        tuple(lm.words[word] for word in ngram): weights
        for section in zip(lm.ngrams, lm.log_probs, lm.backoffs, strict=True)
        for ngram, *weights in zip(*section, strict=True)
    }

    def log_prob(word, history):
        history = tuple(history)[max(0, len(history) - lm.order + 1) :]
        if (*history, word) in table:
            return table[(*history, word)][0]
        return table.get(history, (0, 0))[1] + log_prob(word, history[1:])

    return log_prob


def sentence_log_prob(lm, words):
    log_prob, padded = back_off(lm), [START, *words, END]
    return sum(log_prob(padded[place], padded[:place]) for place in range(1, len(padded)))
