"""Run many hmmtok commands in this process. recipe.sh's in_one_process sends them, and gives the log's name.

On standard input, each command is its number of arguments and then the arguments, all ended by NUL.
"""

import os
import shlex
import sys
from contextlib import redirect_stderr
from pathlib import Path

from hmmtok.cli.main import main


def run_commands(log: Path) -> None:
    fields = iter(os.fsdecode(sys.stdin.buffer.read()).split("\0")[:-1])
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w", buffering=1, errors="backslashreplace") as stream, redirect_stderr(stream):
        for count in fields:
            arguments = [next(fields) for _ in range(int(count))]
            print("# hmmtok", shlex.join(arguments), file=stream)
            try:
                main(arguments)
            except SystemExit as stop:
                if stop.code:
                    sys.exit(f"{log.read_text().splitlines()[-1]}\nhmmtok {arguments[0]} failed; see {log}")


if __name__ == "__main__":
    run_commands(Path(sys.argv[1]))
