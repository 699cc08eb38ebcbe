"""Kaldi's ways to name a stream (`-`, `cmd |`, `file:123`) and a table (`ark:`, `scp:`), parsed without opening any."""

import os
import re
import sys
from typing import Literal, NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.io.folders import as_stored

# A str follows Kaldi's rules; a Path is always a plain file.
Target = str | os.PathLike[str]

TABLE_KINDS = ("ark", "scp", "htk")
READ_OPTIONS = ("s", "cs", "o", "p", "bg", "ns", "ncs", "no", "np", "t", "b")
WRITE_OPTIONS = ("t", "b", "f", "nf", "p")

_PREFIX = re.compile(r"([A-Za-z, ]+):")
_OFFSET = re.compile(r"(.+):([0-9]{1,18})", re.DOTALL)
_RANGE = re.compile(r"(.+)\[([-0-9:, ]*)\]", re.DOTALL)


class Endpoint(NamedTuple):
    kind: Literal["file", "pipe", "standard"]
    name: str  # the path or the command
    offset: int | None = None


class Specifier(NamedTuple):
    kind: str  # "ark", "scp" or "htk"
    target: Target
    options: frozenset[str] = frozenset()
    script: Target | None = None  # the script that `ark,scp:` writes beside the archive


def is_specifier(target: Target) -> bool:
    prefix = _PREFIX.match(target) if isinstance(target, str) else None
    return bool(prefix and any(word.strip() in TABLE_KINDS for word in prefix[1].split(",")))


def parse_target(target: Target, writing: bool = False) -> Endpoint:
    name = os.fspath(target)
    if not name.strip() or "\0" in name:
        raise HmmtokError(f"{name!r} is not a file name; give a path, or - for the standard stream")
    if not name.isascii() and sys.getfilesystemencoding() == "ascii":  # a script is UTF-8 whatever the locale
        name = os.fsdecode(name.encode("utf-8", "surrogateescape"))
    if not isinstance(target, str):
        name = os.path.expanduser(name)
        return Endpoint("file", name if writing else as_stored(name))
    if name == "-":
        return Endpoint("standard", name)
    bare = name.strip()
    if is_specifier(name) and not os.path.exists(name):
        raise HmmtokError(f"{name}: a table specifier where a plain file is expected; drop {name.partition(':')[0]}:")
    if bare.startswith("|") if writing else bare.endswith("|"):
        return Endpoint("pipe", bare.strip("|").strip())
    name = os.path.expanduser(name)  # the shell leaves `ark:~/a` and `--ctm=~/a` as they are
    name = name if writing else as_stored(name)
    if "|" in name and not os.path.exists(name if writing else re.sub(r":[0-9]+$", "", name)):
        form = "an output command is written '| command'" if writing else "an input command is written 'command |'"
        raise HmmtokError(f"{name}: misplaced |; {form}")
    offset = None if writing else _OFFSET.fullmatch(name)
    if offset and not os.path.exists(name):
        return Endpoint("file", as_stored(offset[1]), int(offset[2]))
    return Endpoint("file", name)


def split_range(location: str) -> tuple[str, str | None]:
    """`a.ark:2[0:9]` gives `a.ark:2` and `0:9`."""
    found = _RANGE.fullmatch(location) if location.endswith("]") else None
    return (found[1], found[2]) if found and not os.path.exists(location) else (location, None)


def parse_rspecifier(spec: Target) -> Specifier:
    """A plain path is an archive, unless it ends in .scp."""
    if not is_specifier(spec):
        return Specifier("scp" if os.fspath(spec).endswith(".scp") else "ark", spec)
    kinds, options, target = _split(str(spec), READ_OPTIONS, "reading")
    if len(kinds) != 1:
        raise HmmtokError(f"{spec}: a table is read through one of ark:, scp: or htk:; keep one")
    return Specifier(kinds[0], target, options)


def parse_wspecifier(spec: Target, plain_is_text: bool = False) -> Specifier:
    """A plain path is an archive."""
    if not is_specifier(spec):
        return Specifier("ark", spec, frozenset("t" if plain_is_text else ""))
    kinds, options, target = _split(str(spec), WRITE_OPTIONS, "writing")
    if len(kinds) == 1:
        return Specifier(kinds[0], target, options)
    archive, _, index = target.partition(",")
    if kinds != ["ark", "scp"] or not archive or not index:
        raise HmmtokError(f"{spec}: to write an archive and its script, use ark,scp:FILE.ark,FILE.scp")
    if parse_target(archive, writing=True).kind != "file":
        raise HmmtokError(f"{spec}: a script can only point into a real file; name one in place of {archive}")
    return Specifier("ark", archive, options, index)


def _split(spec: str, allowed: tuple[str, ...], use: str) -> tuple[list[str], frozenset[str], str]:
    prefix, _, target = spec.partition(":")
    if target != target.strip() and "|" not in target:
        raise HmmtokError(f"{spec!r}: a space before or after the file name; remove it")
    kinds, options = [], set()
    for word in map(str.strip, prefix.split(",")):
        if word in TABLE_KINDS:
            kinds.append(word)
        elif word in allowed:
            options.add(word)
            # The later of two opposite options wins.
            options.discard({"t": "b", "b": "t"}.get(word) or (word[1:] if word.startswith("n") else "n" + word))
        else:
            raise HmmtokError(f"{spec}: {word!r} is not an option for {use}; choose from {', '.join(allowed)}")
    return kinds, frozenset(options), target or "-"
