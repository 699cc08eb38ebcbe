import re
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile
from synthesize import WORDS, synthesize

from hmmtok.io.audio.reader import read_audio
from hmmtok.io.kaldi.datadir import read_data_dir
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.topic_scores import read_trials
from hmmtok.io.text import read_map

RECIPES = Path(__file__).parents[2] / "recipes"


def script(recipe, name, *args, status=0):
    command = [sys.executable, RECIPES / recipe / "local" / f"{name}.py", *args]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stderr


def speakers(folder):
    return {utterance.speaker for utterance in read_data_dir(folder)}


@pytest.mark.parametrize("recipe", ["an4", "coffee", "mboshi", "switchboard", "timit"])
def test_the_wrong_folder_gives_one_line_and_no_output(recipe, tmp_path):
    message = script(recipe, "prepare", tmp_path, tmp_path / "data", status=1)
    assert message.startswith(f"prepare.py: ERROR: {tmp_path}: has no ")
    assert len(message.splitlines()) == 1
    assert not (tmp_path / "data").exists()


def test_no_script_needs_another_folder_on_the_path():
    for path in RECIPES.glob("*/*/*.py"):
        source = path.read_text()
        assert "sys.path" not in source, path
        shared = {other.stem for other in RECIPES.glob("utils/*.py") if not path.with_name(other.name).exists()}
        assert not shared & set(re.findall(r"^(?:from|import) (\w+)", source, re.MULTILINE)), path


def test_copies_of_released_recipes_find_what_they_import():
    names = {"argument_parser", "required", "run", "write_pairs", "write_spans"}
    assert names < set(runpy.run_path(str(RECIPES / "utils/preparation.py")))


def test_mboshi(real_corpus, checks, tmp_path):
    script("mboshi", "prepare", real_corpus("mboshi"), tmp_path)
    assert read_ctm(tmp_path / "phones.ctm") == read_ctm(checks / "mboshi-phones.ctm")
    assert speakers(tmp_path) == {"abiayi", "kouarata", "martial"}


def test_coffee(real_corpus, tmp_path):
    script("coffee", "prepare", real_corpus("coffee"), tmp_path)
    labels = read_map(tmp_path / "labels")
    assert list(labels) == [utterance.key for utterance in read_data_dir(tmp_path)]
    assert (len(labels), len(set(labels.values()))) == (619, 10)


def test_an4(real_corpus, tmp_path):
    script("an4", "prepare", real_corpus("an4"), tmp_path)
    text = {part: read_tokens(tmp_path / part / "text") for part in ("train", "test", "train_sub", "dev")}
    assert (len(text["train"]), len(text["test"]), sum(map(len, text["test"].values()))) == (948, 130, 773)
    assert text["train_sub"] | text["dev"] == text["train"]
    assert not speakers(tmp_path / "dev") & speakers(tmp_path / "train_sub")
    lexicon = (tmp_path / "lexicon.txt").read_text().splitlines()
    assert {"A AH", "A EY"} < set(lexicon)
    assert {word for words in text["train"].values() for word in words} <= {line.split()[0] for line in lexicon}
    assert (tmp_path / "lm.arpa").read_bytes() == (real_corpus("an4") / "etc/an4.lm").read_bytes()


def test_every_copy_of_timit_gives_the_same_data(tmp_path):
    tables = []
    for name, options in (("as sold", []), ("lower", ["--lower-case"]), ("twins", ["--twins"])):
        script("timit", "miniature", *options, tmp_path / name)
        data = tmp_path / f"{name}.data"
        assert "the whole corpus has 3696" in script("timit", "prepare", tmp_path / name, data)
        tables.append({path.relative_to(data): path.read_text() for path in data.glob("*/*") if path.name != "wav.scp"})
        train = read_data_dir(data / "train")
        assert len(train) == 6 * 8
        assert {Path(utterance.source).read_bytes()[:7] for utterance in train} == {b"NIST_1A"}
    assert tables[0] == tables[1] == tables[2]
    assert not speakers(data / "train") & speakers(data / "test")
    words, examples = read_ctm(data / "train/words.ctm"), read_ctm(data / "examples.ctm")
    assert len({span.label for spans in examples.values() for span in spans}) == 10
    assert all(set(spans) <= set(words[key]) for key, spans in examples.items())


def test_timits_phones_fold_into_48_and_39_classes(tmp_path):
    phones = (
        "aa ae ah ao aw ax ax-h axr ay b bcl ch d dcl dh dx eh el em en eng epi er ey f g gcl h# hh hv ih ix iy jh k "
        "kcl l m n ng nx ow oy p pau pcl q r s sh t tcl th uh uw ux v w y z zh"
    )
    script("timit", "miniature", tmp_path / "timit")
    lines = [f"{160 * n} {160 * n + 160} {phone}\n" for n, phone in enumerate(phones.split())]
    (tmp_path / "timit/TRAIN/DR1/FAKE0/SI1.PHN").write_text("".join(lines))
    script("timit", "prepare", tmp_path / "timit", tmp_path / "data")
    for name, size in (("phones61.ctm", 61), ("phones.ctm", 48), ("phones39.ctm", 39)):
        spans = read_ctm(tmp_path / "data/train" / name)["fake0-si1"]
        assert (len({span.label for span in spans}), spans[-1].end) == (size, 0.61)


def test_switchboards_miniature_is_cut_into_each_sides_own_turns(tmp_path):
    corpus, data = tmp_path / "my corpus", tmp_path / "data"
    script("switchboard", "miniature", corpus)
    (corpus / "docs/topic_tab.csv").write_text('"RECYCLING", 335, "A, b", , , ""\n"PETS", 320, "C", , , ""\n')
    info = soundfile.info(next(corpus.rglob("sw02001.sph")))
    assert (info.format, info.subtype, info.channels) == ("NIST", "ULAW", 2)
    messages = script("switchboard", "prepare", corpus, data)
    assert "too small" in messages
    assert "topic 320 is 'PETS'" in messages
    assert "topic 335" not in messages
    for part in ("units", "train", "test"):
        assert set(Counter(read_map(data / part / "utt2doc").values()).values()) == {2}
    for one in read_data_dir(data / "units"):
        own, other = (read_audio(one.source, one.start, one.end, side)[0] for side in (one.channel, 1 - one.channel))
        assert own.std() > 5 * other.std()
    trials, labels = read_trials(data / "test/trials"), read_map(data / "test/labels")
    assert set(trials) == set(read_map(data / "train/labels").values()) == set(labels.values()) - {"other"}
    assert {side for sides in trials.values() for side in sides} == set(labels) == speakers(data / "test")


def test_a_whole_switchboard_gets_the_papers_protocol(caplog):
    protocol = runpy.run_path(str(RECIPES / "switchboard/local/protocol.py"))
    topics = [*protocol["TARGETS"]] * 66 + [302] * 1700
    parts, trials = protocol["design"](dict(enumerate(topics, 2001)), 0)
    assert not caplog.text
    assert (len(parts["units"]), len(parts["train"])) == (216, 878)
    assert Counter(parts["train"].values())["recycling"] == 102
    counts = Counter((topic, parts["test"][side] == topic) for topic, side in set(trials))
    for topic in protocol["TARGETS"].values():
        assert (counts[topic.name, True], counts[topic.name, False]) == (topic.num_test, 600)
    calls = [{side.conversation for side in part} for part in parts.values()]
    assert sum(map(len, calls)) == len(set.union(*calls))


def test_a_monologue_is_cut_in_pauses_and_silence_gives_no_turn():
    turns = runpy.run_path(str(RECIPES / "switchboard/local/turns.py"))
    samples, _, words = synthesize(list(WORDS) * 14, 0, np.random.default_rng(0))
    levels = turns["frame_levels"](samples.astype(np.float32), 8000)
    found = turns["find_turns"](levels, 0 * levels)
    assert max(end - start for start, end in found) <= 30 < words[-1].end / 2
    assert all(any(start <= word.start and word.end <= end for start, end in found) for word in words)
    assert turns["find_turns"](0 * levels, levels) == []
