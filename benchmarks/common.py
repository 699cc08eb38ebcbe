"""What the benchmarks share. Import it first: it keeps BLAS to one thread."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"

# A child's peak memory starts from its parent's, so commands are started by a small process in between.
METER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(status, used.ru_utime + used.ru_stime, time.perf_counter() - start, peak / 1e6)
"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def cost_of(command: Sequence[object], folder: Path | None = None) -> Cost:
    metered = [sys.executable, "-c", METER, *map(str, command)]
    done = subprocess.run(metered, cwd=folder, capture_output=True, text=True, check=True)
    status, *cost = map(float, done.stdout.split())
    if status:
        sys.exit(done.stderr)
    return Cost(*cost)


def best_rates(
    contenders: Mapping[str, tuple[float, Callable[[], object]]],
    repeats: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, float]:
    """Each contender's amount of work over its best time. They take turns, so that a slow spell hits them all."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(repeats):
        for name, (_, run) in contenders.items():
            start = clock()
            run()
            best[name] = min(best[name], clock() - start)
    return {name: contenders[name][0] / seconds for name, seconds in best.items()}


def print_table(title: str, rates: Mapping[str, float], reference: str, unit: str) -> None:
    print(f"\n{title:<52} {unit:>12}  ratio")
    for name, rate in rates.items():
        print(f"{name:<52} {rate:>12,.0f} {rate / rates[reference]:>6.3f}", flush=True)
