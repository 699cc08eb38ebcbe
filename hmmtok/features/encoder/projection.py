"""What a corpus teaches about an encoder's layer: the directions that matter, and what each position adds."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hmmtok.io.bundle import fingerprint

ARRAYS = ("components", "offsets")


@dataclass(frozen=True, eq=False)
class Projection:
    weights_hash: str  # of the encoder, as far as the layer
    revision: str | None  # on the hub; None for a folder
    components: np.ndarray  # [the layer's width][dim]
    offsets: np.ndarray  # [position in a window][dim]

    def apply(self, hidden: np.ndarray) -> np.ndarray:
        """For the frames of one window."""
        return hidden @ self.components - self.offsets[: len(hidden)]

    @cached_property
    def identity(self) -> str:
        return fingerprint(self.weights_hash, {name: getattr(self, name) for name in ARRAYS})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Projection) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def to_json(self) -> dict[str, Any]:
        return {name: value.tolist() if name in ARRAYS else value for name, value in asdict(self).items()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Projection":
        return cls(**{**fields, **{name: np.array(fields[name], np.float32) for name in ARRAYS}})
