"""Finding an encoder's files: in a folder, in the Hugging Face cache, or else on the hub."""

import json
import logging
import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hmmtok.errors import HmmtokError

log = logging.getLogger(__name__)

FAMILIES = {"whisper": "Whisper", "wav2vec2": "Wav2Vec2", "hubert": "Hubert", "wavlm": "WavLM"}  # model_type: classes
CONFIG, WEIGHTS, SHARDS = "config.json", "model.safetensors", "model.safetensors.index.json"
FOLDER_VARIABLE = "HMMTOK_ENCODER"
HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)


def check_installed(name: str) -> None:
    if missing := [package for package in ("torch", "transformers") if find_spec(package) is None]:
        raise HmmtokError(f"the encoder {name} needs {' and '.join(missing)}; run: pip install 'hmmtok[encoder]'")


def stored_name(given: str) -> str:
    """A folder is remembered by its whole path, so that a model works from any directory."""
    path = Path(given).expanduser()
    if path.is_dir():
        return str(path.resolve())
    if not HUB_NAME.fullmatch(given):
        raise HmmtokError(f"--encoder={given}: is neither a folder nor a hub's name, such as openai/whisper-base")
    return given


def read_config(folder: Path, name: str) -> dict[str, Any]:
    config = _read_json(folder / CONFIG)
    if (kind := str(config.get("model_type"))) not in FAMILIES:
        raise HmmtokError(
            f"{name}: is a model of type {kind}; give one of the types {', '.join(FAMILIES)}, such as "
            "openai/whisper-base"
        )
    return config


def choose_layer(folder: Path, name: str, layer: int | None) -> int:
    config = read_config(folder, name)
    depth = config.get("encoder_layers" if config["model_type"] == "whisper" else "num_hidden_layers")
    if not isinstance(depth, int):
        raise HmmtokError(f"{folder / CONFIG}: does not give the number of layers; copy it again")
    if layer and layer > depth:
        raise HmmtokError(f"--encoder-layer={layer}: {name} has layers 1 to {depth}; choose one of them")
    return layer or max(1, depth // 2)


def find_folder(name: str, revision: str | None, of_model: bool) -> Path:
    """One that holds the configuration and the weights. The network is used only if the cache lacks them."""
    moved = of_model and os.environ.get(FOLDER_VARIABLE)
    if moved or os.path.isabs(name):
        folder = Path(moved or name).expanduser()
        if not folder.is_dir():
            raise HmmtokError(f"{folder}: the model's encoder is not there; set {FOLDER_VARIABLE} to its folder")
        read_config(folder, str(folder))
        if not _has_weights(folder):
            raise _no_safetensors(str(folder))
        return folder
    from huggingface_hub import try_to_load_from_cache

    for version in dict.fromkeys([revision, None]):
        config = try_to_load_from_cache(name, CONFIG, revision=version)
        if isinstance(config, str) and _has_weights(Path(config).parent):
            return Path(config).parent
        if version:  # the hub's main branch may have moved on
            try:
                return _download(name, version)
            except HmmtokError as error:
                log.debug("%s", error)
    return _download(name, None)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except FileNotFoundError:
        raise HmmtokError(f"{path.parent}: has no {path.name}; give the folder of a Hugging Face model") from None
    except (ValueError, TypeError) as error:
        raise HmmtokError(f"{path}: damaged ({error}); copy it again") from None


def _shards(folder: Path) -> list[str]:
    return sorted(set(_read_json(folder / SHARDS).get("weight_map", {}).values()))


def _has_weights(folder: Path) -> bool:
    if (folder / WEIGHTS).is_file() or not (folder / SHARDS).is_file():
        return (folder / WEIGHTS).is_file()
    return all(name.endswith(".safetensors") and (folder / name).is_file() for name in _shards(folder))


def _no_safetensors(name: str) -> HmmtokError:
    return HmmtokError(
        f"{name}: has no {WEIGHTS}, and other formats can run code when loaded; if you trust it, convert it with "
        "transformers' save_pretrained, and give that folder"
    )


def _download(name: str, revision: str | None) -> Path:
    from huggingface_hub import constants, errors, get_hf_file_metadata, hf_hub_download, hf_hub_url

    def fetch(file: str) -> Path:
        return Path(hf_hub_download(name, file, revision=revision)).parent

    def size(file: str) -> int | None:
        try:
            return get_hf_file_metadata(hf_hub_url(name, file, revision=revision)).size or 0
        except errors.EntryNotFoundError:
            return None

    try:
        if size(CONFIG) is None:
            raise HmmtokError(f"{name}: has no {CONFIG} on the hub; check the name")
        files = [WEIGHTS]
        if size(WEIGHTS) is None:
            if size(SHARDS) is None:
                raise _no_safetensors(name)
            files = _shards(fetch(SHARDS))
        read_config(fetch(CONFIG), name)
        megabytes = sum(size(file) or 0 for file in files) / 1e6
        # A warning, so that it shows from Python and with --quiet.
        log.warning(
            "downloading %s (%.0f MB) from %s to %s", name, megabytes, constants.ENDPOINT, constants.HF_HUB_CACHE
        )
        return [fetch(file) for file in files][-1]
    except HmmtokError:
        raise
    except Exception as error:  # the hub's client passes on those of whichever HTTP library it has
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0].partition(". ")[0]
        raise HmmtokError(
            f"{name}: is not in the cache, and could not be downloaded ({cause}); check the name and the network, or "
            f"copy its folder here (for a trained model, name that in {FOLDER_VARIABLE})"
        ) from error
