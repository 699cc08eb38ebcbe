#!/usr/bin/env python3
"""Word accuracy by size of map and by cap on repeats, beside supervised models of the same examples.

CORPUS-DIR holds the data directories train and test, with features; DATA-DIR is for the models and lexicons. Each
speaker who is in both gets maps of their own training audio, and their first three examples of each word are labelled.
The hundreds of commands run in this one process, as starting Python would cost more than they do.
"""

import logging
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from hmmtok.cli.main import main
from hmmtok.cli.preparation import argument_parser, run, write_pairs
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.text import read_map

MAPS = {"6x4": "3x3", "9x6": "2x2", "18x12": "1x1"}  # and each state's Gaussians: all are cuts of an 18x12 map
CAPS = range(1, 6)
HEADLINE = "18x12", 5  # the cap was chosen on held-out training takes
SUPERVISED = "supervised", 0
EXAMPLES = 3
BEAM = 1000  # so that no error comes from pruning


def hmmtok(log: Path, *args: object) -> None:
    with log.open("a") as stream, redirect_stderr(stream):
        try:
            main([str(arg) for arg in args])
        except SystemExit as stop:
            if stop.code:
                raise HmmtokError(f"hmmtok {args[0]} failed; the end of {log} says why") from None


class DataSet:
    def __init__(self, folder: Path) -> None:
        self.features, self.speakers = read_map(folder / "feats.scp"), read_map(folder / "utt2spk")
        self.words = {key: words[0] for key, words in read_tokens(folder / "text").items() if len(words) == 1}

    def keys_of(self, speaker: str) -> list[str]:
        return sorted(key for key in self.features if self.speakers.get(key) == speaker)

    def examples_of(self, speaker: str, most: int | None = None) -> list[str]:
        """Their utterances of one word: the first `most` of each word."""
        by_word: dict[str, list[str]] = {}
        for key in filter(self.words.__contains__, self.keys_of(speaker)):
            by_word.setdefault(self.words[key], []).append(key)
        return sorted(key for keys in by_word.values() for key in keys[:most])

    def write(self, folder: Path, keys: Sequence[str], labelled: bool = False) -> Path:
        write_pairs(folder / "feats.scp", ((key, self.features[key]) for key in keys))
        if labelled:
            write_pairs(folder / "text", ((key, self.words[key]) for key in keys))
        return folder


def count_correct(
    train: DataSet, test: DataSet, speaker: str, exp: Path, jobs: list[str]
) -> dict[tuple[str, int], int]:
    """For each (map, cap). An utterance that the decoder skips is wrong."""
    labelled, tested = train.examples_of(speaker, EXAMPLES), test.examples_of(speaker)
    audio, examples = train.write(exp / "audio", train.keys_of(speaker)), train.write(exp / "examples", labelled, True)
    unseen, text, grammar, log = test.write(exp / "test", tested), examples / "text", exp / "grammar.txt", exp / "log"
    grammar.write_text("".join(f"0 1 {word}\n" for word in sorted({train.words[key] for key in labelled})) + "1\n")
    log.write_text("")

    def recognised(model: Path, output: Path, *options: str) -> int:
        hmmtok(log, "decode", f"--beam={BEAM}", f"--grammar={grammar}", *options, model, unseen, output)
        return sum(words == [test.words[key]] for key, words in read_tokens(output).items())

    hmmtok(log, "train-hmm", "--supervised", "--config=digits-som-supervised", examples, text, exp / "words.mdl")
    correct = {SUPERVISED: recognised(exp / "words.mdl", exp / "words.txt")}
    for shape, block in MAPS.items():
        model, sizes = exp / shape / "som.mdl", [f"--map-shape={shape}", f"--state-shape={block}"]
        hmmtok(log, "train-som", "--config=digits-som", *sizes, *jobs, audio, model)
        for cap in CAPS:
            lexicon = exp / shape / f"lexicon{cap}.txt"
            hmmtok(log, "make-lexicon", f"--max-repeats={cap}", model, examples, text, lexicon)
            correct[shape, cap] = recognised(model, exp / shape / f"test{cap}.txt", f"--lexicon={lexicon}")
    return correct


def print_table(corpus: Path, data: Path, nj: str | None, cmd: str | None) -> None:
    train, test = DataSet(corpus / "train"), DataSet(corpus / "test")
    jobs = [f"--{name}={value}" for name, value in (("nj", nj), ("cmd", cmd)) if value]
    in_both = sorted(set(train.speakers.values()) & set(test.speakers.values()))
    speakers = [speaker for speaker in in_both if train.examples_of(speaker) and test.examples_of(speaker)]
    if not speakers:
        print("no speaker has single words in both train and test, so there is no table of maps", file=sys.stderr)
        return
    correct: Counter[tuple[str, int]] = Counter()
    for number, speaker in enumerate(speakers, 1):
        print(f"maps of speaker {number} of {len(speakers)}: {speaker}", file=sys.stderr)
        correct.update(count_correct(train, test, speaker, data / f"speaker{number}", jobs))
    total = sum(len(test.examples_of(speaker)) for speaker in speakers)
    print(f"# Accuracy on {total} words of {len(speakers)} speakers, from {EXAMPLES} labelled examples of each word")
    print("# map  " + "".join(f"   cap {cap}" for cap in CAPS))
    for shape in MAPS:
        print(f"# {shape:5}" + "".join(f"{100 * correct[shape, cap] / total:8.2f}" for cap in CAPS))
    print(f"som_accuracy {100 * correct[HEADLINE] / total:.2f}")
    print(f"som_supervised_accuracy {100 * correct[SUPERVISED] / total:.2f}")


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--nj", help="for train-som")
    parser.add_argument("--cmd", help="for train-som")
    logging.getLogger("hmmtok").propagate = False  # the commands write to each speaker's log
    run(print_table, parser)
