import json
from pathlib import Path

import numpy as np
import pytest

from hmmtok.score.cuts import cut_interval


def test_copies_of_an_utterance_do_not_narrow_the_interval(rng):
    before, after, names = 1 + rng.poisson(3, 20), rng.poisson(2, 20), [f"{number:02d}" for number in range(20)]
    once, copies = cut_interval(before, after), (before.repeat(12), after.repeat(12))
    assert cut_interval(*copies, [np.repeat(names, 12)]) == once != cut_interval(*copies)


@pytest.fixture
def compare(cli):
    """Six speakers under three noises. `old` inserts a word in every utterance, and `new` under two of the noises."""
    cases = [(speaker, noise) for speaker in "abcdef" for noise in "xyz"]
    tables = {
        "ref": lambda speaker, noise: "one",
        "old": lambda speaker, noise: "one two",
        "new": lambda speaker, noise: "one" if noise == "x" else "one two",
        "speakers": lambda speaker, noise: speaker,
        "noises": lambda speaker, noise: noise,
        "alone": lambda speaker, noise: "ann",
    }
    for name, value in tables.items():
        Path(name).write_text("".join(f"{'-'.join(case)} {value(*case)}\n" for case in cases))
    return lambda *options: json.loads(cli("score", "wer", "--json", *options, "ref", "new").out)


def test_a_gain_under_one_noise_of_three_may_be_none(compare):
    found = compare("--baseline=old", "--groups=speakers")
    assert (found["errors"], found["baseline_errors"]) == (12, 18)
    for key in ("errors_cut", "errors_cut_low", "errors_cut_high", "insertions_cut"):
        assert found[key] == pytest.approx(100 / 3)
    assert compare("--baseline=old", "--groups=speakers", "--groups=noises")["errors_cut_low"] == 0


def test_what_cannot_be_known_is_left_out(compare):
    assert {key for key in compare("--baseline=old", "--groups=alone") if "cut" in key} == {
        "errors_cut",
        "insertions_cut",
    }
    for options in (["--baseline=ref"], ["--baseline=old", "--ignore=two"]):
        assert compare(*options) == compare(*options[1:]) | {"baseline_errors": 0, "baseline_insertions": 0}


def test_every_utterance_needs_a_group(compare, cli):
    Path("few").write_text("a-x ann\n")
    assert "few: has no group for " in cli.fails("score", "wer", "--baseline=old", "--groups=few", "ref", "new")
