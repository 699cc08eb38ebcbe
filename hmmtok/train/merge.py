"""Merging units bottom up. Starting with many and merging finds better units than starting with few."""

from collections.abc import Iterable

import numpy as np

from hmmtok.features.moments import mean_and_variance
from hmmtok.hmm.model import Model
from hmmtok.hmm.update import SMALLEST_VARIANCE

CONTEXT_WEIGHT = 15 / 39  # of the bigram's log likelihood against the acoustic one, for each dimension
SIZE_EXPONENT = 0.5  # 0 would merge rare units first whatever they sound like; 1 would ignore size


def _x_log_x(values: np.ndarray) -> np.ndarray:
    return values * np.log(np.maximum(values, 1e-30))


def _neighbour_loss(counts: np.ndarray, unit: int) -> np.ndarray:
    """The log likelihood lost when `unit` and each other row come to share one distribution of neighbours."""
    seen = np.flatnonzero(counts[unit])
    table = np.column_stack([counts[:, seen], counts.sum(axis=1)])
    gain = _x_log_x(table + table[unit]) - _x_log_x(table) - _x_log_x(table[unit])
    return gain[:, -1] - gain[:, :-1].sum(axis=1)


def merge_units(model: Model, strings: Iterable[np.ndarray], count: int) -> np.ndarray:
    """For each unit, the lowest unit of its group. Pairs go that cost the least, in sound and in context."""
    size = len(model.units)
    bigrams = np.zeros((size, size))
    for string in strings:
        np.add.at(bigrams, (string[:-1], string[1:]), 1)
    alive = np.arange(size) != model.silence_unit
    num_states = np.diff(model.unit_start)[alive][0]
    states = np.minimum(model.unit_start[:-1, None] + np.arange(num_states), model.num_pdfs - 1)
    moments = (model.streams[0].pdf_moments() * model.occupancy[:, None])[states]  # [unit][state][moment]
    floor = 0.01 * mean_and_variance(moments[alive].sum(axis=(0, 1)))[1] + SMALLEST_VARIANCE

    def likelihood(table: np.ndarray) -> np.ndarray:
        return -0.5 * (table[..., 0] * np.log(mean_and_variance(table)[1] + floor).sum(axis=-1)).sum(axis=-1)

    own = likelihood(moments)

    def losses(unit: int, others: np.ndarray) -> np.ndarray:
        frames = moments[:, :, 0].sum(axis=1) + 1
        context = (_neighbour_loss(bigrams, unit) + _neighbour_loss(bigrams.T, unit))[others]
        loss = (
            own[unit]
            + own[others]
            - likelihood(moments[unit] + moments[others])
            + CONTEXT_WEIGHT * len(floor) * context
        )
        return loss * (1 / frames[unit] + 1 / frames[others]) ** SIZE_EXPONENT

    table, group = np.full((size, size), np.inf), np.arange(size)
    for unit in np.flatnonzero(alive).tolist():
        later = np.flatnonzero(alive & (group > unit))
        table[unit, later] = table[later, unit] = losses(unit, later)
    for _ in range(size - max(count, 2)):
        kept, gone = divmod(int(table.argmin()), size)
        moments[kept] += moments[gone]
        own[kept] = likelihood(moments[kept])
        for counts in (bigrams, bigrams.T):
            counts[kept] += counts[gone]
            counts[gone] = 0
        alive[gone], group[group == gone] = False, kept
        table[gone] = table[:, gone] = np.inf
        others = np.flatnonzero(alive & (group != kept))
        table[kept, others] = table[others, kept] = losses(kept, others)
    return group
