"""One copy of an encoder for all threads, checked against what a model was trained with."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.features.encoder.files import FOLDER_VARIABLE, check_installed, choose_layer, find_folder
from hmmtok.features.frontend import FrontEnd

if TYPE_CHECKING:
    from hmmtok.features.encoder.networks import Network

_lock = threading.Lock()


class Encoder(NamedTuple):
    network: "Network"
    weights_hash: str
    folder: Path


@lru_cache(maxsize=2)
def _load(folder: Path, name: str, layer: int, modified: float) -> Encoder:
    from hmmtok.features.encoder.networks import load_network

    network = load_network(folder, name, layer)
    return Encoder(network, network.weights_hash(), folder)


def load_encoder(front_end: FrontEnd) -> Encoder:
    name, known = front_end.encoder, front_end.projection
    assert name
    check_installed(name)
    with _lock:
        folder = find_folder(name, known.revision if known else None, of_model=known is not None)
        modified = max(file.stat().st_mtime for file in folder.glob("*.safetensors"))
        encoder = _load(folder, name, choose_layer(folder, name, front_end.encoder_layer), modified)
    if known and known.weights_hash != encoder.weights_hash:
        raise HmmtokError(
            f"{folder}: holds other weights than the {name} that the model was trained with; "
            f"set {FOLDER_VARIABLE} to a folder that holds those"
        )
    return encoder
