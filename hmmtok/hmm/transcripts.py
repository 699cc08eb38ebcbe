"""Pairing utterances with their transcripts, and compiling those."""

import logging
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.features.corpus import Block, Corpus
from hmmtok.hmm.compile import Compiler, transcript_grammar
from hmmtok.hmm.model import Model, unit_name
from hmmtok.hmm.stats import Transcript
from hmmtok.io.names import NameMap, composed
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats

log = logging.getLogger(__name__)

T = TypeVar("T")


def match_transcripts(corpus: Corpus, table: Mapping[str, T], what: str = "tokens") -> Corpus[T]:
    """Give each item its utterance's entry, and leave out those that have none."""
    corpus.check_has_speech()
    keys, table = corpus.keys, NameMap(table)
    lacking = [key for key in keys if key not in table]
    if len(lacking) == len(keys):
        raise HmmtokError(
            f"{corpus.source}: none of its utterances ({some(keys)}) has {what} ({some(table) or 'there are none'}); "
            "make the ids agree"
        )
    if lacking:
        log.warning("skipping %d of %d utterances that have no %s: %s", len(lacking), len(keys), what, some(lacking))
    if spare := len(table) - len(keys) + len(lacking):
        log.info("%d entries of the %s have no features", spare, what)
    return corpus.with_inputs(table.get(item.key) for item in corpus.items)


def as_unit(token: str) -> str:
    """Tables of integers name units by number."""
    return unit_name(int(token)) if token.isascii() and token.isdecimal() else token


def compile_transcripts(block: Block[Sequence[str]], model: Model) -> tuple[Stats, list[Transcript]]:
    """Words get their pronunciations and optional pauses. A string of units stays one, as numbers."""
    compiler = Compiler(model, model.lexicon)
    known = compiler.lexicon
    results: list[Transcript] = []
    for item in block.items:
        words = [known.spelling(word) if word in known else as_unit(word) for word in item.input]
        if model.lexicon:
            words = [word for word in words if word in known or composed(word) != composed(model.silence or "")]
        if missing := compiler.missing(words):
            fix = (
                "in the lexicon; add it"
                if model.lexicon
                else "a unit of the model; use its own tokens, or give --lexicon"
            )
            raise HmmtokError(f"{item.key}: {missing[0]} is not {fix}")
        if model.lexicon or model.tree:
            results.append(compiler.compile(transcript_grammar(words)).without_words())
        else:
            results.append(
                np.array([model.unit_number[word] for word in words] or [max(model.silence_unit, 0)], np.int32)
            )
    return {}, results


def compile_networks(corpus: Corpus[Sequence[str]], model: Model, runner: Runner) -> Corpus[Transcript]:
    """For items that are given their words."""
    return corpus.with_inputs(runner.stream(compile_transcripts, corpus.blocks(), model))
