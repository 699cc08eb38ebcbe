"""Ids, words and labels in any script: where a line splits into them, and when two are the same.

A letter with an accent can be stored composed or decomposed. The two look alike and are equal here, but no name is
rewritten to say so: what is written out is a spelling that the user gave.
"""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

BLANKS = " \t\n\r\f\v"
_BLANK_RUN = re.compile(f"[{BLANKS}]+")
# Not U+202F, which Mongolian spells its words with.
_STRAY_SPACE = re.compile(r"[^\S\x00-\x7f\u202f]")


def split_fields(line: str, most_splits: int = -1) -> list[str]:
    """At ASCII white space only, as Kaldi, HTK, OpenFst and sclite split. Any other space is part of its word."""
    if line.isascii():
        return line.split(None, most_splits)
    line = line.strip(BLANKS)
    return _BLANK_RUN.split(line, maxsplit=max(most_splits, 0))


def split_entry(line: str, most_splits: int = -1) -> list[str]:
    """For a line that should have several. If it has no ASCII space, wide or no-break ones were meant to part it."""
    if not line.isascii() and len(fields := split_fields(line, most_splits)) > 1:
        return fields
    return line.split(None, most_splits)


def warn_of_stray_spaces(words: Iterable[str], source: object) -> None:
    """They look like the spaces that part words."""
    for word in words:
        if not word.isascii() and (space := _STRAY_SPACE.search(word)):
            message = "%s: %r is one word, as in Kaldi; if its U+%04X should part words, write a plain space"
            log.warning(message, source, word[:60], ord(space[0]))
            return


def composed(name: str) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFC", name)


def phrase(name: str) -> str:
    """The form in which names of several words, such as topics, are compared: all spaces are alike too."""
    return " ".join(composed(name).split())


class Spellings(dict[str, str]):
    """spellings[name] is the first spelling of that name that was met. The `known` ones stay as they are."""

    def __init__(self, known: Iterable[str] = (), form: Callable[[str], str] = composed) -> None:
        super().__init__((name, name) for name in known)
        self._form = form
        self._first = {form(name): name for name in reversed(self)}

    def __missing__(self, name: str) -> str:
        self[name] = self._first.setdefault(self._form(name), name)
        return self[name]


class NameMap(dict[str, T]):
    """A dict that finds a key by any of its spellings, and keeps the one that it was given.

    If it is made from keys that are two spellings of one name, as an older model's may be, each keeps its own value.
    """

    def __init__(self, items: Mapping[str, T] | Iterable[tuple[str, T]] = ()) -> None:
        super().__init__(items)
        self._spelled = {composed(key): key for key in reversed(self) if not key.isascii()}

    def spelling(self, name: str) -> str:
        """The key that equals `name`; or `name`, if there is none."""
        if dict.__contains__(self, name) or not isinstance(name, str) or (name.isascii() and not self._spelled):
            return name
        form = composed(name)
        key = self._spelled.get(form, form)
        return key if dict.__contains__(self, key) else name

    def __missing__(self, name: str) -> T:
        if name not in self:
            raise KeyError(name)
        return self[self.spelling(name)]

    def __contains__(self, name: Any) -> bool:
        return dict.__contains__(self, self.spelling(name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self.spelling(name), default)

    def __setitem__(self, name: str, value: T) -> None:
        key = self.spelling(name)
        super().__setitem__(key, value)
        if not key.isascii():
            self._spelled[composed(key)] = key

    def setdefault(self, name: str, default: Any = None) -> Any:
        key = self.spelling(name)
        if not key.isascii():
            self._spelled[composed(key)] = key
        return super().setdefault(key, default)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def name_set(names: Iterable[str]) -> NameMap[None]:
    return NameMap(dict.fromkeys(names))
