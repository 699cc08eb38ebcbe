"""An archive's speech without its pauses, with a frame for each symbol, spooled to files that jobs map."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from hmmtok.features.windows import running_sum, runs_of
from hmmtok.hmm.mixtures import ranges
from hmmtok.search.archive import Archive
from hmmtok.search.compact import WORD, WORDS, Compact

CELLS_AT_ONCE = 2_000_000
LONGEST_PAUSE = 4  # symbols of silence within a term, as in a stop's closure
SHORTEST_RUN = 6  # symbols
BLUR = 0.5  # share of each posterior that is spread over like states
EVEN_SHARE = 0.1  # of the prior, so that two rare sounds do not make a match
LOCAL_SHARE, LOCAL_REACH, OWN_REACH = 0.2, 16, 2  # of the surroundings in a frame's chance of a match
HELD_REACH, PACE = 6, 1.25  # symbols on each side that may hold the same sound, and the power of their number
TOLL = 2.0  # the log likelihood ratio that a symbol needs, to add to a match
MOST_HELD = 2.5  # symbols that a sound of speech usually lasts; more, and the archive is mostly noise
USUAL_ENTROPY = 5.8  # of the states of a model with the default options
FLOOR = 0.05  # the least likelihood ratio of a frame


@dataclass(frozen=True)
class Stream:
    """Runs of speech, each followed by a blank."""

    folder: str
    length: int
    likeness: Compact
    prior: np.ndarray  # of each column; infinite for silence, which is no evidence of a term

    def _map(self, name: str, kind: DTypeLike, *shape: int) -> np.ndarray:
        return np.asarray(np.memmap(Path(self.folder, name), kind, "r", shape=(self.length, *shape)))

    @cached_property
    def frames(self) -> Compact:
        return Compact(self._map("frames", WORD, WORDS))

    @cached_property
    def symbols(self) -> np.ndarray:
        return self._map("symbols", WORD)

    @cached_property
    def places(self) -> np.ndarray:
        """Of each symbol in the archive."""
        return self._map("places", np.int64)

    @cached_property
    def weights(self) -> np.ndarray:
        """Small where a frame is like its surroundings, as in a hum or a hiss, and so would match them too."""
        return self._map("weights", np.float32)

    @cached_property
    def paces(self) -> np.ndarray:
        """How much each symbol counts: less in a sound that is held, which is one piece of evidence however long."""
        return self._map("paces", np.float32)

    @property
    def blank(self) -> int:
        return len(self.prior)

    def ratios(self, table: np.ndarray) -> np.ndarray:
        """Rows whose product with a frame says how much likelier it is as the same sound than by chance."""
        blurred = np.exp(-self.likeness[:-1].distances(table))
        blurred /= np.maximum(blurred.sum(axis=1, keepdims=True), 1e-6)
        return ((1 - BLUR) * table + BLUR * blurred) / self.prior

    def posteriors(self, positions: np.ndarray | slice) -> np.ndarray:
        return self.frames[positions].dense(self.blank)

    def queries(self, positions: np.ndarray) -> np.ndarray:
        """Rows whose product with a frame is its likelihood ratio, as the same sound as each of these."""
        return self.ratios(self.posteriors(positions)) * self.weights[positions, None] + np.float32(FLOOR)

    def paces_along(self, positions: np.ndarray) -> np.ndarray:
        """[path][row]. Two rows that share a symbol share its pace."""
        is_shared = np.zeros(positions.shape, bool)
        is_shared[:, 1:] = positions[:, 1:] == positions[:, :-1]
        is_shared[:, :-1] |= is_shared[:, 1:]
        return self.paces[positions] / (1 + is_shared.astype(np.float32))

    @cached_property
    def scale(self) -> float:
        """Of log likelihood ratios, so that scores mean the same with few states as with many."""
        shares = self.prior[np.isfinite(self.prior)]
        return USUAL_ENTROPY / max(float(-shares @ np.log(shares / shares.sum()) / shares.sum()), USUAL_ENTROPY / 2)

    def evidence(self, logs: np.ndarray, paces: np.ndarray, other_paces: np.ndarray) -> np.ndarray:
        """The scores of cells with these log likelihood ratios."""
        return (np.float32(self.scale) * logs - np.float32(TOLL)) * np.minimum(paces, other_paces)

    def links(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """[row][one of these][one of those]: the scores between paths that were aligned with the same rows."""
        rows = self.queries(these.T.ravel()).reshape(*these.T.shape, -1)
        columns = self.posteriors(those.T.ravel()).reshape(*those.T.shape, -1).transpose(0, 2, 1)
        paces = self.paces_along(these).T[:, :, None], self.paces_along(those).T[:, None, :]
        return self.evidence(np.log(np.maximum(rows @ columns, FLOOR)), *paces)


def _heard_twice(archive: Archive) -> np.ndarray:
    """[stretch][first, end] in frames: the parts of segments that an earlier segment of their recording holds too."""
    reached: dict[tuple[str, str], float] = {}
    stretches = []
    utterances = [origin.utterance for origin in archive.origins]
    for number, one in sorted(enumerate(utterances), key=lambda pair: pair[1].start):
        side, clock = (one.recording, one.placement.channel), archive.clock(number)
        if (shared := (reached.get(side, 0) - one.start) / archive.manifest.frame_shift) > 0:
            stretches.append(archive.firsts[number] + np.array([0, min(np.ceil(clock.shrink(shared)), clock.spooled)]))
        reached[side] = max(reached.get(side, 0), one.start + clock.frames * archive.manifest.frame_shift)
    return np.array(stretches, np.int64).reshape(-1, 2)


def _barred(archive: Archive) -> np.ndarray:
    """The symbols that no term may hold: those at a pause that was left out, and those that are heard twice."""
    gaps = [
        first + np.array(clock.places, np.int64) for first, clock in zip(archive.firsts, archive.clocks, strict=True)
    ]
    twice = -(-_heard_twice(archive) // archive.step)
    again = [np.arange(first, end) for first, end in twice.tolist()]
    return np.unique(np.concatenate([np.concatenate(gaps) // archive.step, *again]))


def _runs(archive: Archive, silent: np.ndarray) -> Iterator[np.ndarray]:
    """The archive's symbols that are kept, and -1 after each run."""
    barred = _barred(archive)
    for first, string in archive.strings():
        is_open = string < len(silent)
        is_open[barred[slice(*np.searchsorted(barred, [first, first + len(string)]))] - first] = False
        is_speech = is_open & ~np.append(silent, True)[string]
        bridged = runs_of(is_speech, LONGEST_PAUSE)
        is_speech[ranges(bridged[:, 0], bridged[:, 1] - bridged[:, 0])] = True
        runs = runs_of(is_speech & is_open)
        runs = runs[runs[:, 1] - runs[:, 0] >= SHORTEST_RUN]
        lengths = runs[:, 1] - runs[:, 0] + 1
        places = first + ranges(runs[:, 0], lengths).astype(np.int64)
        places[np.cumsum(lengths) - 1] = -1
        yield places


def _weigh(stream: Stream, size: int) -> None:
    """Write its weights and its paces, `size` symbols at a time."""
    held = np.empty(stream.length, np.float32)
    with Path(stream.folder, "weights").open("wb") as weights:
        for first in range(0, stream.length, size):
            lead = min(first, LOCAL_REACH)
            table, own = stream.posteriors(slice(first - lead, first + size + LOCAL_REACH)), slice(lead, lead + size)
            around = running_sum(table, LOCAL_REACH) - running_sum(table, OWN_REACH)
            local = (stream.ratios(table) * around).sum(axis=1) / np.maximum(around.sum(axis=1), 1)
            weights.write((1 / (1 - LOCAL_SHARE + LOCAL_SHARE * local[own])).astype(np.float32).data)
            roots = np.sqrt(table)
            held[first : first + size] = np.maximum((roots * running_sum(roots, HELD_REACH)).sum(axis=1), 1)[own]
    usual = min(float(np.median(held)), MOST_HELD)
    ((usual / held) ** PACE).tofile(Path(stream.folder, "paces"))


def spool_stream(archive: Archive, silent: np.ndarray, folder: Path) -> Stream:
    """`silent` has a flag for each column."""
    folder.mkdir(exist_ok=True)
    step, columns = archive.step, len(silent)
    size, length, counts = max(1000, CELLS_AT_ONCE // columns), 0, np.zeros(columns)
    with (
        (folder / "frames").open("wb") as frames,
        (folder / "symbols").open("wb") as symbols,
        (folder / "places").open("wb") as places,
    ):
        for kept in _runs(archive, silent):
            for own in (kept[first : first + size] for first in range(0, len(kept), size)):
                table = archive.read((step * own[:, None] + np.arange(step)).ravel()).dense(columns, step)
                frames.write(Compact.of_dense(table).records.data)
                symbols.write(np.where(own < 0, columns, table.argmax(axis=1)).astype(WORD).data)
                places.write(own.data)
                length, counts = length + len(own), counts + table.sum(axis=0)
    prior = (1 - EVEN_SHARE) * counts / max(counts.sum(), 1) + EVEN_SHARE / columns
    stream = Stream(str(folder), length, archive.manifest.likeness, np.where(silent, np.inf, prior).astype(np.float32))
    if length:
        _weigh(stream, size)
    return stream
