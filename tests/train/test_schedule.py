import pytest

from hmmtok.train.schedule import (
    BaumWelch,
    Decode,
    EstimateLm,
    FitSpeakers,
    LearnHlda,
    MergeUnits,
    SelfTrainOptions,
    Settle,
    plan_rounds,
)


def test_small_models_explore_and_then_the_model_is_reshaped_and_grows():
    options = SelfTrainOptions(num_rounds=4, merge_to=10, hlda_dim=20, lm_order=3, sat=True)
    speakers, decode = FitSpeakers(False, True), Decode(False)
    assert plan_rounds(options, timed=True, fmllr=True) == [
        [Settle(2), speakers, BaumWelch(0), EstimateLm(2), decode],
        [MergeUnits(10), LearnHlda(20), speakers, BaumWelch(0.5), EstimateLm(3), decode],
        [speakers, BaumWelch(1), EstimateLm(3), decode],
        [speakers, BaumWelch(1), EstimateLm(3), decode],
    ]


@pytest.mark.parametrize("gradual", [True, False])
@pytest.mark.parametrize("num_rounds", [1, 2, 3, 10])
def test_any_number_of_rounds_merges_once_and_ends_at_full_size(num_rounds, gradual):
    rounds = plan_rounds(SelfTrainOptions(num_rounds=num_rounds, gradual=gradual, merge_to=5), False, False)
    growth = [step.growth for steps in rounds for step in steps if isinstance(step, BaumWelch)]
    assert len(rounds) == num_rounds and growth == sorted(growth) and growth[-1] == 1
    assert sum(steps.count(MergeUnits(5)) for steps in rounds) == 1


def test_verbose_prints_the_plan(cli, speech):
    quick = "--num-units=4", "--num-rounds=1", "--pilot=false", "--report=false"
    log = cli("discover", "--verbose", *quick, speech.folder / "audio/spk00-0000.wav", "exp").err
    assert "plan of round 1: MergeUnits(to=4), Settle(iterations=2), BaumWelch(growth=0.33)" in log
