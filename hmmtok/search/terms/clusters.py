"""Choosing terms from matches: the one that explains most comes first, and no symbol is in two."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.search.terms.matching import Matches

SHORTEST = 8  # symbols
BARRED = -1e3
EDGE = 4
LEAST_PACE = 0


@dataclass(frozen=True)
class Cluster:
    positions: np.ndarray  # [occurrence][row], the most typical first
    gain: float
    context: np.ndarray


def _best_part(matches: Matches, taken: np.ndarray, toll: float, least: float) -> tuple[float, int, int, np.ndarray]:
    """The gain of the best run of rows, its first row and end, and each match's share."""
    positions = matches.positions
    scores = matches.scores.astype(np.float32) - np.float32(toll)
    is_taken = taken[positions]
    is_taken[:, 1:] |= taken[np.maximum(positions[:, 1:] - 1, positions[:, :-1])]  # a path may step over a symbol
    scores[is_taken] = BARRED
    if matches.has_exemplar:
        scores[:, is_taken[0]] = BARRED
    sums = np.zeros((len(scores), scores.shape[1] + 1), np.float32)
    np.cumsum(scores, axis=1, out=sums[:, 1:])
    if scores.shape[1] < SHORTEST:
        return 0, 0, 0, sums[:, 0]
    shares = np.maximum(sums[:, None, SHORTEST:] - (sums[:, :-SHORTEST, None] + np.float32(least - matches.bonus)), 0)
    gains = np.triu(shares.sum(axis=0) - (0 if matches.has_exemplar else shares.max(axis=0)))
    gains[matches.lengths[SHORTEST:] - matches.lengths[:-SHORTEST, None] < LEAST_PACE] = 0
    first, last = divmod(int(gains.argmax()), gains.shape[1])
    return float(gains[first, last]), first, last + SHORTEST, shares[:, first, last]


def choose_clusters(all_matches: Sequence[Matches], taken: np.ndarray, toll: float, least: float) -> list[Cluster]:
    """Gains only fall as symbols are taken, so one needs working out again only when it comes to the top."""
    heap = [(-np.inf, number) for number in range(len(all_matches))]
    clusters = []
    while heap:
        _, number = heapq.heappop(heap)
        matches = all_matches[number]
        gain, first, end, shares = _best_part(matches, taken, toll, least)
        if gain <= 0:
            continue
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, number))
            continue
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)].tolist()
        positions, members = matches.positions[:, first:end], []
        for match in [0] * matches.has_exemplar + order:
            stretch = taken[positions[match, 0] : positions[match, -1] + 1]
            if not stretch.any():
                stretch[:] = True
                members.append(match)
        if len(members) > 1:
            own = positions[members]
            context = np.hstack([own[:, :1] + np.arange(-EDGE, 0), own, own[:, -1:] + 1 + np.arange(EDGE)]).clip(0, len(taken) - 1)
            clusters.append(Cluster(own, gain, context))
            heapq.heappush(heap, (-gain, number))
        elif members:
            taken[positions[members[0], 0] : positions[members[0], -1] + 1] = False
    return clusters
