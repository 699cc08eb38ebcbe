"""Choosing clusters from the windows' matches. The one that explains most of what is left comes first."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.search.terms.matching import Matches
from hmmtok.search.terms.stream import Stream
from hmmtok.simd import kernels

SAME, REACH = 0.7, 16  # two stretches are one if they share so much of their union; symbols between their starts


@dataclass(frozen=True)
class Rules:
    least: float  # score of a match
    shortest: int  # symbols
    least_fresh: float  # share of an occurrence that no earlier term may hold


@dataclass(frozen=True)
class Cluster:
    positions: np.ndarray  # [occurrence][row] in the stream
    scores: np.ndarray  # of each occurrence, against the others


class Ground:
    """The symbols that no term holds yet."""

    def __init__(self, length: int, least_fresh: float) -> None:
        self.is_fresh, self._least_fresh = np.ones(length, bool), least_fresh
        self._lasts = np.full(length, -1)  # of the occurrence that starts at each symbol

    def _are_named(self, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
        """Whether each stretch is much the same as one that a term has."""
        near = (firsts + np.arange(-REACH, REACH + 1)[:, None]).clip(0, len(self._lasts) - 1)
        shared = np.minimum(self._lasts[near], lasts) - np.maximum(near, firsts) + 1
        return (shared >= SAME * (np.maximum(self._lasts[near], lasts) - np.minimum(near, firsts) + 1)).any(axis=0)

    def shares(self, positions: np.ndarray) -> np.ndarray:
        """How much of each occurrence is fresh; none if it is too little, or would give a stretch a second name."""
        is_fresh = self.is_fresh[positions]
        is_fresh[:, 1:] &= self.is_fresh[np.maximum(positions[:, 1:] - 1, positions[:, :-1])]  # a step may skip one
        shares = is_fresh.mean(axis=1)
        return shares * ((shares >= self._least_fresh) & ~self._are_named(positions[:, 0], positions[:, -1]))

    def admit(self, positions: np.ndarray) -> np.ndarray:
        """The numbers of the occurrences that are fresh enough, and that overlap none before them."""
        held: set[int] = set()
        chosen, edges = [], positions[:, [0, -1]].tolist()
        for number in np.flatnonzero(self.shares(positions)).tolist():
            if held.isdisjoint(stretch := range(edges[number][0], edges[number][1] + 1)):
                held.update(stretch)
                chosen.append(number)
        return np.array(chosen, int)

    def take(self, positions: np.ndarray) -> None:
        for first, last in positions[:, [0, -1]].tolist():
            self.is_fresh[first : last + 1], self._lasts[first] = False, last


def _tightened(stream: Stream, positions: np.ndarray, rules: Rules) -> Cluster:
    """Matches of one window may be unlike each other. The members and the rows on which they disagree are dropped."""
    links = stream.links(positions, positions) * (1 - np.eye(len(positions), dtype=np.float32))
    totals = links.sum(axis=0)
    totals, members = (totals + totals.T) / 2, np.arange(len(positions))
    while True:
        means = totals[members][:, members].sum(axis=1) / (len(members) - 1)
        if len(members) == 2 or means.min() >= rules.least:
            break
        members = np.delete(members, means.argmin())
    sums = np.append(0, links[:, members][:, :, members].sum(axis=(1, 2)).cumsum())
    runs = np.where(np.tri(len(sums), k=rules.shortest - 1, dtype=bool), -np.inf, sums - sums[:, None])
    first, end = divmod(int(runs.argmax()), len(sums))
    order = np.argsort(-means, kind="stable")
    return Cluster(positions[members[order], first:end], means[order])


def choose_clusters(stream: Stream, all_matches: Sequence[Matches], rules: Rules) -> list[Cluster]:
    """Gains only fall as symbols are taken, so one needs working out again only when it comes to the top."""
    ground, clusters = Ground(stream.length, rules.least_fresh), []
    heap = [(-np.inf, number) for number in range(len(all_matches))]
    while heap:
        _, number = heapq.heappop(heap)
        positions, scores = all_matches[number].positions, all_matches[number].scores.astype(np.float32)
        is_fresh = ground.is_fresh[positions].view(np.uint8)
        gains = kernels.run_gains(scores, is_fresh, rules.shortest, rules.least, rules.least_fresh)
        first, end = divmod(int(gains.argmax()), gains.shape[1])
        if (gain := float(gains[first, end])) <= 0:
            continue
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, number))
            continue
        totals = np.append(np.inf, scores[1:, first:end].sum(axis=1))
        members = positions[np.argsort(-totals, kind="stable")[: np.count_nonzero(totals > rules.least)], first:end]
        members = members[ground.admit(members)]
        if len(members) < 2:
            continue
        cluster = _tightened(stream, members, rules)
        if len(fresh := ground.admit(cluster.positions)) > 1:
            ground.take(cluster.positions[fresh])
            clusters.append(Cluster(cluster.positions[fresh], cluster.scores[fresh]))
            heapq.heappush(heap, (-gain, number))
    return clusters
