#!/usr/bin/env python3
"""Print the PLSA tables: a semi-continuous model is trained on the other speakers, and adapted to each one in turn.

A speaker adapts on training utterances and is tested on test utterances. One who has no training utterances adapts
on every second test utterance and is tested on the rest.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, product
from pathlib import Path

import numpy as np
from experiment import (
    WORDS,
    Text,
    cut,
    cut_with_interval,
    decoding_errors,
    preset,
    print_table,
    table_parser,
    wer,
    wrong,
)

from hmmtok.adapt.plsa import FACTORS
from hmmtok.adapt.plsa_file import Factorisation, factorise
from hmmtok.adapt.plsa_weights import UNSUPERVISED_DEFAULTS, PlsaOptions, adapt_weights
from hmmtok.cli import adapt_plsa, train_hmm
from hmmtok.cli.preparation import run
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.extract import front_end_of
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.features.spool import spool_corpus
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import save_model
from hmmtok.io.kaldi.tables import read_matrices, read_tokens
from hmmtok.io.language.grammar import read_grammar
from hmmtok.io.text import read_map
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.start import JobOptions, start_runner
from hmmtok.recognise.adapt_plsa import adaptation_counts, own_transcripts
from hmmtok.recognise.decoding import DecodeOptions, Language
from hmmtok.train.supervised import SupervisedOptions, train_supervised

NON_NATIVE = ("george", "lucas", "nicolas", "yweweler")
DRAWS = {10: 5, 50: 2, 450: 1}  # for each number of utterances, how many disjoint sets are tried
HALF_SIZE = 50
RANKS = (4, 16, 32, 64)
SUBSETS = [",".join(names) for size in (1, 2, 3) for names in combinations(FACTORS, size)]
MODES = ("supervised", "unsupervised")
UNADAPTED, PLAIN, INTERPOLATED, PLSA = "unadapted", "re-estimated", "re-estimated, interpolated", "PLSA"

Systems = dict[str, PlsaOptions | None]
Results = dict[tuple[object, ...], dict[str, np.ndarray]]  # by table cell, then by speaker


def sheltered_paper() -> dict[str, object]:
    """The paper's settings, but keeping the states that a few utterances never visit. It had three hours."""
    return {**preset(adapt_plsa.command, "paper-plsa"), "keep_unvisited": True}


def main_systems(mode: str) -> Systems:
    return {
        UNADAPTED: None,
        PLAIN: PlsaOptions(method="reestimate", interpolate=1),
        INTERPOLATED: PlsaOptions(method="reestimate"),
        "PLSA as in the paper": PlsaOptions.pick(preset(adapt_plsa.command, "paper-plsa")),
        "The paper's, unvisited states kept": PlsaOptions.pick(sheltered_paper()),
        PLSA: PlsaOptions.pick(UNSUPERVISED_DEFAULTS if mode == "unsupervised" else {}),
    }


def grid_systems() -> Systems:
    paper = sheltered_paper()
    return {
        f"{update} {rank}": PlsaOptions.pick({**paper, "rank": rank, "update": update})
        for update, rank in product(SUBSETS, RANKS)
    }


def half_systems() -> Systems:
    return {
        **main_systems("supervised"),
        "PLSA, U by ratio at rank 16": PlsaOptions(rank=16, update="u", rebuild="ratio"),
    }


@dataclass
class Trial:
    """One speaker's model and data."""

    model: Model
    pool: Corpus
    test: Corpus
    text: Text
    language: Language
    runner: Runner
    factorisations: dict[int, Factorisation] = field(default_factory=dict)

    def balanced(self) -> list[str]:
        """The pool, shuffled so that no transcript comes round again before all the others have."""
        keys, seen, turn = self.pool.keys, Counter[tuple[str, ...]](), {}
        for key in (keys[index] for index in seeded(0, "pool").permutation(len(keys))):
            turn[key] = seen[tuple(self.text[key])]
            seen[tuple(self.text[key])] += 1
        return sorted(turn, key=turn.__getitem__)

    def errors(self, keys: list[str], mode: str, systems: Systems) -> Iterator[tuple[str, np.ndarray]]:
        corpus = self.pool.with_items(item for item in self.pool.items if item.key in keys)
        said = self.text
        if mode == "unsupervised":
            said = own_transcripts(self.model, corpus, self.language, DecodeOptions(), self.runner)
        stats = adaptation_counts(self.model, corpus, said, self.runner)
        local = Runner(self.runner.workspace, 1)  # these decodes take less time than a job takes to start
        for name, options in systems.items():
            model = adapt_weights(self.model, stats, self.factorisation(options), options) if options else self.model
            yield name, decoding_errors(model, self.test, self.text, local, self.language)

    def factorisation(self, options: PlsaOptions) -> Factorisation | None:
        if options.method != "plsa":
            return None
        if options.rank not in self.factorisations:
            self.factorisations[options.rank] = factorise(self.model, options.rank)
        return self.factorisations[options.rank]


def start_trial(data: Path, speaker: str, runner: Runner) -> Trial:
    text, speakers = read_tokens(data / "all" / "text"), read_map(data / "all" / "utt2spk")
    train, test = (list(read_map(data / name / "utt2spk")) for name in ("train", "test"))
    pool, test = ([key for key in keys if speakers[key] == speaker] for keys in (train, test))
    if not pool:
        pool, test = test[::2], test[1::2]
    others = [key for key in train if speakers[key] != speaker]
    if not (test and others):
        raise HmmtokError(f"{speaker}: needs test utterances, and other speakers to train on; change --speakers")

    def corpus(name: str, keys: set[str]) -> Corpus:
        matrices = (pair for pair in read_matrices(data / "all") if pair[0] in keys)
        return spool_corpus(matrices, runner.workspace.path / name, name, speakers, front_end_of(data / "all"))

    training, values = corpus("others", set(others)), preset(train_hmm.command, "digits-semi")
    pipeline = FeaturePipeline.for_corpus(training, PipelineOptions.pick(values))
    model = train_supervised(training, text, None, pipeline, SupervisedOptions.pick(values), 0, runner)
    language = Language(grammar=read_grammar(data / "grammar.txt"))
    return Trial(model, corpus("pool", set(pool)), corpus("test", set(test)), text, language, runner)


def measure(trial: Trial) -> Iterator[tuple[tuple[object, ...], np.ndarray]]:
    """Table cells and their errors. A cell comes once for each set of adaptation data."""
    keys = trial.balanced()
    for (size, draws), mode in product(DRAWS.items(), MODES):
        if size > max(len(keys), min(DRAWS)):
            continue
        systems = main_systems(mode) | grid_systems()
        for draw in range(min(draws, max(1, len(keys) // size))):
            for name, errors in trial.errors(keys[draw * size :][:size], mode, systems):
                yield (mode, size, name), errors
    words = sorted(trial.model.lexicon or ())
    for half in (set(words[: len(words) // 2]), set(words[len(words) // 2 :])):
        covered = np.array([[half.issuperset(trial.text[key])] for key in trial.test.keys])
        if chosen := [key for key in keys if half.issuperset(trial.text[key])][:HALF_SIZE]:
            for name, errors in trial.errors(chosen, "supervised", half_systems()):
                yield ("covered", name), errors * covered
                yield ("others", name), errors * ~covered


def print_tables(results: Results, speakers: list[str]) -> None:
    # Draws share their test utterances, so they are summed before the bootstrap.
    pooled = {cell: np.concatenate(list(parts.values())) for cell, parts in results.items()}
    bad = {cell: wrong(errors) for cell, errors in pooled.items()}
    sizes = [size for size in DRAWS if len(results.get(("supervised", size, PLSA), ())) == len(speakers)]
    for mode in MODES:
        rows = [
            [
                size,
                name,
                *(wer(results[mode, size, name][speaker]) for speaker in speakers),
                wer(pooled[mode, size, name]),
                f"{bad[mode, size, name].sum()}/{pooled[mode, size, name][:, WORDS].sum()}",
                *(cut_with_interval(bad[mode, size, base], bad[mode, size, name]) for base in (UNADAPTED, PLAIN)),
            ]
            for size, name in product(sizes, main_systems(mode))
        ]
        header = ["Utterances", "Weights", *speakers, "All", "Errors", "Cut from unadapted", "From re-estimated"]
        print_table(f"PLSA, {mode}: WER, and relative cuts with 95% intervals, in percent", header, rows)
    for mode in MODES:
        columns = list(product(sizes, RANKS))
        print_table(
            f"The paper's PLSA, unvisited states kept, {mode}: WER by adapted factors, and by utterances/rank",
            ["Factors", *(f"{size}/{rank}" for size, rank in columns)],
            ([update, *(wer(pooled[mode, size, f"{update} {rank}"]) for size, rank in columns)] for update in SUBSETS),
        )
    if ("covered", PLSA) in pooled:
        both = {name: bad["covered", name] + bad["others", name] for name in half_systems()}
        print_table(
            f"PLSA, supervised, on up to {HALF_SIZE} utterances of half the words: WER",
            ["Weights", "Covered words", "Others", "Errors", "Cut from unadapted"],
            (
                [
                    name,
                    *(wer(pooled[part, name]) for part in ("covered", "others")),
                    counts.sum(),
                    cut_with_interval(both[UNADAPTED], counts),
                ]
                for name, counts in both.items()
            ),
        )
    for key, base in (("unadapted", UNADAPTED), ("reestimated", PLAIN), ("interpolated", INTERPOLATED)):
        print(f"plsa_vs_{key} {cut(bad['supervised', sizes[0], base], bad['supervised', sizes[0], PLSA]):.1f}")
    for size in sizes:
        print(
            f"plsa_unsupervised_{size} {cut(bad['unsupervised', size, UNADAPTED], bad['unsupervised', size, PLSA]):.1f}"
        )


def tables(corpus: Path, exp: Path, speakers: str, nj: int | None, cmd: str) -> None:
    tested = sorted(set(read_map(corpus / "test" / "utt2spk").values()))
    chosen = list(dict.fromkeys(speakers.split())) or [name for name in tested if name in NON_NATIVE] or tested[:4]
    results: Results = defaultdict(dict)
    for number, speaker in enumerate(chosen, 1):
        logging.info("adapting to %s, with without%d.mdl", speaker, number)
        with start_runner(JobOptions(nj=nj, cmd=cmd), exp / "work") as runner:
            trial = start_trial(corpus, speaker, runner)
            save_model(exp / f"without{number}.mdl", trial.model)
            for cell, errors in measure(trial):
                results[cell][speaker] = results[cell].get(speaker, 0) + errors
    print_tables(results, chosen)


if __name__ == "__main__":
    parser = table_parser(__doc__)
    parser.add_argument("--speakers", default="", help="with spaces between them")
    run(tables, parser)
