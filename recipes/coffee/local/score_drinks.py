#!/usr/bin/env python3
"""Which drinks' names find-terms found. The orders have no word times, so a term is judged by the orders that hold it.

A drink's term is the one with the best F-score for its orders. It counts as the name if most of the drink's orders
hold it, and most of those that hold it are the drink's.
"""

from pathlib import Path

from hmmtok.cli.preparation import argument_parser, run
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.text import read_map

TOP = 100


def score(corpus: Path, data: Path, prefix: str) -> None:
    labels, holders = read_map(corpus / "labels"), {}
    for key, spans in read_ctm(data / "terms.ctm").items():
        for span in spans if key in labels else []:
            holders.setdefault(int(span.label.removeprefix("t")), set()).add(key)
    ranks = []
    print(f"{'Drink':<16} {'Rank':>5} {'Precision':>10} {'Recall':>7}")
    for drink in sorted(set(labels.values())):
        orders = {key for key in labels if labels[key] == drink}
        rank = max(sorted(holders), key=lambda rank: len(orders & holders[rank]) / (len(orders) + len(holders[rank])))
        precision, recall = (100 * len(orders & holders[rank]) / len(own) for own in (holders[rank], orders))
        print(f"{drink:<16} {rank:>5} {precision:>10.1f} {recall:>7.1f}")
        ranks += [rank] * (min(precision, recall) > 50)
    print(f"{prefix}drinks_found {len(ranks)}")
    print(f"{prefix}drinks_in_top_{TOP} {sum(rank <= TOP for rank in ranks)}")


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--prefix", default="", help="of the figures' names")
    run(score, parser)
