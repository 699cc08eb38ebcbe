"""The entry point. A command's module is imported only when that command is called."""

import atexit
import errno
import gc
import importlib
import os
import signal
import sys
from typing import NoReturn

import click

from hmmtok import __version__
from hmmtok.errors import HmmtokError

SECTIONS = {
    "All in one": {
        "discover": "Learn speech units from a folder of recordings",
        "tokenize": "Turn new recordings into unit strings",
        "align-text": "Find word and phone times, from transcripts as you have them",
    },
    "Data": {
        "make-data": "List a folder of recordings as a data directory",
        "compute-feats": "Compute MFCCs or filter banks",
        "copy-feats": "Convert features between ark, scp, text and HTK",
    },
    "Training": {
        "segment": "Find boundaries at spectral changes",
        "cluster-sgmm": "Cluster segments into first tokens",
        "train-hmm": "Train HMMs by self-training, or on transcripts",
        "train-dphmm": "Find units and their number with a Dirichlet process",
        "train-som": "Find units on a self-organizing map",
        "train-gmm": "Fit one GMM to all frames, as a baseline for search",
    },
    "Recognition": {
        "decode": "Recognise units or words",
        "align": "Find the times of given words or units",
        "make-lexicon": "Spell words in discovered units, from spoken examples",
        "adapt-plsa": "Adapt mixture weights to a new speaker",
        "adapt-silence": "Adapt to a new background, and decode again",
    },
    "Tasks": {
        "extract-ngrams": "Count n-grams in strings or lattices",
        "classify": "Train, apply or cross-validate a topic classifier",
        "index": "Prepare an archive for fast search",
        "search": "Find spoken terms by example",
        "find-terms": "Find the words and phrases that recur",
        "score": "Score units, words, topics, search hits or terms",
    },
    "Looking and sharing": {
        "report": "Make an HTML page to see and hear the units",
        "export": "Write TextGrids, ELAN or HTK labels, alignments or JSON Lines",
        "info": "Say what a file holds",
    },
    "Parts of a pass": {
        "acc-stats": "Collect Baum-Welch statistics from one shard",
        "sum-stats": "Add statistics",
        "update": "Make the next model from statistics",
        "run-jobs": "Run JOB=1:N locally or as a Slurm array",
    },
}
COMMANDS = [name for section in SECTIONS.values() for name in section]


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module("hmmtok.cli." + cmd_name.replace("-", "_")).command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), summary) for name, summary in commands.items()])


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="hmmtok")
def cli() -> None:
    """Learn a speech tokenizer from untranscribed audio, and put it to work.

    Start with `hmmtok discover AUDIO OUT-DIR`. `hmmtok COMMAND --help` gives a command's options and an example.
    """


def fail(message: str, status: int = 1) -> NoReturn:
    click.echo("hmmtok: ERROR: " + " ".join(map(str.strip, message.splitlines())), err=True)
    sys.exit(status)


def describe_os_error(error: OSError) -> str:
    fixes = {
        errno.ENOSPC: "free some space and run the same command again",
        errno.EDQUOT: "free some space and run the same command again",
        errno.EFBIG: "raise the file size limit and run the same command again",
        errno.EACCES: "check its permissions",
    }
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}; {fixes.get(error.errno or 0, 'check the path')}"


def main(args: list[str] | None = None) -> None:
    # hmmtok runs its own threads; a BLAS pool under each of them would oversubscribe the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The objects that are made in bulk hold no cycles, and looking for some would take a sixth of the time.
    gc.set_threshold(100_000, 50, 50)
    atexit.register(gc.freeze)  # nor is the last search, through every module, of any use
    # A thread that leaves a kernel would wait up to 5 ms for the GIL, which is longer than most kernels take.
    sys.setswitchinterval(0.0002)
    # Unwinding on SIGTERM, which schedulers send first, removes unfinished outputs and stops jobs.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        status = cli.main(args, prog_name="hmmtok", standalone_mode=False)
    except click.UsageError as error:
        message = error.format_message()
        if "Usage:" in message:  # no arguments at all: the message is the help page
            click.echo(message, err=True)
            sys.exit(2)
        message += "" if message.endswith((".", "?", "?)")) else "."
        fail(f"{message} See `{error.ctx.command_path if error.ctx else 'hmmtok'} --help`.", 2)
    except (HmmtokError, click.ClickException) as error:
        fail(str(error))
    except (click.Abort, KeyboardInterrupt):
        fail("interrupted", 130)
    except MemoryError:
        fail("out of memory; check the inputs' sizes, or use fewer jobs (--nj), a narrower --beam or a smaller model")
    except OSError as error:
        fail(describe_os_error(error))
    sys.exit(status if isinstance(status, int) else 0)
