"""What the help pages and the manual tell people to type must work."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
import soundfile
from synthesize import WORDS, random_words, synthesize

from hmmtok.cli.base import PRESETS, read_config
from hmmtok.cli.help_pages import COMMON_OPTIONS
from hmmtok.cli.main import COMMANDS
from hmmtok.cli.main import cli as top
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.text import read_map

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def with_subcommands(name):
    command = top.get_command(None, name)
    return [command, *getattr(command, "commands", {}).values()]


def flags_of(command):
    return {flag for param in command.params if isinstance(param, click.Option) for flag in param.opts}


def write_examples(folder):
    """A data directory of single words."""
    words = [(f"{key}-{n}", key, span) for key, spans in read_ctm("words.ctm").items() for n, span in enumerate(spans)]
    folder.mkdir()
    (folder / "wav.scp").write_text("".join(f"{path.stem} {path}\n" for path in Path("audio").glob("*.wav")))
    (folder / "segments").write_text("".join(f"{name} {key} {span.start} {span.end}\n" for name, key, span in words))
    (folder / "text").write_text("".join(f"{name} {span.label}\n" for name, _, span in words))


def test_every_help_example_runs(cli, speech):
    shutil.copytree(speech.folder, ".", dirs_exist_ok=True)
    shutil.copy("audio/spk00-0000.wav", "query.wav")
    Path("labels.txt").write_text("".join(f"{key} {key[:5]}\n" for key in speech.transcripts))
    Path("hits.txt").write_text(f"{next(iter(WORDS))} spk00-0000 0 1 -1\n")
    Path("transcribed").mkdir(exist_ok=True)
    shutil.copy("query.wav", "transcribed/spk00-0000.wav")
    Path("transcribed/spk00-0000.txt").write_text(" ".join(speech.transcripts["spk00-0000"]))
    write_examples(Path("examples"))
    for key, words in speech.transcripts.items():
        Path(f"audio/{key}.txt").write_text(" ".join(words))
    cli("compute-feats", "examples")
    # What an example takes from the user, or from another command's example under another name.
    needs = {
        "train-hmm": {"text": "data/text"},
        "extract-ngrams": {"exp/units.txt": "units.txt"},
        "score": {"exp/units.ctm": "units.ctm", "text": "words.txt", "words.ctm": "exp/words.ctm"},
    }
    for name in COMMANDS:
        for source, target in needs.get(name, {}).items():
            shutil.copy(source, target)
        for command in with_subcommands(name):
            examples = re.findall(r"^\s+hmmtok (.*)", command.help.partition("Example:")[2], re.MULTILINE)
            assert any(example.startswith(name) for example in examples), name
            for example in examples:
                cli(*shlex.split(example))


def test_the_tutorial_runs_and_finds_the_topics_and_the_word(cli):
    rng, topics, truth = np.random.default_rng(0), list(WORDS)[:3], {}
    for number in range(42):
        folder, key, topic = "recordings" if number < 36 else "new", f"take{number}", topics[number % 3]
        words = [word for word in random_words(rng, 2, 3) if word not in topics]
        Path(folder).mkdir(exist_ok=True)
        soundfile.write(f"{folder}/{key}.wav", synthesize([topic, *words, topic], number % 2, rng, 8000)[0], 8000)
        Path(f"{folder}/{key}.txt").write_text(" ".join([topic, *words, topic]))
        truth[key] = topic
    soundfile.write("query.wav", synthesize(topics[:1], 0, rng, 8000)[0], 8000)
    Path("labels.csv").write_text("file,topic\n" + "".join(f"{key}.wav,{truth[key]}\n" for key in list(truth)[:30]))
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    for line in "".join(blocks).replace("\\\n", " ").splitlines():
        program, *args = shlex.split(line)
        cli(*args) if program == "hmmtok" else subprocess.run([program, *args], check=True)
    found = read_map("exp/topics.txt") | read_map("exp/new/topics.txt")
    assert len(found) == 42 and sum(found[key] == truth[key] for key in truth) >= 40
    for name, count in (("hits", 6), ("index-hits", 6), ("word-hits", 2)):
        assert {truth[hit.utterance] for hit in read_hits(f"exp/{name}.txt")[:count]} == {topics[0]}
    assert "stands out from chance" not in Path("exp/terms/terms.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_names_only_what_exists(page):
    text = page.read_text()
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for name in re.findall(r"--config=([a-z][\w-]*)", text):
        assert (PRESETS / f"{name}.conf").exists(), name
    for name, rest in re.findall(r"^hmmtok ([a-z-]+) (.*)", "".join(text.split("```")[1::2]), re.MULTILINE):
        known = set().union(*map(flags_of, with_subcommands(name)))
        assert name == "run-jobs" or set(re.findall(r"--[a-z-]+", re.sub("'.*?'", "", rest))) <= known, rest


def test_the_list_of_commands_is_whole():
    text = (ROOT / "docs/commands.md").read_text()
    assert [name for name in COMMANDS if f"`{name}" not in text] == []


@pytest.mark.parametrize("preset", sorted(PRESETS.glob("*.conf")), ids=lambda path: path.stem)
def test_a_preset_holds_options_of_the_command_that_it_names(preset):
    name = preset.read_text().split()[1].rstrip(":")
    given = {setting.partition("=")[0] for setting in read_config(preset.stem)}
    assert given and any(given <= flags_of(command) for command in with_subcommands(name))


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hmmtok", "--help"], capture_output=True, text=True
    )
    assert "discover" in done.stdout and "click" in done.stderr
    assert not re.search("numpy|scipy|sklearn|matplotlib", done.stderr)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("tra", "train-hmm"), ("discover --num-u", "--num-units"), ("score w", "wer"), ("discover --method d", "dphmm")],
)
def test_bash_completes(typed, offered):
    script = f"""
        PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH
        eval "$(_HMMTOK_COMPLETE=bash_source hmmtok)"
        COMP_WORDS=(hmmtok {typed}) COMP_CWORD={len(typed.split())}
        _hmmtok_completion hmmtok
        echo "${{COMPREPLY[@]}}"
    """
    assert offered in subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout.split()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_short_and_help_all_is_whole(cli, name):
    def listed(flag):
        return set(re.findall(r"^  (--[a-z0-9-]+)", cli(name, flag).out.partition("Example:")[2], re.MULTILINE))

    command = top.get_command(None, name)
    assert len(listed("--help")) <= 18
    if not isinstance(command, click.Group):
        assert listed("--help-all") - {"--help"} == flags_of(command)
    assert {f"--{flag}" for flags in COMMON_OPTIONS.get(name, {}).values() for flag in flags.split()} <= listed(
        "--help"
    )
