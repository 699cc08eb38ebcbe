"""The options of Kaldi's run.pl and slurm.pl, which stand before the log, on either side of JOB=1:N."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hmmtok.errors import HmmtokError

JOB_RANGE = re.compile(r"(\w+)=([0-9]+)(?::([0-9]+))?")
PICKS = ("all", "failed", "incomplete")
# Every other option takes one value. The long ones are hmmtok's own.
VALUE_COUNTS = {"-V": 0, "-pe": 2, "-h": 0, "--help": 0, "--kaldi": 0, "--slurm": 0, "--verbose": 0}


class Setting(NamedTuple):
    flag: str
    values: tuple[str, ...]


def split_options(arguments: Sequence[str]) -> tuple[list[Setting], list[str]]:
    """The options, and `[JOB=1:N] LOG COMMAND...`."""
    settings: list[Setting] = []
    jobs: list[str] = []
    rest = list(arguments)
    while rest and (rest[0].startswith("-") or (not jobs and JOB_RANGE.fullmatch(rest[0]))):
        word = rest.pop(0)
        if word == "--":
            break
        if not word.startswith("-"):
            jobs.append(word)
        elif word.startswith("--") and "=" in word:
            flag, _, value = word.partition("=")
            settings.append(Setting(flag, (value,)))
        else:
            count = VALUE_COUNTS.get(word.lower() if word.startswith("--") else word, 1)
            settings.append(Setting(word, tuple(rest[:count])))
            del rest[:count]
    return settings, jobs + rest


def asks_for_kaldi(arguments: Sequence[str]) -> bool:
    """Whether run-jobs's options include --kaldi."""
    given = [values for flag, values in split_options(arguments)[0] if flag == "--kaldi"]
    return bool(given) and all(value.lower() in ("true", "t", "yes", "y", "on", "1") for value in given[-1])


@dataclass
class KaldiOptions:
    resources: dict[str, str] = field(default_factory=dict)  # by their names in slurm.conf, such as num_threads
    for_sbatch: list[str] = field(default_factory=list)  # those with one dash, which slurm.pl passes on
    config: str = ""
    pick: str = "all"
    max_jobs_run: int | None = None

    @classmethod
    def of(cls, settings: Sequence[Setting]) -> "KaldiOptions":
        options = cls()
        for flag, values in settings:
            if flag in ("-V", "-sync"):  # Grid Engine's ways to keep the environment and to wait
                continue
            if not values or values[0].startswith(("--", "JOB=")):
                raise HmmtokError(f"{flag} has no value; write {flag} VALUE")
            name = {"-tc": "--max-jobs-run", "-pe": "--num-threads"}.get(flag, flag)
            if name.startswith("--"):
                options._set(name[2:].replace("-", "_"), values[-1], " ".join([flag, *values]))
            else:
                options.for_sbatch += [flag, *values]
        return options

    def _set(self, name: str, value: str, given: str) -> None:
        if name in ("max_jobs_run", "num_threads") and not re.fullmatch(r"0*[1-9][0-9]{0,8}", value):
            raise HmmtokError(f"{given}: give a whole number, of at least 1")
        if name == "max_jobs_run":  # a script may add its own limit to the user's
            self.max_jobs_run = min(int(value), self.max_jobs_run or int(value))
        elif name == "config":
            self.config = value
        elif name != "pick":
            self.resources[name] = value
        elif value in PICKS:
            self.pick = value
        else:
            raise HmmtokError(f"{given}: choose one of {', '.join(PICKS)}")

    @property
    def uses_gpus(self) -> bool:
        return self.resources.get("gpu", "0") not in ("", "0")
