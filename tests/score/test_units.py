import json
import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import homogeneity_score, normalized_mutual_info_score

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Span
from hmmtok.score.units import count_matches, score_units


def spans(frames):
    """One span for each character: `_` is silence, and a space is not covered."""
    return [Span(t / 100, (t + 1) / 100, "sil" if c == "_" else c) for t, c in enumerate(frames) if c != " "]


def test_published_units_get_their_known_scores(cli, checks):
    result = json.loads(cli("score", "units", "--json", checks / "mboshi-phones.ctm", checks / "mboshi-beer.ctm").out)
    known = {"nmi": 37.08, "speech_nmi": 32.81, "precision": 42.77, "recall": 63.33, "f": 51.06}
    assert {key: round(result[key], 2) for key in known} == known


def test_information_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    phones = rng.choice(list("_abc"), 600)
    units = np.where(rng.random(600) < 0.6, np.char.upper(phones), rng.choice(list("ABXYZ"), 600))
    result = score_units(
        {"1": spans(phones[:250]), "2": spans(phones[250:])}, {"1": spans(units[:250]), "2": spans(units[250:])}
    )
    speech = phones != "_"
    assert result["nmi"] == pytest.approx(100 * normalized_mutual_info_score(phones, units))
    assert result["speech_nmi"] == pytest.approx(100 * normalized_mutual_info_score(phones[speech], units[speech]))
    assert result["pnmi"] == pytest.approx(100 * homogeneity_score(phones, units))


def test_boundary_matching_finds_as_many_pairs_as_optimal_assignment():
    rng = np.random.default_rng(1)
    for _ in range(200):
        true, found = (np.flatnonzero(rng.random(40) < 0.3) for _ in range(2))
        near = np.abs(true[:, None] - found) <= 2
        assert count_matches(true.tolist(), found.tolist()) == near[linear_sum_assignment(near, maximize=True)].sum()


def test_a_case_worked_by_hand():
    result = score_units({"u": spans("aaaaaaaabbbbbbbbaaaa")}, {"u": spans("XXXXYYYYYZZZZZZZZZZW")})
    # Of the boundaries 4, 9 and 19, only 9 is near 8 or 16. The units read as a, a, b, a.
    assert (result["precision"], result["recall"], result["f"]) == pytest.approx((100 / 3, 50, 40))
    assert result["r_value"] == pytest.approx(100 - (math.hypot(50, 50) + 100 / math.sqrt(2)) / 2)
    assert (result["purity"], result["per"], result["num_units"]) == (80, 0, 4)
    assert score_units({"u": spans("aaaabbaaaa")}, {"u": spans("XXXXXXXXXX")})["per"] == pytest.approx(200 / 3)
    assert score_units({"u": spans("aabb")}, {"u": spans("WXYZ")})["bit_rate"] == pytest.approx(4 * 2 / 0.04)


def test_frames_outside_the_reference_are_left_out_and_gaps_in_the_hypothesis_are_silence():
    result = score_units({"u": spans("  aaa___bbb")}, {"u": spans("PQXXX   YYYRS"), "extra": spans("T")})
    assert (result["nmi"], result["f"], result["num_frames"], result["num_units"]) == pytest.approx((100, 100, 9, 3))


def test_a_hypothesis_that_stops_early_is_scored_on_all_frames():
    assert score_units({"u": spans("aaaa" + "b" * 8 + "c" * 8)}, {"u": spans("XXXX")})["recall"] == 50


def test_unpaired_utterances_are_reported(caplog):
    assert score_units({"a": spans("xy"), "b": spans("xy")}, {"a": spans("XY")})["num_utterances"] == 1
    assert "1 of 2 ids" in caplog.text
    with pytest.raises(HmmtokError, match=r"\(a\).*\(a_\)"):
        score_units({"a": spans("xy")}, {"a_": spans("XY")})


def test_the_command_writes_counts_and_spares_its_inputs(cli, tmp_path):
    (tmp_path / "ref.ctm").write_text("u 1 0 0.1 a\nu 1 0.1 0.2 b\n")
    (tmp_path / "hyp.ctm").write_text("u 1 0 0.12 u9\nu 1 0.12 0.18 u1\n")
    assert "recall 100.00\n" in cli("score", "units", "--counts=counts.tsv", "ref.ctm", "hyp.ctm").out
    assert (tmp_path / "counts.tsv").read_text() == "phone\tu9\tu1\na\t10\t0\nb\t2\t18\n"
    assert "destroy" in cli.fails("score", "units", "--counts=ref.ctm", "ref.ctm", "hyp.ctm")
