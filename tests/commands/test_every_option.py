"""Every option of every command changes something, or is said to have no effect. option_trials.py has the trials."""

import hashlib
import logging
import os
import re
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import click
import numpy as np
import pytest
import soundfile
from commands.option_trials import EVERY_COMMAND, TRIALS
from synthesize import write_corpus

from hmmtok.cli.main import COMMANDS, main
from hmmtok.cli.main import cli as top
from hmmtok.hmm.model import Model
from hmmtok.hmm.search import Search
from hmmtok.jobs.runner import Runner

PREPARATION = """
    make-data audio data
    compute-feats data
    copy-feats data ark:foreign
    make-data clean-audio clean
    compute-feats clean
    segment data bounds
    segment --landmarks data landmarks
    cluster-sgmm --cmn=speaker --num-units=8 data bounds sgmm.mdl sgmm.txt
    train-hmm --cmn=speaker --num-rounds=1 --frames-per-gauss=3 clean sgmm.txt units.mdl
    train-hmm --num-rounds=1 --lm-order=3 clean sgmm.txt trigram.mdl
    train-hmm --cmn=speaker --supervised --num-iters=3 --num-gauss=1 --lexicon=lexicon.txt clean text words.mdl
    train-hmm --cmn=speaker --supervised --num-iters=3 --lexicon=lexicon.txt --emissions=semi-continuous \
        --codebook-size=8 clean text semi.mdl
    adapt-plsa --rank=4 --seed=5 --factors-out=semi.plsa semi.mdl data adapted.mdl
    acc-stats words.mdl data text stats
    acc-stats semi.mdl data text semi.stats
    decode --ctm=units.ctm --lattices=lattices --lattice-beam=60 units.mdl data units.txt
    extract-ngrams units.txt ngrams
    classify train ngrams utt2spk classifier
    classify apply classifier ngrams scores
    search --spans=words.ctm --max-hits=2 units.mdl data data hits
    export --format=textgrid phones.ctm grids
"""
SBATCH = """#!/bin/sh
for word; do case $word in */*) ;; *) echo "$word" ;; esac; done >out/sbatch
exit 1
"""


def all_commands():
    for name in COMMANDS:
        command = top.get_command(None, name)
        members = getattr(command, "commands", None)
        yield from ((f"{name} {sub}", member) for sub, member in members.items()) if members else [(name, command)]


def flags_of(command):
    return {param.opts[0] for param in command.params if isinstance(param, click.Option)}


@dataclass(frozen=True)
class Trial:
    option: str
    kind: str
    rest: str

    @property
    def flag(self):
        return self.option.partition("=")[0]


def trials_of(name):
    lines = dict.fromkeys(line.strip() for line in (TRIALS[name][1] + EVERY_COMMAND).splitlines() if line.strip())
    trials = [Trial(*[*line.split(None, 2), "", ""][:3]) for line in lines]
    assert {trial.kind for trial in trials} <= {"", "with", "needs", "on", "fails", "leaves", "idle"}
    return trials


def write_by_hand():
    text = [line.split() for line in Path("text").read_text().splitlines()]
    lexicon = [line.split() for line in Path("lexicon.txt").read_text().splitlines()]
    files = {
        "verbose.conf": ["--verbose"],
        "odd-text": [f"{key} masi {' '.join(words[1:])}" for key, *words in text],
        "one-word": [f"{key} masi" for key, *_ in text],
        "first-words": [f"{key} {words[0]}" for key, *words in text],
        "pairs": [f"{key} {number % 3}" for number, (key, *_) in enumerate(text)],
        "trials": [f"spk00 {key}" for key, *_ in text[2:-2]],
        "odd-lexicon.txt": [f"{word} {' '.join(phones[:2])}" for word, *phones in lexicon],
        "grammar.txt": ["0 1 masi", "1"],
        "one-word.arpa": ["\\data\\", "ngram 1=3", "\\1-grams:", "-99 <s>", "-0.3 </s>", "-0.3 masi", "\\end\\"],
        "bin/sbatch": [SBATCH],
    }
    Path("bin").mkdir()
    for name, lines in files.items():
        Path(name).write_text("\n".join(lines) + "\n")
    Path("bin/sbatch").chmod(0o755)
    for name in ("mixed/ann/one.wav", "mixed/bob/two.wav"):
        Path(name).parent.mkdir(parents=True)
        soundfile.write(name, np.random.default_rng(0).uniform(-0.1, 0.1, (4000, 2)), 8000)
    tiers = '"IntervalTier" "ann" 0 0.5 1 0 0.5 "masi" "IntervalTier" "notes" 0 0.5 1 0 0.5 "loud"'
    Path("mixed/ann/one.TextGrid").write_text(f'"ooTextFile" "TextGrid" 0 0.5 <exists> 2 {tiers}')


def add_noise():
    """Models of the clean audio are then unsure of it, so that search and adaptation have something to change."""
    shutil.copytree("audio", "clean-audio")
    rng = np.random.default_rng(0)
    for path in sorted(Path("audio").iterdir()):
        samples, rate = soundfile.read(path)
        soundfile.write(path, samples + 0.006 * rng.standard_normal(len(samples)), rate)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    write_corpus(folder, 8, 2, (2, 2))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_by_hand()
        add_noise()
        Path("transcribed").mkdir()
        shutil.copy("text", "transcribed")
        Path("transcribed/wav.scp").write_text(
            "".join(f"{path.stem} {path}\n" for path in Path("clean-audio").iterdir())
        )
        for line in PREPARATION.strip().splitlines():
            with pytest.raises(SystemExit, match="0"):
                main(line.split())
    return folder


@dataclass
class Run:
    status: int
    err: str
    effects: dict

    def calls_idle(self, flag):
        return bool(re.search(rf"^(WARNING|hmmtok: ERROR).*{flag}(?![\w-]).* no effect", self.err, re.MULTILINE))


@pytest.fixture
def run(cli, inputs, monkeypatch):
    """run(name, line, options). Some options need not change a result, so threads, logging and pruning are effects."""
    monkeypatch.chdir(inputs)
    monkeypatch.setenv("PATH", f"{inputs / 'bin'}{os.pathsep}{os.environ['PATH']}")
    commands, noted = dict(all_commands()), set()

    def watching(function, note):
        return lambda *args, **named: noted.add(note(*args, **named)) or function(*args, **named)

    watch = {
        (Runner, "__init__"): lambda runner, workspace, num_jobs=None, *_, **__: f"{num_jobs} threads",
        (Search, "trellis"): lambda search, seen, beam, *_, **__: "a narrow beam" if beam < 1 else "a search",
    }
    for (owner, method), note in watch.items():
        monkeypatch.setattr(owner, method, watching(getattr(owner, method), note))
    monkeypatch.setattr(Model, "coarse_mixtures", property(watching(Model.coarse_mixtures.func, lambda _: "selection")))

    @cache
    def run(name, line, options=""):
        shutil.rmtree("out", ignore_errors=True)
        Path("out").mkdir()
        noted.clear()
        # The last value wins, and run-jobs takes no option after its arguments.
        words = ["--nj=1"] * ("--nj" in flags_of(commands[name])) + line.split()
        flags = [word for word in words if word.startswith("--")]
        done = cli.run(*name.split(), *flags, *options.split(), *words[len(flags) :])
        files = {path: hashlib.sha1(path.read_bytes()).digest() for path in Path("out").rglob("*") if path.is_file()}
        level = logging.getLogger("hmmtok").level
        seen = {"stdout": done.out, "level": level, "noted": set(noted)}
        return Run(done.status, done.err, files | seen)

    return run


def verdict(run, name, line, trial):
    """One of holds, idle and moot, or else what is wrong."""
    if trial.kind == "on":
        changes = dict(change.split(">") for change in trial.rest.split())
        line = " ".join(changes.get(word, word) for word in line.split())
    alone = trial.kind not in ("with", "needs")
    context = "" if alone else trial.rest
    usual = run(name, line).status
    if run(name, line, context).status != usual:  # this mode does not take the context
        context, alone = "", True
    before, after = run(name, line, context), run(name, line, f"{context} {trial.option}".strip())
    if trial.kind == "fails":
        return (
            "holds"
            if after.status and trial.rest in after.err.splitlines()[-1]
            else f"did not fail so: {after.err[-200:]}"
        )
    if after.calls_idle(trial.flag):
        if not after.status and after.effects != before.effects:
            return "is said to have no effect, but has one"
        return "holds" if trial.kind == "idle" else "idle"
    if after.status and after.status != usual:
        return "holds" if trial.kind == "on" else "moot"  # refused, such as a word grammar for a model of units
    if after.effects == before.effects:
        return "moot" if restates(trial, line) else "changes nothing, and nothing says so"
    if trial.kind == "needs" and not alone and not run(name, line, trial.option).calls_idle(trial.flag):
        return f"is taken in silence without {trial.rest}"
    return "holds"


def restates(trial, line):
    """Whether the trial gives the option the value that this mode has anyway."""
    return trial.option in line.split() or (trial.kind == "leaves" and trial.flag not in re.split("[ =]", line))


@pytest.mark.parametrize(("name", "command"), list(all_commands()), ids=[name for name, _ in all_commands()])
def test_every_option_has_a_trial(name, command):
    assert name in TRIALS, "add the command to option_trials.py"
    assert {trial.flag for trial in trials_of(name)} == flags_of(command), "add a line to option_trials.py"


@pytest.mark.parametrize("name", TRIALS)
def test_every_option_changes_something_or_says_that_it_does_not(name, run):
    lines, faults, holding = TRIALS[name][0], [], set()
    for line in lines:
        first = run(name, line)
        assert first.status == (name == "run-jobs"), first.err
        assert run(name, line, " ").effects == first.effects, "runs differ by chance, so any option would pass"
        for trial in trials_of(name):
            found = verdict(run, name, line, trial)
            holding |= {trial.flag} if found == "holds" else set()
            faults += [] if found in ("holds", "idle", "moot") else [f"{name} {line}: {trial.option} {found}"]
    faults += [f"{name}: {trial.option} holds in no mode" for trial in trials_of(name) if trial.flag not in holding]
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)
