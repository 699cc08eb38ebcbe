"""Options of the Dirichlet-process HMM."""

from dataclasses import dataclass

from hmmtok.options import Options, option

MERGE_DISCOUNT = 8.0
FEWEST_OBSERVATIONS = 12_000  # they support some 45 units; with fewer, distinct phones merge


@dataclass(frozen=True, kw_only=True)
class DpOptions(Options):
    title = "Dirichlet process"

    num_rounds: int = option(40, "Gibbs sweeps over the corpus.", low=1, high=1_000_000)
    num_states: int = option(3, "States of each unit.", low=1, high=100)
    num_gauss: int = option(8, "Gaussians for each state.", low=1, high=64)
    start: str = option("segments", "Start from clusters of segments, or at random.", choices=("segments", "random"))
    initial_units: int = option(50, "Units to start with.", low=1, high=4000)
    max_units: int = option(400, "Truncation: no more units than this are ever in use.", low=1, high=4000)
    spare_units: int = option(
        8, "Units drawn from the prior in each sweep, of which any may come into use.", low=1, high=90
    )
    concentration: float = option(
        1.0, "The Dirichlet process's alpha, or its start if it is sampled.", low=1e-6, high=1e6
    )
    sample_concentration: bool = option(True, "Sample alpha too.")
    split_merge: bool = option(True, "Split and merge units, and grow mixtures, during burn-in.")
    merge_discount: float | None = option(
        None,
        "Frames that count as one observation when units are merged; more gives fewer units.  "
        f"[default: {MERGE_DISCOUNT:g}; less with under {MERGE_DISCOUNT * FEWEST_OBSERVATIONS:,.0f} frames of speech]",
        low=1,
        high=1000,
    )
    landmarks: bool = option(True, "Allow boundaries only at peaks of spectral change, rather than at every frame.")
    boundary_prior: float = option(0.99, "Probability of a boundary, where one is allowed.", low=1e-30, high=0.999999)
    lm_order: int = option(2, "Order of the model's language model; at 1 units are independent.", low=1, high=3)
    silence_bonus: float = option(
        5.0, "Added to silence's log likelihood where the energy detector is sure of it.", low=0, high=1e4
    )

    def discount_for(self, speech_frames: float) -> float:
        return self.merge_discount or min(MERGE_DISCOUNT, max(1.0, speech_frames / FEWEST_OBSERVATIONS))
