#!/usr/bin/env python3
"""Print the tables of the hypotheses that plsa.sh wrote."""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from plsa_sets import DRAWS, HALF_SIZE

from hmmtok.cli.preparation import run
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.text import read_map
from hmmtok.score.cuts import cut, cut_interval
from hmmtok.score.wer import utterance_errors

MODES = ("supervised", "unsupervised")
SYSTEMS = {
    "unadapted": "unadapted",
    "reestimated": "re-estimated",
    "interpolated": "re-estimated, interpolated",
    "paper": "PLSA as in the paper",
    "kept": "The paper's, unvisited states kept",
    "plsa": "PLSA",
}
HALF_SYSTEMS = {**SYSTEMS, "ratio": "PLSA, U by ratio at rank 16"}
UPDATES = ("u", "sigma", "v", "u,sigma", "u,v", "sigma,v", "u,sigma,v")
RANKS = (4, 16, 32, 64)

# By table cell, then by speaker: each test utterance's words and errors, as two rows.
Results = dict[tuple[object, ...], dict[str, np.ndarray]]


def read_results(exp: Path, speakers: dict[str, str]) -> Results:
    """Draws share their test utterances, so they are summed before the bootstrap."""
    results: Results = defaultdict(lambda: defaultdict(int))
    for name, speaker in speakers.items():
        text = read_tokens(exp / name / "test/text")
        for folder in (folder for mode in MODES for folder in (exp / name / mode).iterdir()):
            size = folder.name.partition("-")[0]
            if size == "half":
                words = set((exp / name / "sets" / folder.name / "words").read_text("utf-8").split())
                covered = np.array([words.issuperset(said) for said in text.values()])
                cells = {("covered",): covered, ("others",): ~covered}
            else:
                cells = {(folder.parent.name, int(size)): 1}
            for path in [exp / name / "unadapted.txt", *folder.glob("*.txt")]:
                errors = utterance_errors(text, read_tokens(path)).values()
                counts = np.array([(one.words, one.total) for one in errors]).T
                for cell, wanted in cells.items():
                    results[(*cell, path.stem)][speaker] += counts * wanted
    return results


def wer(counts: np.ndarray) -> float:
    return float(100 * counts[1].sum() / max(counts[0].sum(), 1))


def cut_cell(before: np.ndarray, after: np.ndarray) -> str:
    if not before.any() or before is after:
        return "-"
    return f"{round(cut(before, after))} {[round(end) for end in cut_interval(before, after)] or ''}".strip()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, lined up."""
    cells = [header, *([f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"{title}\n")
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
    print()


def print_tables(corpus: Path) -> None:
    folders = read_map(corpus / "speakers")
    results, speakers = read_results(corpus, folders), list(folders.values())
    pooled = {cell: np.hstack(list(parts.values())) for cell, parts in results.items()}
    bad = {cell: counts[1] for cell, counts in pooled.items()}
    sizes = [size for size in DRAWS if len(results.get(("supervised", size, "plsa"), ())) == len(speakers)]
    for mode in MODES:
        rows = [
            [
                size,
                title,
                *(wer(results[mode, size, name][speaker]) for speaker in speakers),
                wer(pooled[mode, size, name]),
                f"{bad[mode, size, name].sum()}/{pooled[mode, size, name][0].sum()}",
                *(cut_cell(bad[mode, size, base], bad[mode, size, name]) for base in ("unadapted", "reestimated")),
            ]
            for size, (name, title) in product(sizes, SYSTEMS.items())
        ]
        header = ["Utterances", "Weights", *speakers, "All", "Errors", "Cut from unadapted", "From re-estimated"]
        print_table(f"PLSA, {mode}: WER, and relative cuts with 95% intervals, in percent", header, rows)
    for mode in (mode for mode in MODES if (mode, sizes[0], f"{UPDATES[0]}-{RANKS[0]}") in pooled):
        columns = list(product(sizes, RANKS))
        print_table(
            f"The paper's PLSA, unvisited states kept, {mode}: WER by adapted factors, and by utterances/rank",
            ["Factors", *(f"{size}/{rank}" for size, rank in columns)],
            ([update, *(wer(pooled[mode, size, f"{update}-{rank}"]) for size, rank in columns)] for update in UPDATES),
        )
    if ("covered", "plsa") in pooled:
        both = {name: bad["covered", name] + bad["others", name] for name in HALF_SYSTEMS}
        print_table(
            f"PLSA, supervised, on up to {HALF_SIZE} utterances of half the words: WER",
            ["Weights", "Covered words", "Others", "Errors", "Cut from unadapted"],
            (
                [
                    title,
                    *(wer(pooled[part, name]) for part in ("covered", "others")),
                    both[name].sum(),
                    cut_cell(both["unadapted"], both[name]),
                ]
                for name, title in HALF_SYSTEMS.items()
            ),
        )
    for base in ("unadapted", "reestimated", "interpolated"):
        print(f"plsa_vs_{base} {cut(bad['supervised', sizes[0], base], bad['supervised', sizes[0], 'plsa']):.1f}")
    for size in sizes:
        before, after = (bad["unsupervised", size, name] for name in ("unadapted", "plsa"))
        print(f"plsa_unsupervised_{size} {cut(before, after):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", metavar="EXP-DIR", type=Path)
    run(print_tables, parser)
