"""Sharing out recordings for the feature pass, so that none is decoded twice."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from hmmtok.errors import HmmtokError
from hmmtok.io.audio.reader import is_read_in_place
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.jobs.runner import group_by_size

T = TypeVar("T")

BYTES_PER_SECOND = 32000  # where a file's size is all that is known
BLOCK_SECONDS = 120


@dataclass
class AudioBlock:
    utterances: list[Utterance]
    size: int


def milliseconds(utterance: Utterance) -> int:
    """A rough length."""
    if utterance.end is not None:
        return round(1000 * (utterance.end - utterance.start))
    try:
        return os.path.getsize(utterance.source) * 1000 // BYTES_PER_SECOND
    except OSError:
        return 5000


def group_utterances(utterances: Sequence[Utterance]) -> list[list[int]]:
    """The utterances of each block. Segments stay together if their recording must be decoded from its start."""
    by_source: dict[str, list[int]] = {}
    for index, utterance in enumerate(utterances):
        by_source.setdefault(utterance.source, []).append(index)
    bundles = []
    for source, own in by_source.items():
        apart = len(own) == 1
        with suppress(HmmtokError):  # the pass itself will report it
            apart = apart or is_read_in_place(source)
        bundles += [[index] for index in own] if apart else [own]
    bundles.sort()
    sizes = [sum(milliseconds(utterances[index]) for index in bundle) for bundle in bundles]
    return [[index for k in group for index in bundles[k]] for group in group_by_size(sizes, 1000 * BLOCK_SECONDS, 0)]


def audio_blocks(utterances: Sequence[Utterance]) -> tuple[list[int], list[AudioBlock]]:
    """The number of each utterance of the blocks, and the blocks."""
    groups = group_utterances(utterances)
    members = ([utterances[index] for index in group] for group in groups)
    blocks = [AudioBlock(own, sum(map(milliseconds, own))) for own in members]
    return [index for group in groups for index in group], blocks


def in_order(numbered: Iterable[tuple[int, T]], folder: Path) -> Iterator[T]:
    """By their numbers, from 0. Those that come early wait on disk."""
    waiting: dict[int, int] = {}
    due = 0
    with tempfile.TemporaryFile(dir=folder) as store:
        for number, value in numbered:
            if number != due:
                waiting[number] = store.seek(0, os.SEEK_END)
                pickle.dump(value, store)
                continue
            yield value
            while (due := due + 1) in waiting:
                store.seek(waiting.pop(due))
                yield pickle.load(store)
