"""Lattices as text: a first line that names the format, then for each utterance its key and its edges."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.language.grammar import EPSILON
from hmmtok.io.names import split_fields
from hmmtok.io.specifiers import Target, parse_rspecifier, parse_target, parse_wspecifier
from hmmtok.io.streams import open_text_output
from hmmtok.io.text import read_lines

MAGIC = "#hmmtok-lattices"
VERSION = 1


@dataclass
class Lattice:
    """Node 0 is the start and the highest is the end. Edges point upwards, and are sorted by their source."""

    words: list[str]
    source: np.ndarray
    target: np.ndarray
    label: np.ndarray  # into `words`; negative for none
    weight: np.ndarray  # log score: acoustic plus weighted language model
    frame: np.ndarray  # at which the target node begins

    @property
    def num_nodes(self) -> int:
        return int(self.target.max()) + 1


@contextmanager
def write_lattices(spec: Target) -> Iterator[Callable[[str, Lattice], None]]:
    with open_text_output(parse_wspecifier(spec).target) as stream:
        stream.write(f"{MAGIC} {VERSION}\n")

        def write(key: str, lattice: Lattice) -> None:
            columns = (lattice.source, lattice.target, lattice.label, lattice.weight, lattice.frame)
            stream.write(f"{key} {len(lattice.source)}\n")
            stream.writelines(
                f"{source} {target} {lattice.words[label] if label >= 0 else EPSILON} {0 - weight:.3f} {frame}\n"
                for source, target, label, weight, frame in zip(*(column.tolist() for column in columns), strict=True)
            )

        yield write


def is_lattice_file(spec: Target) -> bool:
    """Pipes can be read only once, so they never count."""
    with suppress(HmmtokError):
        target = parse_rspecifier(spec).target
        return os.path.isfile(parse_target(target).name) and next(read_lines(target), (0, ""))[1].startswith(MAGIC)
    return False


def read_lattices(spec: Target) -> Iterator[tuple[str, Lattice]]:
    lines = read_lines(parse_rspecifier(spec).target)
    first = next(lines, (0, ""))[1].split()
    if first != [MAGIC, str(VERSION)]:
        fix = "upgrade hmmtok" if first[:1] == [MAGIC] else "make them with `hmmtok decode --lattices`"
        raise HmmtokError(f"{spec}: not lattices of format version {VERSION}; {fix}")
    for number, heading in lines:
        try:
            key, count = split_fields(heading)
            edges = [split_fields(line) for _, (_, line) in zip(range(int(count)), lines, strict=False)]
            if len(edges) != int(count):
                raise ValueError("edges are missing")
            lattice = _from_fields(edges)
        except (ValueError, OverflowError) as error:
            raise HmmtokError(f"{spec}:{number}: a damaged or cut-off lattice ({error}); decode again") from None
        yield key, lattice


def _from_fields(edges: list[list[str]]) -> Lattice:
    sources, targets, names, costs, frames = zip(*edges, strict=True)
    words = sorted(set(names) - {EPSILON})
    numbers = {word: number for number, word in enumerate(words)}
    source, target, frame = (np.array(list(map(int, column)), np.int32) for column in (sources, targets, frames))
    weight = -np.array(costs, float)
    in_order = source[0] == 0 and (np.diff(source) >= 0).all() and (source < target).all()
    if not in_order or target.max() > len(edges) or not np.isfinite(weight).all():
        raise ValueError("its edges are out of order, or a cost is not finite")
    return Lattice(words, source, target, np.array([numbers.get(name, -1) for name in names], np.int32), weight, frame)
