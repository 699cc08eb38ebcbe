"""Speed, as ratios to a baseline in the same run: the last release, a matrix product, or another tool.

CORPORA holds mboshi and an4. WORK-DIR keeps the inputs, which take some minutes to make, for the next run.
"""

import common  # noqa: F401  # isort: skip

import argparse
from pathlib import Path

import commands
import in_process
from workloads import Workloads

RELEASE = "ab4e8ca"
PARTS = {
    "units": commands.decode_units,
    "unigram": commands.decode_unigram,
    "bigram": commands.decode_bigram,
    "align": commands.align,
    "discover": commands.discover,
    "threads": commands.threads,
    "gil": commands.gil,
    "start": commands.start_up,
    "pocketsphinx": commands.pocketsphinx,
    "kernels": in_process.main,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", metavar="CORPORA", type=Path)
    parser.add_argument("work", metavar="WORK-DIR", type=Path)
    parser.add_argument("parts", metavar="PART", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--baseline", default=RELEASE, metavar="REVISION", help="in git; by default the last release")
    given = parser.parse_args()
    if unknown := [part for part in given.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}")
    given.work.mkdir(parents=True, exist_ok=True)
    inputs = Workloads(given.corpora.resolve(), given.work.resolve(), given.baseline)
    for part in given.parts or PARTS:
        PARTS[part](inputs)


if __name__ == "__main__":
    main()
