#!/usr/bin/env python3
"""Print the speech-silence tables, for a model trained on clean strings.

The insertion penalty is the best on clean development strings, for adapted and unadapted models alike, except in the
rows that say "retuned": theirs is the best on noisy development strings.

Every take is in several strings, and a few clips of noise lie under all of them. So the intervals resample whole
speakers, which hold the takes, and whole clips.
"""

import dataclasses
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from experiment import (
    INSERTIONS,
    Text,
    cut,
    cut_with_interval,
    decoding_errors,
    errors_of,
    preset,
    print_table,
    table_parser,
    wer,
    wrong,
)

from hmmtok.cli.adapt_silence import command
from hmmtok.cli.preparation import run
from hmmtok.features.corpus import Corpus
from hmmtok.features.sources import corpus_from_features
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import load_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.text import read_map
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.start import JobOptions, start_runner
from hmmtok.recognise.adapt_silence import SilenceOptions, adapt_silence
from hmmtok.recognise.decoding import Language

PENALTIES = (0, 20, 40, 80, 120, 160, 240)
LONG_RUN, MOST_LAPS = 2000, 10  # utterances; the noisy test set comes round until there are as many
UNADAPTED, LONG_TERM, INSTANTANEOUS = "unadapted", "long-term, acoustic", "instantaneous, acoustic, end-pointer"

Settings = dict[str, Any] | None  # of adapt-silence; None for a plain decode
Rows = dict[str, tuple[float, np.ndarray]]  # each system's penalty and errors


@dataclass
class Bench:
    corpus: Corpus
    text: Text
    runner: Runner
    shared: Sequence[Sequence[str]] = ()  # each utterance's speaker; and its noise, if it has one

    @classmethod
    def of(cls, folder: Path, runner: Runner) -> "Bench":
        corpus = corpus_from_features(folder, runner, name=folder.name)
        tables = [read_map(folder / name) for name in ("utt2spk", "utt2noise") if (folder / name).exists()]
        shared = [[table[key] for key in corpus.keys] for table in tables]
        return cls(corpus, read_tokens(folder / "text"), runner, shared)

    def errors(self, model: Model, settings: Settings, penalty: float) -> np.ndarray:
        if settings is None:
            return decoding_errors(model, self.corpus, self.text, self.runner, Language(), penalty)
        options = SilenceOptions.pick({**settings, "insertion_penalty": penalty})
        done = adapt_silence(model, self.corpus, options, self.runner)
        return errors_of(done.results, done.words, self.corpus, self.text)

    def best_penalty(self, model: Model, settings: Settings = None) -> float:
        """The smallest of those with the fewest errors."""
        return min(PENALTIES, key=lambda penalty: wrong(self.errors(model, settings, penalty)).sum())

    def repeated(self, laps: int) -> "Bench":
        """In one job, so that its CPU time can be measured."""
        keys = {(lap, key): f"{lap}-{key}" for lap in range(laps) for key in self.corpus.keys}
        items = (dataclasses.replace(one, key=keys[lap, one.key]) for lap in range(laps) for one in self.corpus.items)
        text = {new: self.text[key] for (_, key), new in keys.items()}
        return Bench(self.corpus.with_items(items), text, Runner(self.runner.workspace, 1))


def systems(penalty: float) -> dict[str, Settings]:
    long_term = preset(command, "digits-silence")
    instantaneous = {**long_term, "mode": "instantaneous"}
    end_pointer = {**preset(command, "digits-silence-instantaneous"), "first_pass_penalty": penalty}
    return {
        UNADAPTED: None,
        LONG_TERM: long_term,
        "long-term, blind": {**long_term, "competitors": "blind"},
        # The paper carries the model on whole, and it is there that blind competitors diverge.
        "long-term, acoustic, never forgetting": {**long_term, "forget": 0.0},
        "long-term, blind, never forgetting": {**long_term, "competitors": "blind", "forget": 0.0},
        "long-term, acoustic, end-pointer": {**long_term, "silence_from": "energy"},
        "instantaneous, acoustic": instantaneous,
        "instantaneous, blind": {**instantaneous, "competitors": "blind"},
        INSTANTANEOUS: end_pointer,
    }


def print_rows(title: str, rows: Rows, shared: Sequence[Sequence[str]] = ()) -> None:
    """Cuts are from the first row."""
    base = next(iter(rows.values()))[1]
    cells = (
        [
            name,
            penalty,
            f"{wer(errors):.2f}",
            *errors.sum(axis=0)[1:],
            "-" if errors is base else cut_with_interval(wrong(base), wrong(errors), shared),
            "-" if errors is base else cut_with_interval(base[:, INSERTIONS], errors[:, INSERTIONS], shared),
        ]
        for name, (penalty, errors) in rows.items()
    )
    header = ["System", "Penalty", "WER", "Sub", "Del", "Ins", "Errors cut", "Insertions cut"]
    print_table(f"Speech-silence, {title}: {len(base)} utterances, {base.sum(axis=0)[0]} words", header, cells)


def retuned_rows(model: Model, dev: Bench, test: Bench, long_term: Settings) -> Rows:
    rows = {}
    for name, settings in ((UNADAPTED, None), (LONG_TERM, long_term)):
        penalty = dev.best_penalty(model, settings)
        rows[f"{name}, retuned"] = penalty, test.errors(model, settings, penalty)
    return rows


def long_run(model: Model, test: Bench, penalty: float) -> float:
    """Print how the errors move as adaptation goes on. Returns its cost in plain decodes."""
    laps = min(MOST_LAPS, -(-LONG_RUN // len(test.corpus.keys)))
    stream, known, seconds, rows = test.repeated(laps), systems(penalty), {}, []
    for name in (name for name in known if "instantaneous" not in name and "end-pointer" not in name):
        start = time.process_time()
        errors = stream.errors(model, known[name], penalty)
        seconds[name] = time.process_time() - start
        by_lap = errors.reshape(laps, -1, errors.shape[1]).sum(axis=1)
        rows.append([name, *("/".join(map(str, lap[1:])) for lap in by_lap), seconds[name]])
    title = f"Speech-silence, {len(stream.corpus.keys)} noisy utterances in a row: sub/del/ins in each lap of the set"
    print_table(title, ["System", *map(str, range(1, laps + 1)), "CPU s"], rows)
    return seconds[LONG_TERM] / seconds[UNADAPTED]


def noise_tables(data: Path, model: Model, broad: Model, clean_dev: Bench, penalty: float) -> dict[str, float]:
    dev, test = (Bench.of(data / name, clean_dev.runner) for name in ("noise_dev", "noise_test"))
    known = systems(penalty)
    rows = {name: (penalty, test.errors(model, settings, penalty)) for name, settings in known.items()}
    print_rows("strings in noise", rows | retuned_rows(model, dev, test, known[LONG_TERM]), test.shared)
    no_penalty = {name: (0, test.errors(model, known[name], 0)) for name in (UNADAPTED, LONG_TERM, INSTANTANEOUS)}
    print_rows("strings in noise, with no insertion penalty", no_penalty, test.shared)
    own = clean_dev.best_penalty(broad)
    control = {name: (own, test.errors(broad, known[name], own)) for name in (UNADAPTED, LONG_TERM)}
    control |= retuned_rows(broad, dev, test, known[LONG_TERM])
    print_rows("strings in noise, with a broader model", control, test.shared)
    base, adapted, instant = (rows[name][1] for name in (UNADAPTED, LONG_TERM, INSTANTANEOUS))
    return {
        "silence_insertions_cut": cut(base[:, INSERTIONS], adapted[:, INSERTIONS]),
        "silence_wer_cut": cut(wrong(base), wrong(adapted)),
        "silence_instantaneous_wer_cut": cut(wrong(base), wrong(instant)),
        "silence_cost": long_run(model, test, penalty),
    }


def tables(corpus: Path, exp: Path, model: str, broad_model: str | None, nj: int | None, cmd: str) -> None:
    loaded, figures = load_model(model), {}
    with start_runner(JobOptions(nj=nj, cmd=cmd), exp / "work") as runner:
        clean_dev = Bench.of(corpus / "strings_dev", runner)
        penalty = clean_dev.best_penalty(loaded)
        for key, folder, title in (
            ("matched", "strings_test", "matched strings"),
            ("pauses", "pauses_test", "long pauses"),
        ):
            logging.info("testing on %s", folder)
            test = Bench.of(corpus / folder, runner)
            rows = {name: (penalty, test.errors(loaded, one, penalty)) for name, one in systems(penalty).items()}
            print_rows(title, rows, test.shared)
            figures[f"silence_{key}_wer_cut"] = cut(wrong(rows[UNADAPTED][1]), wrong(rows[LONG_TERM][1]))
        if broad_model:
            logging.info("testing in noise")
            figures |= noise_tables(corpus, loaded, load_model(broad_model), clean_dev, penalty)
    for key, value in figures.items():
        print(f"{key} {value:.1f}")


if __name__ == "__main__":
    parser = table_parser(__doc__)
    parser.add_argument("--model", required=True)
    parser.add_argument("--broad-model", help="a control; with it, noise_dev and noise_test are used too")
    run(tables, parser)
