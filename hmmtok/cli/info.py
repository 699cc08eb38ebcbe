"""hmmtok info"""

import click

from hmmtok.cli.base import Command, json_option, print_result
from hmmtok.report.describe import describe


@click.command("info", cls=Command)
@json_option
@click.argument("file")
def command(file: str, as_json: bool) -> None:
    """Say what a file or a folder holds, as `key value` lines. The first is its kind.

    FILE may be a model, statistics, n-grams, a classifier or a factorisation; a table of features or tokens, by its
    path or its rspecifier; a CTM or other timed labels; lattices; an ARPA file; search hits or topic scores; a
    recording, a folder of recordings or a data directory. --json adds lists, such as a model's units.

    \b
    Example:
      hmmtok info exp/final.mdl
      hmmtok info --json audio
    """
    print_result(describe(file), as_json)
