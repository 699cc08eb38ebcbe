"""What scripts that prepare a corpus share, as those in recipes/*/local do. It is not a command."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from hmmtok.cli.main import describe_os_error
from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Span, write_ctm
from hmmtok.io.streams import open_text_output


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", metavar="CORPUS-DIR", type=Path)
    parser.add_argument("data", metavar="DATA-DIR", type=Path)
    return parser


def run(prepare: Callable[..., None], parser: argparse.ArgumentParser) -> None:
    """Call `prepare` with the parsed arguments. Bad input ends in one line, as in hmmtok's commands."""
    args = parser.parse_args()
    logging.addLevelName(logging.INFO, "LOG")
    logging.basicConfig(level=logging.INFO, format=f"%(levelname)s ({parser.prog}) %(message)s")
    try:
        if not args.corpus.is_dir():
            raise HmmtokError(f"{args.corpus}: no such folder; give the corpus's top folder")
        prepare(**vars(args))
    except HmmtokError as error:
        sys.exit(f"{parser.prog}: ERROR: {error}")
    except OSError as error:
        sys.exit(f"{parser.prog}: ERROR: {describe_os_error(error)}")


def required(corpus: Path, part: str) -> Path:
    if not (corpus / part).exists():
        raise HmmtokError(f"{corpus}: has no {part}; give the top folder of the right corpus")
    return corpus / part


def write_pairs(path: Path, pairs: Iterable[tuple[str, str]]) -> None:
    with open_text_output(path) as stream:
        stream.writelines(f"{key} {value}".rstrip() + "\n" for key, value in sorted(pairs))


def write_spans(path: Path, spans: Mapping[str, Sequence[Span]]) -> None:
    with write_ctm(path) as write:
        for key in sorted(spans):
            write(key, spans[key])
