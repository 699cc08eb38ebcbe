"""Utterance ids: what is allowed, and how they map to file names and back."""

import re
import unicodedata
from collections.abc import Container
from pathlib import PurePosixPath
from urllib.parse import quote, unquote

from hmmtok.errors import HmmtokError
from hmmtok.io.names import composed

PLAIN_SUFFIXES = {".wav", ".wave", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".nist", ".wv1", ".wv2"}
PLAIN_SUFFIXES |= {".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".rf64"}
MEDIA_SUFFIXES = {".m4a", ".m4b", ".m4v", ".aac", ".mp4", ".mov", ".3gp", ".3g2", ".3ga", ".3gpp", ".amr", ".awb"}
MEDIA_SUFFIXES |= {".webm", ".weba", ".mkv", ".mka", ".wma", ".wmv", ".asf", ".avi", ".ogv", ".flv"}
MEDIA_SUFFIXES |= {".mts", ".m2ts", ".mpg", ".mpeg", ".mp2", ".ac3"}
AUDIO_SUFFIXES = PLAIN_SUFFIXES | MEDIA_SUFFIXES
FOLDER_JOINER = "-"  # sorts before digits and letters, so utterances keep their order when sorted by speaker

MAX_KEY_BYTES = 4096

_FORBIDDEN = re.compile(r"[\x00-\x20\x7f-\x9f\ud800-\udfff\ufeff]")
_REPLACED = re.compile(rf"(?:\s|{_FORBIDDEN.pattern})+")


def check_word(key: str, where: object = "") -> str:
    """An id or a token, if Kaldi's programs would take it: not empty, with no ASCII space and no control characters."""
    place = f"{where}: " if where else ""
    if not key or _FORBIDDEN.search(key):
        raise HmmtokError(f"{place}{key[:60]!r} cannot be an id; use one word with no control characters")
    if len(key.encode()) > MAX_KEY_BYTES:
        raise HmmtokError(
            f"{place}{key[:60]!r}... is past the limit of {MAX_KEY_BYTES} bytes for an id; check the file"
        )
    return key


def check_key(key: str, where: object = "") -> str:
    """An id for a data directory that is written. There Kaldi's validator refuses spaces of any kind."""
    if _REPLACED.search(check_word(key, where)):
        raise HmmtokError(f"{where or 'id'}: {key[:60]!r} cannot be an id in a data directory; write _ for its space")
    return key


def one_word(name: str) -> str:
    """With _ for its spaces and control characters."""
    return _REPLACED.sub("_", name)


def make_key(name: str) -> str:
    """An id from a file's or a person's name. macOS stores accents decomposed; people type them composed."""
    name = name.encode("utf-8", "surrogateescape").decode("utf-8", "replace")  # as listed under an ASCII locale
    return one_word(composed(name))


def match_key(written: str, known_keys: Container[str]) -> str | None:
    """The known id that someone means by `a`, `a.wav` or `audio/ann/a.wav`."""
    if written in known_keys:
        return written
    path = PurePosixPath(make_key(written).replace("\\", "/"))
    names = [path.name, path.stem] if path.suffix.lower() in AUDIO_SUFFIXES else [path.name]
    for start in range(max(len(path.parts), 1)):
        for name in names:
            candidate = FOLDER_JOINER.join((*path.parts[start:-1], name))
            for form in ("NFC", "NFD"):
                if (key := unicodedata.normalize(form, candidate)) in known_keys:
                    return key
    return None


def file_stem(key: str) -> str:
    """A name for a key's own file, which is neither hidden nor outside its folder. key_of_stem undoes it."""
    return re.sub(r"^\.|[/\\]|%(?=[0-9A-Fa-f]{2})", lambda found: quote(found[0], "").replace(".", "%2E"), key)


def key_of_stem(stem: str) -> str:
    return make_key(re.sub(r"%(2E|2F|5C|25)", lambda found: unquote(found[0]), stem))
