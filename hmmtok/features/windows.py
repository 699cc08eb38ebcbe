"""Minima, maxima and sums over a sliding window of rows, and runs of flags. A window stops at the table's ends."""

import numpy as np


def running_minimum(table: np.ndarray, reach: int) -> np.ndarray:
    """Over `reach` rows on each side, by doubling."""
    table, covered = table.copy(order="K"), 0
    while covered < reach:
        step = min(covered + 1, reach - covered)
        table[step:] = np.minimum(table[step:], table[:-step])
        table[:-step] = np.minimum(table[:-step], table[step:])
        covered += step
    return table


def running_maximum(table: np.ndarray, reach: int) -> np.ndarray:
    return -running_minimum(-table, reach)


def running_sum(table: np.ndarray, reach: int) -> np.ndarray:
    """Term by term, as a difference of cumulative sums would lose quiet frames beside loud ones."""
    total = table.copy()
    for step in range(1, reach + 1):
        total[step:] += table[:-step]
        total[:-step] += table[step:]
    return total


def runs_of(flags: np.ndarray, bridge: int = 0) -> np.ndarray:
    """[run][first, end] of the true flags. Runs with no more than `bridge` flags between them are one."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    apart = edges[1:, 0] - edges[:-1, 1] > bridge
    return (
        np.column_stack([edges[np.append(True, apart), 0], edges[np.append(apart, True), 1]]) if len(edges) else edges
    )
