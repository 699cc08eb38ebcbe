"""How far one recogniser cuts another's errors, with the interval of a paired bootstrap."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.score.wer import Transcripts, summarise, utterance_errors

RESAMPLES = 2000


def cut(before: np.ndarray, after: np.ndarray) -> float:
    """The relative fall in percent, from counts for each utterance; NaN if there was nothing to cut."""
    return float(100 * (1 - after.sum() / before.sum())) if before.any() else np.nan


def cut_interval(before: np.ndarray, after: np.ndarray, shared: Sequence[Sequence[str]] = ()) -> list[float]:
    """The ends of the middle 95% of resampled cuts. There are none with one group, which cannot show how groups differ.

    Utterances with one speaker or one noise err together. Each of `shared` names such a thing for every utterance, and
    those are resampled whole, each kind on its own. With none, the utterances are.
    """
    groupings = [np.unique(names, return_inverse=True)[1] for names in shared] or [np.arange(len(before))]
    if not before.any() or not all(groups.any() for groups in groupings):
        return []
    rng, cuts = np.random.default_rng(0), []
    for _ in range(RESAMPLES):
        weights = np.ones(len(before))
        for groups in groupings:
            count = groups.max() + 1
            weights *= np.bincount(rng.integers(count, size=count), minlength=count)[groups]
        cuts.append(cut(before * weights, after * weights))
    return [float(end) for end in np.nanpercentile(cuts, [2.5, 97.5])]


def compare_wer(
    reference: Transcripts,
    baseline: Transcripts,
    hypothesis: Transcripts,
    groups: Mapping[str, Mapping[str, str]],
    ignore: Collection[str] = (),
) -> dict[str, float]:
    """score_wer's figures, and the cuts in errors and in insertions. `groups` has `utterance group` tables, by name."""
    for name, table in groups.items():
        if missing := [key for key in reference if key not in table]:
            raise HmmtokError(f"{name}: has no group for {some(missing)}; list every utterance of the reference")
    shared = [[table[key] for key in reference] for table in groups.values()]
    new = utterance_errors(reference, hypothesis, ignore).values()
    old = utterance_errors(reference, baseline, ignore, "the baseline").values()
    result = summarise(new)
    for name, field in (("errors", "total"), ("insertions", "insertions")):
        before, after = (np.array([getattr(one, field) for one in side]) for side in (old, new))
        result[f"baseline_{name}"] = int(before.sum())
        if before.any():
            result[f"{name}_cut"] = cut(before, after)
        result.update(zip((f"{name}_cut_low", f"{name}_cut_high"), cut_interval(before, after, shared), strict=False))
    return result
