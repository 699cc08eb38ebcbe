"""Pronunciations in a model's units, from spoken examples of each word."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.features.corpus import Block, Corpus
from hmmtok.hmm.compile import state_name
from hmmtok.hmm.decoder import Decoder
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import StatePath
from hmmtok.hmm.transcripts import match_transcripts
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import Spellings
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option
from hmmtok.recognise.decoding import DecodeOptions, Language, prepare_decoding

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SpellingOptions(Options):
    spell_with: str | None = option(
        None,
        "What a pronunciation lists. By default states, or units if they depend on context.",
        choices=("states", "units"),
    )
    max_repeats: int = option(3, "Most times in a row that a pronunciation lists one state or unit.", low=1)
    max_examples: int = option(0, "Use only the first so many examples of each word; 0 for all.", low=0)


def spelling_of(path: StatePath, model: Model, by_state: bool, max_repeats: int) -> tuple[str, ...]:
    """Silence at either end is left to the decoder's optional pauses; inside the word it is listed once, as a unit."""
    symbols = path.pdfs if by_state else path.units.labels
    units = model.pdf_unit[symbols] if by_state else symbols
    speech = np.flatnonzero(units != model.silence_unit)
    if not len(speech):
        return ()
    names = [
        state_name(model.units[unit], symbol - model.unit_start[unit])
        if by_state and unit != model.silence_unit
        else model.units[unit]
        for symbol, unit in np.column_stack([symbols, units])[speech[0] : speech[-1] + 1].tolist()
    ]
    return tuple(
        name for key, run in groupby(names) for name in list(run)[: 1 if key == model.silence else max_repeats]
    )


def spell_examples(
    block: Block, decoder: Decoder, by_state: bool, max_repeats: int
) -> tuple[Stats, list[tuple[str, ...] | str]]:
    """Each item's pronunciation, or the reason that it has none."""
    results: list[tuple[str, ...] | str] = []
    for seen in decoder.observations(block):
        if path := decoder.best_path(seen):
            results.append(spelling_of(path, decoder.model, by_state, max_repeats) or "the model hears only silence")
        else:
            results.append(decoder.search.failure(len(seen)))
    return {}, results


def _examples(corpus: Corpus, transcripts: Mapping[str, Sequence[str]], silence: str | None) -> Corpus[str]:
    """The utterances that hold one word, each given it."""
    corpus = match_transcripts(corpus.whole(), transcripts, "transcripts")
    spellings = Spellings([silence] if silence else [])
    spoken = [[spellings[word] for word in item.input if spellings[word] != silence] for item in corpus.items]
    others = [f"{item.key} has {len(own)}" for item, own in zip(corpus.items, spoken, strict=True) if len(own) != 1]
    fix = "cut the words out with a segments file, or join a phrase's words with _"
    if len(others) == len(spoken):
        raise HmmtokError(f"{corpus.source}: an example must have exactly one word, but {some(others)}; {fix}")
    if others:
        log.warning("skipping %d examples that do not have exactly one word (%s); %s", len(others), some(others), fix)
    return corpus.with_inputs(own[0] if len(own) == 1 else None for own in spoken)


def make_lexicon(
    model: Model, corpus: Corpus, transcripts: Mapping[str, Sequence[str]], options: SpellingOptions, runner: Runner
) -> Lexicon:
    """A pronunciation for each distinct way in which the model hears a word's examples."""
    if model.tree and options.spell_with == "states":
        raise HmmtokError("--spell-with=states: this model's states depend on their context; use --spell-with=units")
    by_state = model.tree is None and options.spell_with != "units"
    examples = _examples(model.pipeline.conform(corpus), transcripts, model.silence)
    decoder, examples = prepare_decoding(model.replace(lexicon=None), examples, Language(), DecodeOptions(), runner)
    spellings = runner.stream(spell_examples, examples.blocks(), decoder, by_state, options.max_repeats)
    heard: dict[str, Counter[tuple[str, ...]]] = {item.input: Counter() for item in examples.items}
    tally = Tally("spelled")
    for item, spelling in zip(examples.items, spellings, strict=True):
        if 0 < options.max_examples <= heard[item.input].total():
            continue
        if isinstance(spelling, str):
            tally.skip(item.key, spelling)
        else:
            heard[item.input][spelling] += 1
            tally.done += 1
    tally.finish(corpus.source)
    if lost := [word for word, own in heard.items() if not own]:
        log.warning("%d words have no usable example, and are left out: %s", len(lost), some(lost, 10))
    return {word: [(1.0, spelling) for spelling in own] for word, own in sorted(heard.items()) if own}
