"""Merging the DP-HMM's units during burn-in."""

import numpy as np
import pytest

from hmmtok.train.dphmm.moves import merge_by_evidence
from hmmtok.train.dphmm.options import DpOptions
from hmmtok.train.dphmm.posterior import Counts, Prior


@pytest.mark.parametrize(
    ("limits", "segments"),
    [({}, [100, 100, 200]), ({"fewest": 4}, [100] * 4), ({"most": 2}, [100, 300]), ({"most": 1}, [400])],
)
def test_twins_merge_and_then_the_nearest_if_they_must(limits, segments):
    moments = [[[[300, 300 * mean, 300 * (1 + mean**2)]]] for mean in (0.0, 0.0, 3.0, 20.0)]
    counts = Counts(np.full(4, 100.0), np.array(moments))
    merged = merge_by_evidence(counts, Prior(np.zeros(1), np.full(1, 3.0)), 1.0, **limits)
    assert sorted(merged.segments) == segments
    assert merged.moments[merged.segments.argmin(), 0, 0, 0] == 3 * segments[0]
    np.testing.assert_allclose(merged.moments.sum(axis=0), counts.moments.sum(axis=0))


def test_little_speech_is_discounted_less_unless_the_user_chose():
    assert [DpOptions().discount_for(frames) for frames in (0, 6000, 36_000, 360_000)] == [1, 1, 3, 8]
    assert DpOptions(merge_discount=8).discount_for(6000) == 8
