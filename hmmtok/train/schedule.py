"""The schedule of self-training, as plain data: rounds, each a list of steps. self_training.py carries them out."""

from dataclasses import dataclass

from hmmtok.errors import HmmtokError
from hmmtok.options import option
from hmmtok.train.acoustic import AcousticOptions

EXPLORING_SHARE = 0.35  # of the rounds: they have one Gaussian a state, and all the units
SPEAKER_ROUNDS = 3  # after the exploring ones, in which transforms are still refitted
FEWEST_GROWTH_STEPS = 3


@dataclass(frozen=True, kw_only=True)
class SelfTrainOptions(AcousticOptions):
    title = "HMMs and self-training"

    num_rounds: int = option(7, "Rounds of training and decoding.", low=1, high=1000)
    merge_to: int = option(0, "Merge units early on until this many are left; 0 for no merging.", low=0)
    num_voices: int = option(
        0, "Groups of like-sounding utterances, each with a feature transform; -1 to suit the data.", low=-1, high=4096
    )
    gradual: bool = option(True, "Grow the model over the rounds. Otherwise every round has it at its full size.")
    mllr: bool = option(False, "Each round decodes twice, and fits each speaker's transforms and MLLR in between.")
    lm_order: int = option(2, "Order of the unit language model.", low=1, high=3)
    lm_weight: float = option(
        1.0,
        "Weight of the language model; it is kept for decoding. With --supervised the default is 10.",
        low=0,
        high=1000,
    )
    insertion_penalty: float = option(0.0, "Cost of each token; it is kept for decoding.", low=-1e4, high=1e4)
    boundary_weight: float = option(
        0.0,
        "How strongly units are drawn to start where the spectrum changes; it is kept for decoding.",
        low=0,
        high=100,
    )
    silence_bonus: float = option(
        5.0, "Added to silence's log likelihood where the energy detector is sure of it.", low=0, high=1e4
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_voices and (self.sat or self.vtln):
            raise HmmtokError(
                "--num-voices is for unknown speakers, and --sat and --vtln for known ones; choose one kind"
            )


@dataclass(frozen=True)
class MergeUnits:
    to: int


@dataclass(frozen=True)
class Settle:
    """Baum-Welch on a model that came from evenly spaced states, and perhaps evenly spaced tokens."""

    iterations: int


@dataclass(frozen=True)
class LearnHlda:
    dim: int


@dataclass(frozen=True)
class ShareGaussians:
    emissions: str


@dataclass(frozen=True)
class FitSpeakers:
    vtln: bool
    fmllr: bool


@dataclass(frozen=True)
class BaumWelch:
    """Mix up to the final number of Gaussians to the power `growth`, and then one iteration."""

    growth: float


@dataclass(frozen=True)
class EstimateLm:
    order: int


@dataclass(frozen=True)
class Decode:
    mllr: bool


Step = MergeUnits | Settle | LearnHlda | ShareGaussians | FitSpeakers | BaumWelch | EstimateLm | Decode
Round = list[Step]


def plan_rounds(options: SelfTrainOptions, timed: bool, fmllr: bool) -> list[Round]:
    """Small models explore; then the model is reshaped, once; then it grows. `timed` is of the first tokens."""
    num_exploring = max(1, round(EXPLORING_SHARE * options.num_rounds)) if options.gradual else 0
    growing = _plan_growth(options.num_rounds - num_exploring, options.gradual)
    exploring: list[Round] = [[BaumWelch(0.0)] for _ in range(options.num_rounds - len(growing))]
    rounds = exploring + growing

    if options.vtln or fmllr:
        for steps in rounds[: len(exploring) + SPEAKER_ROUNDS] if options.gradual else rounds:
            steps.insert(0, FitSpeakers(options.vtln, fmllr))
    if options.emissions != "continuous":
        growing[0].insert(0, ShareGaussians(options.emissions))
    if options.hlda_dim:
        growing[0].insert(0, LearnHlda(options.hlda_dim))
    rounds[0].insert(0, Settle(2 if timed else 5))
    if options.merge_to:
        growing[0].insert(0, MergeUnits(options.merge_to))
    for steps in exploring:
        steps += EstimateLm(min(options.lm_order, 2)), Decode(options.mllr)
    for steps in growing:
        steps += EstimateLm(options.lm_order), Decode(options.mllr)
    return rounds


def _plan_growth(num_rounds: int, gradual: bool) -> list[Round]:
    """At least one round. Gradual growth ends one iteration early, so that the last is on the whole model."""
    span = max(num_rounds, 1) if gradual else 1
    iterations = -(-FEWEST_GROWTH_STEPS // span)
    whole = max(span - 1 / iterations, 1)
    return [
        [BaumWelch(min(1.0, (number + done / iterations) / whole)) for done in range(1, iterations + 1)]
        for number in range(max(num_rounds, 1))
    ]


def describe_round(steps: Round) -> str:
    def show(value: object) -> str:
        return f"{value:.2f}" if isinstance(value, float) else str(value).lower()

    settings = (" ".join(f"{name}={show(value)}" for name, value in vars(step).items()) for step in steps)
    return ", ".join(f"{type(step).__name__}({own})" for step, own in zip(steps, settings, strict=True))
