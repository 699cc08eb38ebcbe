"""Whole commands, from the start of Python to the last file written."""

import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import peers
from common import Cost, best_rates, cost_of
from workloads import Workloads

from hmmtok.io.kaldi.tables import read_matrices, read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.score.wer import score_wer

REPEATS = 3
MANY_CORES = 32
WORD_SEARCH = ("--lm-weight=14", "--beam=200")  # as the AN4 recipe chooses them
NOW, RELEASE = "now", "baseline"

Command = Sequence[object]


def compare(title: str, commands: Mapping[str, Command], folder: Path, repeats: int = REPEATS) -> dict[str, Cost]:
    """Each one's least cost. They take turns, so that a slow spell hits them all."""
    runs = [[cost_of(command, folder) for command in commands.values()] for _ in range(repeats)]
    costs = {name: Cost(*own) for name, own in zip(commands, np.min(runs, axis=0), strict=True)}
    print(f"\n{title}")
    for name, cost in costs.items():
        print(f"  {name:<34} {cost.cpu:7.2f} CPU s {cost.wall:7.2f} s {cost.megabytes:6.0f} MB", flush=True)
    return costs


def beside_release(inputs: Workloads, *args: object) -> dict[str, Command]:
    """On one core. {} in an argument is the version's name."""
    programs = {RELEASE: inputs.release, NOW: inputs.current}
    return {name: [*own, *(str(arg).format(name) for arg in args), "--nj=1"] for name, own in programs.items()}


def count_frames(feats: Path) -> int:
    return sum(len(matrix) for _, matrix in read_matrices(feats))


def label_frames(ctm: Path) -> np.ndarray:
    spans = [span for own in read_ctm(ctm).values() for span in own]
    return np.repeat([span.label for span in spans], [round(100 * (span.end - span.start)) for span in spans])


def decode_units(inputs: Workloads) -> None:
    commands = beside_release(inputs, "decode", inputs.model_w, inputs.seven_hours, "{}.txt")
    costs = compare("decode, workload W, seven hours", commands, inputs.work)
    gemm, frames = best_rates({"": peers.gemm()}, 3 * REPEATS)[""], count_frames(inputs.seven_hours)
    for name, cost in costs.items():
        print(f"  {name}: {frames / cost.cpu / gemm:.2f} times the GEMM rate of {gemm:,.0f} frames a second")
    for exact in ("true", "false"):
        options = f"--exact={exact}", f"--ctm={exact}.ctm"
        inputs.call(*inputs.current, "decode", *options, inputs.model_w, inputs.mboshi, "now.txt")
    same = label_frames(inputs.work / "true.ctm") == label_frames(inputs.work / "false.ctm")
    print(f"  frames labelled as by --exact: {100 * same.mean():.2f}%")


def print_wer(inputs: Workloads, name: str, cpu: float) -> None:
    test = inputs.an4 / "test"
    wer = score_wer(read_tokens(test / "text"), read_tokens(inputs.work / f"{name}.txt"))["wer"]
    print(f"  {name}: WER {wer:.2f}, at {count_frames(test) / 100 / cpu:.0f} times real time")


def word_commands(inputs: Workloads, lm: Path) -> dict[str, Command]:
    language = f"--lexicon={inputs.lexicon}", f"--lm={lm}"
    return beside_release(inputs, "decode", *language, *WORD_SEARCH, inputs.triphones, inputs.an4 / "test", "{}.txt")


def decode_unigram(inputs: Workloads) -> None:
    costs = compare("decode, AN4's test set, 20,000 words", word_commands(inputs, inputs.unigram), inputs.work, 1)
    for name, cost in costs.items():
        print_wer(inputs, name, cost.cpu)
    print(f"  {costs[RELEASE].cpu / costs[NOW].cpu:.1f} times as fast")


def decode_bigram(inputs: Workloads) -> None:
    """The release is left out: it takes minutes and gigabytes."""
    command = {NOW: word_commands(inputs, inputs.bigram)[NOW]}
    print_wer(inputs, NOW, compare("decode, the same with a million bigrams", command, inputs.work, 1)[NOW].cpu)


def align(inputs: Workloads) -> None:
    commands = beside_release(
        inputs, "align", inputs.triphones, inputs.an4 / "train", inputs.an4 / "train/text", "{}.ctm"
    )
    commands["now, --strict"] = [*commands[NOW], "--strict"]
    costs = compare("align, AN4's training set", commands, inputs.work, 2 * REPEATS)
    for name in list(costs)[1:]:
        print(f"  {name}: {costs[RELEASE].cpu / costs[name].cpu:.2f} times as fast")


def discover(inputs: Workloads) -> None:
    commands = beside_release(inputs, "discover", inputs.corpora / "mboshi", "units-{}")
    costs, hours = compare("discover, Mboshi", commands, inputs.work, 1), count_frames(inputs.mboshi) / 360_000
    for name, cost in costs.items():
        print(f"  {name}: {cost.cpu / 60 / hours:.2f} CPU minutes an hour")


def parallel_tasks(inputs: Workloads) -> dict[str, Command]:
    """{} in an argument is the run's name."""
    inputs.call(*inputs.current, "decode", inputs.model_w, inputs.seven_hours, "strings.txt")
    return {
        "decode": ["decode", inputs.model_w, inputs.seven_hours, "{}.txt"],
        "acc-stats": ["acc-stats", inputs.model_w, inputs.seven_hours, "strings.txt", "{}.acc"],
        "discover": ["discover", inputs.corpora / "mboshi", "units-{}"],
    }


def threads(inputs: Workloads) -> None:
    """Two processes at once show what the machine itself gains from its second core."""
    print("\nTwo threads over one")
    for title, args in parallel_tasks(inputs).items():

        def run(name: str, jobs: int = 1, args: Command = args) -> Cost:
            return cost_of([*inputs.current, *(str(arg).format(name) for arg in args), f"--nj={jobs}"], inputs.work)

        def run_two() -> None:
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(run, "ab"))

        contenders = {"one": (1, lambda: run("a")), "threads": (1, lambda: run("a", 2)), "processes": (2, run_two)}
        rates = best_rates(contenders, 1 if title == "discover" else REPEATS, time.perf_counter)
        gain, most = rates["threads"] / rates["one"], rates["processes"] / rates["one"]
        print(f"  {title}: threads {gain:.2f}, processes {most:.2f}, ratio {gain / most:.2f}", flush=True)


def count_samples(inputs: Workloads, args: Command, *options: str) -> tuple[int, int]:
    """py-spy's samples of a run on one thread: outside the tasks that threads would share, and inside them."""
    spy = Path(sys.executable).with_name("py-spy"), "record", "--rate=200", "--format=raw", "--output=samples", *options
    *environment, python, option, module = inputs.current
    command = python, option, module, *(str(arg).format("a") for arg in args), "--nj=1"
    (inputs.work / "samples").unlink(missing_ok=True)
    # py-spy's status is unreliable once its child has ended, so its file is what tells of success.
    subprocess.run([*environment, *map(str, spy), "--", *command], cwd=inputs.work, capture_output=True, check=False)
    counts = [0, 0]
    for line in (inputs.work / "samples").read_text().splitlines():
        stack, count = line.rsplit(" ", 1)
        counts["do (hmmtok/jobs/runner.py" in stack] += int(count)
    return counts[0], counts[1]


def gil(inputs: Workloads) -> None:
    """Serial is all that runs outside the tasks, and what holds the GIL inside them. Amdahl's law gives the gain."""
    print("\nShares of the time on one thread")
    for title, args in parallel_tasks(inputs).items():
        (outside, inside), held = count_samples(inputs, args), count_samples(inputs, args, "--gil")
        under_gil, serial = sum(held) / (outside + inside), (outside + held[1]) / (outside + inside)
        gains = (1 / (share + (1 - share) / MANY_CORES) for share in (under_gil, serial))
        print(
            "  {}: under the GIL {:.0%}, serial {:.0%}; on {} cores they allow gains of {:.1f} and {:.1f}".format(
                title, under_gil, serial, MANY_CORES, *gains
            ),
            flush=True,
        )


def start_up(inputs: Workloads) -> None:
    commands = beside_release(inputs, "tokenize", inputs.model_w, inputs.clip, "clip-{}")
    commands["import"] = ["env", "OPENBLAS_NUM_THREADS=1", sys.executable, "-c", "import numpy, soundfile"]
    costs = compare("tokenize, one clip of three seconds", commands, inputs.work, 10 * REPEATS)
    for name in (RELEASE, NOW):
        print(f"  {name}: {costs[name].cpu / costs['import'].cpu:.2f} times importing numpy and soundfile")


def pocketsphinx(inputs: Workloads) -> None:
    """With its own acoustic model of general English, and from audio. So its errors are not ours to compare with."""
    peer = sys.executable, Path(__file__).with_name("sphinx_peer.py"), inputs.lexicon
    for name, lm in (("sphinx-unigram", inputs.unigram), ("sphinx-bigram", inputs.bigram)):
        command = {name: [*peer, inputs.an4 / "test", f"{name}.txt", lm]}
        print_wer(inputs, name, compare("pocketsphinx, AN4's test set", command, inputs.work, 1)[name].cpu)
    command = {"sphinx-align": [*peer, inputs.an4 / "train", "sphinx-align.txt"]}
    compare("pocketsphinx, aligning AN4's training set", command, inputs.work, 1)
