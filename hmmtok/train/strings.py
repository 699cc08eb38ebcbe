"""Token strings and boundaries for the items of a corpus, and their passage to and from tables of whole utterances."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import kaldialign
import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.model import SILENCE, check_size, unit_name
from hmmtok.hmm.network import Tokens
from hmmtok.hmm.transcripts import as_unit, match_transcripts
from hmmtok.io.names import Spellings
from hmmtok.jobs.runner import Runner
from hmmtok.train.passes import blank_model, flat_start, share_changed, time_evenly


@dataclass
class Strings:
    units: list[str]
    tokens: list[Tokens | None]  # for each item
    timed: bool = True  # otherwise the tokens are just evenly spaced

    def labels(self) -> Iterator[np.ndarray]:
        return (tokens.labels for tokens in self.tokens if tokens)

    def relabelled(self, mapping: np.ndarray) -> "Strings":
        """Neighbours that become equal are joined."""
        tokens = [own and Tokens(mapping[own.labels].astype(np.int32), own.starts).joined() for own in self.tokens]
        return Strings(self.units, tokens, self.timed)

    def numbered(self) -> "Strings":
        """Only the units in use: silence, then u0, u1, ... from the commonest down."""
        counts = np.bincount(np.concatenate(list(self.labels())), minlength=len(self.units))
        silence = [number for number, unit in enumerate(self.units) if unit == SILENCE and counts[number]]
        speech = [
            number for number in np.argsort(-counts, kind="stable").tolist() if counts[number] and number not in silence
        ]
        mapping = np.zeros(len(self.units), np.int32)
        mapping[silence + speech] = np.arange(len(silence + speech))
        names = [SILENCE] * len(silence) + [unit_name(number) for number in range(len(speech))]
        return Strings(names, [own and Tokens(mapping[own.labels], own.starts) for own in self.tokens], self.timed)

    def share_changed(self, after: Sequence[Tokens | None]) -> float:
        if self.timed:
            return share_changed(self.tokens, after)
        pairs = [
            (old.labels.tolist(), new.labels.tolist())
            for old, new in zip(self.tokens, after, strict=True)
            if old and new
        ]
        edits = sum(kaldialign.edit_distance(*pair)["total"] for pair in pairs)
        return edits / max(1, sum(max(map(len, pair)) for pair in pairs))

    def by_utterance(self, corpus: Corpus) -> Iterator[tuple[str, list[str]]]:
        for key, pieces in groupby(zip(corpus.items, self.tokens, strict=True), lambda pair: pair[0].key):
            yield key, [self.units[label] for _, tokens in pieces if tokens for label in tokens.labels.tolist()]


def strings_from_table(corpus: Corpus, table: Mapping[str, Sequence[str]]) -> tuple[Corpus, Strings]:
    """The items that have tokens, and those tokens evenly spaced. A long utterance's are shared among its pieces."""
    corpus = match_transcripts(corpus, {key: tokens for key, tokens in table.items() if tokens})
    spellings, used = Spellings(), dict.fromkeys(token for item in corpus.items for token in item.input)
    names = {token: as_unit(spellings[token]) for token in used}
    units = sorted(
        set(names.values()), key=lambda unit: (unit != SILENCE, re.sub(r"\d+", lambda n: n[0].zfill(12), unit), unit)
    )
    check_size(len(units), 0, 0)
    numbers = {token: units.index(unit) for token, unit in names.items()}
    lengths = {item.key: item.offset + item.frames for item in corpus.items}
    tokens: list[Tokens | None] = []
    for item in corpus.items:
        first, end = (
            len(item.input) * frame // lengths[item.key] for frame in (item.offset, item.offset + item.frames)
        )
        labels = np.array([numbers[token] for token in item.input[first:end]], np.int32)
        tokens.append(time_evenly(labels, item.frames) if len(labels) else None)
    return corpus, Strings(units, tokens, timed=False)


def time_roughly(corpus: Corpus, strings: Strings, pipeline: FeaturePipeline, runner: Runner) -> list[Tokens | None]:
    """Times to start a model from. Even spacing would put most tokens into the pauses of a sparse recording."""
    if strings.timed or not pipeline.has_energy or SILENCE not in strings.units:
        return strings.tokens
    blank = blank_model(strings.units, [1] * len(strings.units), pipeline)
    spoken = corpus.with_inputs(own.labels[own.labels != blank.silence_unit] if own else None for own in strings.tokens)
    found = iter(runner.run(flat_start, spoken.blocks(), blank)[1])
    return [own and next(found) for own in strings.tokens]


def bounds_by_utterance(corpus: Corpus, bounds: Sequence[np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """From 0 to each utterance's length. A pause that was left out is one segment."""
    grouped = groupby(zip(corpus.items, bounds, strict=True), lambda pair: pair[0].key)
    spooled = (
        (key, np.concatenate([[0], *(item.offset + own[1:] for item, own in pieces)])) for key, pieces in grouped
    )
    for key, found in corpus.with_speechless(spooled):
        frames = np.zeros(1, int) if found is None else found
        yield key, np.union1d(*(corpus.clock(key).restore(frames, as_end) for as_end in (False, True)))


def bounds_from_table(corpus: Corpus, table: Mapping[str, np.ndarray]) -> tuple[Corpus, list[np.ndarray]]:
    """The items that have boundaries, and each one's own. The two ends need not be listed."""
    corpus = match_transcripts(corpus, table, "boundaries")
    lengths = {item.key: item.offset + item.frames for item in corpus.items}
    bounds = []
    for item in corpus.items:
        if not item.offset:
            clock, given = corpus.clock(item.key), item.input
            length = lengths[item.key] + sum(clock.lengths)
            if len(given) and (given[0] < 0 or given[-1] > length or (np.diff(given) <= 0).any()):
                raise HmmtokError(
                    f"{item.key}: its boundaries do not rise from 0 to its {length} frames; "
                    "run `hmmtok segment` on these same features"
                )
            given = np.unique(clock.shrink(given).round()) if clock.places else given
        inside = given[(given > item.offset) & (given < item.offset + item.frames)] - item.offset
        bounds.append(np.concatenate([[0], inside, [item.frames]]).astype(np.int32))
    return corpus, bounds
