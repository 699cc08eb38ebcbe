"""slurm.pl's config file, which turns options such as `--mem 2G` into an sbatch command."""

import os
import re
import shlex
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.io.text import read_lines
from hmmtok.jobs.slurm import partitions

DEFAULT_PATH = "conf/slurm.conf"
ANY = "*"


@dataclass
class SlurmConfig:
    source: str
    command: str = ""
    rules: dict[tuple[str, str], str] = field(default_factory=dict)  # (option, value or ANY): shell text, with $0
    defaults: dict[str, str] = field(default_factory=dict)

    def sbatch_command(self, resources: Mapping[str, str]) -> list[str]:
        chosen = {**self.defaults, **resources}
        chosen.pop("max_jobs_run", None)
        used = set()
        for name, value in chosen.items():
            rule = (name, value) if (name, value) in self.rules else (name, ANY)
            if rule not in self.rules:
                raise HmmtokError(
                    f"--{name.replace('_', '-')} {value}: {self.source} does not describe it; "
                    f"drop it, or give a --config with a line `option {name}=* SBATCH-OPTIONS`"
                )
            used.add(rule)
        # In the file's order, since the last of sbatch's options wins.
        parts = [text.replace("$0", shlex.quote(chosen[rule[0]])) for rule, text in self.rules.items() if rule in used]
        return self._words(" ".join([self.command, *parts]))

    def _words(self, line: str) -> list[str]:
        """slurm.pl gives the line to a shell, so people write quotes, variables and arithmetic in it."""
        done = subprocess.run(["bash", "-c", f"printf '%s\\0' {line}"], capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode or not done.stdout.endswith(b"\0"):
            raise HmmtokError(f"{self.source}: `{line}` is not one shell command; check its quotes")
        return os.fsdecode(done.stdout).split("\0")[:-1]


def load_slurm_config(name: str) -> SlurmConfig:
    """The named file; with no name, conf/slurm.conf or else slurm.pl's defaults."""
    config = _read(Path(name or DEFAULT_PATH)) if name or os.path.exists(DEFAULT_PATH) else _default()
    config.rules.setdefault(("partition", ANY), "--partition=$0")
    return config


def _read(path: Path) -> SlurmConfig:
    config = SlurmConfig(str(path))
    for number, line in read_lines(path):
        line = line.partition("#")[0].strip()
        if found := re.fullmatch(r"command\s+(.+)", line):
            config.command = found[1]
        elif found := re.fullmatch(r"option\s+([^=\s]+)=(\S+)\s*(.*)", line):
            config.rules[found[1], found[2]] = found[3]
        elif found := re.match(r"default\s+([^=\s]+)=(\S+)", line):
            config.defaults.setdefault(found[1], found[2])
        elif line:
            raise HmmtokError(
                f"{path}:{number}: found {line!r}; write `command sbatch ...`, `option NAME=VALUE SBATCH-OPTIONS` "
                "or `default NAME=VALUE`"
            )
    if not config.command:
        raise HmmtokError(f"{path}: names no command; add a line such as `command sbatch --export=PATH`")
    return config


def _default() -> SlurmConfig:
    """slurm.pl asks for partitions named shared and gpu, which only some clusters have."""
    present = partitions()
    shared, gpu = (f"--partition={name}" if name in present else "" for name in ("shared", "gpu"))
    rules = {
        ("gpu", "0"): shared,
        ("gpu", ANY): f"{gpu} --gres=gpu:$0 --time=4:0:0",
        ("time", ANY): "--time=$0",
        ("mem", "0"): "",
        ("mem", ANY): "--mem-per-cpu=$0",
        ("num_threads", ANY): "--cpus-per-task=$0",
    }
    return SlurmConfig("the default config", "sbatch --export=PATH --ntasks-per-node=1", rules, {"gpu": "0"})
