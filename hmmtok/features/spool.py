"""Writing a corpus's features to its spool, and dividing them into items."""

import dataclasses
import hashlib
import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.features.clock import Clock
from hmmtok.features.corpus import SILENCE_SUFFIX, Block, Corpus, Item, T
from hmmtok.features.faults import warn_of_faults
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.levels import normalise_turn
from hmmtok.features.moments import moments_by_part, split_moments
from hmmtok.features.turns import Speech, find_turns
from hmmtok.io.names import composed

log = logging.getLogger(__name__)

MAX_DIM = 4096
MAX_FRAMES = 10_000_000  # in one utterance: 27 hours at 10 ms
MAX_MAGNITUDE = 1e6  # squares must add up exactly, over any corpus
WRITE_BUFFER = 1 << 20
LONGEST_PIECE = 3000  # frames; longer stretches are searched in pieces, so that memory does not follow their length


@dataclasses.dataclass
class _Part:
    """Frames that share their normalisation and their presumed speaker."""

    features: np.ndarray
    lengths: list[int]  # of its pieces
    moments: np.ndarray  # what it adds to its speaker's and the corpus's
    silent: np.ndarray | None = None
    turn: np.ndarray | None = None


def piece_lengths(features: np.ndarray) -> list[int]:
    """Cut where the first column, which is usually the energy, stays lowest."""
    lengths, start, margin = [], 0, 10
    while len(features) - start > LONGEST_PIECE:
        first, last = start + LONGEST_PIECE // 2, min(start + LONGEST_PIECE, len(features) - LONGEST_PIECE // 4)
        level = np.convolve(features[first - margin : last + margin, 0], np.ones(2 * margin + 1), "valid")
        lengths.append(first + int(level.argmin()) - start)
        start += lengths[-1]
    return [*lengths, len(features) - start]


def _normalised_turns(matrix: np.ndarray, speech: Speech, front_end: FrontEnd) -> Iterator[_Part]:
    for stretches in speech.turns:
        frames = np.concatenate([np.arange(*stretch) for stretch in stretches])
        features, silent = normalise_turn(matrix[frames], speech.near[frames], front_end)
        lengths = [length for first, end in stretches for length in piece_lengths(matrix[first:end])]
        moments = split_moments(features, np.array([0, len(features)]), silent)[0]
        yield _Part(features, lengths, moments[0], silent, moments.astype(np.float32))


def spool_corpus(
    matrices: Iterable[tuple[str, np.ndarray]],
    path: Path,
    source: object,
    speakers: Mapping[str, str] | None = None,
    front_end: FrontEnd | None = None,
    frame_shift: float | None = None,
    files: Mapping[str, str] | None = None,
    hashed: bool = True,
) -> Corpus:
    """One read of the input, which may be a pipe. An utterance that `speakers` lacks is its own speaker.

    If the front end has norm_level, only its turns of speech are spooled, and each of those is its own speaker.
    Warnings name an utterance by its entry in `files`, if it has one. Unless it is `hashed`, its digest does not
    tell it from another of the same shape, and so must not serve to resume a run.
    """
    items: list[Item] = []
    speaker_moments: dict[str, np.ndarray] = {}
    clocks: dict[str, Clock] = {}
    faults: dict[str, list[str]] = {}
    total: Any = 0.0
    digest, tally, row, speakers = hashlib.sha1(), Tally("read"), 0, speakers or {}
    flags_path = Path(f"{path}{SILENCE_SUFFIX}")
    for stale in (path, flags_path):
        stale.unlink(missing_ok=True)  # jobs of a killed run may still be reading it
    try:
        with path.open("wb", WRITE_BUFFER) as spool, flags_path.open("wb") as flags:
            for key, matrix in matrices:
                if not len(matrix):
                    tally.skip(key, "it has no frames")
                    continue
                matrix = _checked(matrix, f"{source}: {key}")
                speaker, total = speakers.get(key, key), total + np.zeros(1 + 2 * matrix.shape[1])
                if front_end and front_end.norm_level:
                    speech = find_turns(matrix, front_end)
                    clocks[key] = Clock.of_stretches([one for turn in speech.turns for one in turn], len(matrix))
                    num_parts, parts = len(speech.turns), _normalised_turns(matrix, speech, front_end)
                    faults.update({key: [speech.fault]} if speech.fault else {})
                else:
                    moments = moments_by_part(matrix, np.array([0, len(matrix)]))[0]
                    num_parts, parts = 1, iter([_Part(matrix, piece_lengths(matrix), moments)])
                digest.update(f"{key} {speaker} {matrix.shape}".encode())
                offset, is_known = 0, composed(speaker) != composed(key)
                for number, part in enumerate(parts):
                    total = total + part.moments
                    if is_known:
                        speaker_moments.setdefault(speaker, np.zeros_like(total))[:] += part.moments
                    presumed = f"{key} {number}" if not is_known and num_parts > 1 else speaker
                    known, turns = speaker_moments.get(speaker), () if part.turn is None else (part.turn,)
                    for length in part.lengths:
                        items.append(Item(key, presumed, offset, row, (length,), known, turns=turns))
                        offset, row = offset + length, row + length
                    if hashed:
                        digest.update(part.features.data)
                    spool.write(part.features.data)
                    if part.silent is not None:
                        flags.write(part.silent.data)
                tally.done += 1
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    tally.finish(source)
    shift = front_end.shift_seconds if front_end else frame_shift
    warn_of_faults({(files or {}).get(key, key): own for key, own in faults.items()})
    corpus = Corpus(
        str(source), str(path), len(total) // 2, items, total, digest.hexdigest(), front_end, shift, clocks, faults
    )
    if speakers:
        check_speakers(list(clocks) or corpus.keys, speakers)
    return corpus


def respool_by_turns(corpus: Corpus[T], front_end: FrontEnd) -> Corpus[T]:
    """A plain corpus as it would have been with this front end's norm_level. What its items were given is kept."""
    whole = {item.key: item for item in corpus.whole().items}
    matrices = ((key, Block(corpus.path, corpus.dim, [item]).read()) for key, item in whole.items())
    speakers = {key: item.speaker for key, item in whole.items()}
    path = Path(f"{corpus.path}.turns-{zlib.crc32(' '.join(whole).encode()):08x}")  # other subsets may be in use
    again = spool_corpus(matrices, path, corpus.source, speakers, front_end)
    return again.with_items(item.with_input(whole[item.key].input) for item in again.items)


def check_speakers(keys: Sequence[str], speakers: Mapping[str, str]) -> None:
    unknown = [key for key in keys if key not in speakers]
    if len(unknown) == len(keys):
        raise HmmtokError(f"utt2spk ({some(speakers)}) names none of the utterances ({some(keys)}); make the ids agree")
    if unknown:
        log.warning(
            "%d utterances are not in utt2spk, and count as their own speakers: %s", len(unknown), some(unknown)
        )


def _checked(matrix: np.ndarray, where: str) -> np.ndarray:
    if matrix.shape[1] > MAX_DIM:
        raise HmmtokError(f"{where}: has {matrix.shape[1]} columns, past the limit of {MAX_DIM}; is it transposed?")
    if len(matrix) > MAX_FRAMES:
        raise HmmtokError(f"{where}: has {len(matrix)} frames, past the limit of {MAX_FRAMES}; cut it with segments")
    if not (matrix.min() >= -MAX_MAGNITUDE and matrix.max() <= MAX_MAGNITUDE):
        raise HmmtokError(f"{where}: holds values beyond {MAX_MAGNITUDE:g} or NaN; take their logarithm, or scale them")
    return np.ascontiguousarray(matrix, np.float32)
