"""A model's factorisation, which serves for any number of speakers, and its file: a bundle of kind "factorisation"."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmtok.adapt.plsa import FACTORS, Factors, divergence, fit
from hmmtok.errors import HmmtokError
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import Model
from hmmtok.io.bundle import Bundle, damage_reported, fingerprint, read_bundle, write_bundle
from hmmtok.io.streams import Target
from hmmtok.jobs.runner import seeded

log = logging.getLogger(__name__)

KIND = "factorisation"
VERSION = 1
ITERATIONS = 100


@dataclass(frozen=True)
class Factorisation:
    streams: list[Factors]
    weights_id: str  # of the model that was factored

    @property
    def rank(self) -> int:
        return len(self.streams[0].sigma)

    def check(self, model: Model, source: object) -> None:
        shapes = [(len(stream.means), model.num_pdfs) for stream in model.streams]
        if self.weights_id != weights_id(model) or shapes != [(len(one.u), len(one.v)) for one in self.streams]:
            raise HmmtokError(f"{source}: factors another model's weights; make this model's with --factors-out")


def check_semi_continuous(model: Model, source: object) -> None:
    if any(len(stream.codebook_start) != 2 for stream in model.streams):
        raise HmmtokError(
            f"{source}: its states do not all share one codebook, so its weights cannot be factored; "
            "train one that does with `hmmtok train-hmm --emissions=semi-continuous`"
        )


def as_table(stream: Stream, values: np.ndarray) -> np.ndarray:
    """[Gaussian][state], from values laid out like a semi-continuous stream's weights."""
    return values.reshape(-1, len(stream.means)).T


def weights_id(model: Model) -> str:
    return fingerprint(None, {str(index): stream.weights for index, stream in enumerate(model.streams)})


def factorise(model: Model, rank: int, seed: int = 0) -> Factorisation:
    check_semi_continuous(model, "the model")
    streams = []
    for index, stream in enumerate(model.streams):
        # The training counts, but true to the weights after smoothing or adaptation, and with no state empty.
        counts = as_table(stream, stream.weights) * np.maximum(model.occupancy, 1)
        streams.append(fit(counts, Factors.random(counts.shape, rank, seeded(seed, "plsa", index)), ITERATIONS))
        log.info("stream %d at rank %d: divergence %.3f", index + 1, rank, divergence(counts, streams[-1]))
    return Factorisation(streams, weights_id(model))


def save_factorisation(target: Target, factorisation: Factorisation) -> None:
    streams = factorisation.streams
    arrays = {f"stream{index}.{name}": getattr(one, name) for index, one in enumerate(streams) for name in FACTORS}
    write_bundle(target, Bundle(KIND, VERSION, {"streams": len(streams), "weights": factorisation.weights_id}, arrays))


def load_factorisation(target: Target) -> Factorisation:
    return unpack_factorisation(read_bundle(target, KIND, VERSION), target)


def unpack_factorisation(bundle: Bundle, target: Target) -> Factorisation:
    with damage_reported(target):
        streams = [
            Factors(*(bundle.arrays[f"stream{index}.{name}"] for name in FACTORS))
            for index in range(bundle.meta["streams"])
        ]
        rank = (len(streams[0].sigma),)
        if not all(one.u.shape[1:] == one.sigma.shape == one.v.shape[1:] == rank for one in streams):
            raise ValueError("its factors differ in rank")
        if not all((table >= 0).all() and np.allclose(table.sum(axis=0), 1) for table in bundle.arrays.values()):
            raise ValueError("its factors are not probabilities")
        return Factorisation(streams, str(bundle.meta["weights"]))


def describe_factorisation(factorisation: Factorisation) -> dict[str, Any]:
    return {
        "rank": factorisation.rank,
        "streams": len(factorisation.streams),
        "gaussians": sum(len(one.u) for one in factorisation.streams),
        "pdfs": len(factorisation.streams[0].v),
        "weights": factorisation.weights_id,
    }
