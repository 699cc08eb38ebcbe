"""The digits recipe's bootstrap."""

import runpy
from pathlib import Path

import numpy as np

EXPERIMENT = Path(__file__).parents[2] / "recipes/digits/local/experiment.py"
cut_with_interval = runpy.run_path(str(EXPERIMENT))["cut_with_interval"]


def test_copies_of_an_utterance_do_not_narrow_the_interval(rng):
    before, after, names = 1 + rng.poisson(3, 20), rng.poisson(2, 20), [f"{number:02d}" for number in range(20)]
    once, copies = cut_with_interval(before, after), (before.repeat(12), after.repeat(12))
    assert cut_with_interval(*copies, [np.repeat(names, 12)]) == once != cut_with_interval(*copies)


def test_a_gain_under_one_noise_of_three_may_be_none():
    speakers, noises = np.repeat(list("abcdef"), 30), np.tile(list("xyz"), 60)
    before, after = np.ones(180), noises != "x"
    assert cut_with_interval(before, after, [speakers]) == "33 [33, 33]"
    assert cut_with_interval(before, after, [speakers, noises]).startswith("33 [0, ")
    assert cut_with_interval(before, after, [["ann"] * 180]) == "33"
