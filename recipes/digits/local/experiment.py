"""What the adaptation tables share. They run hundreds of decodes, and so call the library rather than the commands."""

import argparse
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from hmmtok.features.corpus import Corpus
from hmmtok.hmm.model import Model
from hmmtok.jobs.runner import Runner
from hmmtok.recognise.decoding import DecodeOptions, Language, Recognised, decode_corpus, prepare_decoding
from hmmtok.score.wer import word_errors

RESAMPLES = 2000
WORDS, SUBSTITUTIONS, DELETIONS, INSERTIONS = range(4)  # columns of an array of errors, [utterance][column]

Text = Mapping[str, Sequence[str]]


def table_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", metavar="DATA-DIR", type=Path, help="what prepare.py wrote")
    parser.add_argument("exp", metavar="EXP-DIR", type=Path)
    parser.add_argument("--nj", type=int)
    parser.add_argument("--cmd", default="")
    logging.getLogger("hmmtok").setLevel(logging.WARNING)
    return parser


def preset(command: click.Command, name: str) -> dict[str, Any]:
    """The options that `command --config=name` is given."""
    values = command.make_context(command.name, [f"--config={name}", "-", "-", "-"]).params
    return {key: value for key, value in values.items() if value is not None}


def errors_of(results: Iterable[Recognised], words: Sequence[str], corpus: Corpus, text: Text) -> np.ndarray:
    """An utterance with no result has all its words deleted."""
    found = {one.key: [words[label] for label in one.words.labels if label >= 0] for one in results}
    return np.array([word_errors(text[key], found.get(key, [])) for key in corpus.keys])


def decoding_errors(
    model: Model, corpus: Corpus, text: Text, runner: Runner, language: Language, penalty: float | None = None
) -> np.ndarray:
    decoder, corpus = prepare_decoding(model, corpus, language, DecodeOptions(insertion_penalty=penalty), runner)
    return errors_of(decode_corpus(decoder, corpus, runner), decoder.words, corpus, text)


def wrong(errors: np.ndarray) -> np.ndarray:
    return errors[:, SUBSTITUTIONS:].sum(axis=1)


def wer(errors: np.ndarray) -> float:
    return float(100 * wrong(errors).sum() / max(errors[:, WORDS].sum(), 1))


def cut(before: np.ndarray, after: np.ndarray) -> float:
    """The relative reduction in percent, from counts for each utterance; NaN if there was nothing to cut."""
    return float(100 * (1 - after.sum() / before.sum())) if before.any() else np.nan


def resampled_weights(groupings: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """How often each utterance is in one resample. Each grouping numbers its groups from 0, and is drawn on its own."""
    weights = np.ones(len(groupings[0]))
    for groups in groupings:
        count = groups.max() + 1
        weights *= np.bincount(rng.integers(count, size=count), minlength=count)[groups]
    return weights


def cut_with_interval(before: np.ndarray, after: np.ndarray, shared: Sequence[Sequence[str]] = ()) -> str:
    """With the middle 95% of a paired bootstrap.

    Utterances with one speaker or one noise err together. Each of `shared` names such a thing for every utterance, and
    those are resampled whole. With none, the utterances are.
    """
    if not before.any() or before is after:
        return "-"
    rng = np.random.default_rng(0)
    groupings = [np.unique(names, return_inverse=True)[1] for names in shared] or [np.arange(len(before))]
    if not all(groups.any() for groups in groupings):  # one speaker says nothing of how speakers differ
        return str(round(cut(before, after)))
    samples = (resampled_weights(groupings, rng) for _ in range(RESAMPLES))
    low, high = np.nanpercentile([cut(before * weights, after * weights) for weights in samples], [2.5, 97.5])
    return f"{round(cut(before, after))} [{round(low)}, {round(high)}]"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, lined up."""
    cells = [header, *([f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"{title}\n")
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
    print()
