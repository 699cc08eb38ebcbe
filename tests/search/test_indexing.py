"""Making an index, keeping it up to date, and what it refuses."""

import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hmmtok
from hmmtok.hmm.model_file import load_model, mark_adapted, save_model
from hmmtok.search import indexing, origins
from hmmtok.search.archive import open_archive
from hmmtok.search.compact import Compact

# Dies at the nth rename or removal of a file of the index.
KILLED = """
import os, sys
from hmmtok.cli.main import main
from hmmtok.search import indexing

indexing.BATCH_SECONDS, left = 12, int(sys.argv[1])

def watch(event, args):
    global left
    if event in ("os.rename", "os.remove") and str(args[event == "os.rename"]).endswith((".shard", "hmmtok.index")):
        if not (left := left - 1):
            os.kill(os.getpid(), 9)

sys.addaudithook(watch)
main(sys.argv[2:])
"""


def contents(folder):
    archive = open_archive(folder, load_model("final.mdl"))
    frames = archive.read(np.arange(archive.num_symbols * archive.step))
    return archive.all_keys, list(archive.clocks), archive.string(0, archive.num_symbols).tolist(), frames.records.data


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def update(audio="audio", index="index", **options):
    return {name: count for name, count in hmmtok.update_index("final.mdl", audio, index, **options).items() if count}


def test_compact_frames_keep_the_posteriors(rng):
    table = rng.dirichlet(np.full(300, 0.001), 50).astype(np.float32)
    frames = Compact.of_dense(table)
    assert abs(frames.dense(300) - table).max() < 0.02 and frames.is_whole()
    assert not Compact(np.zeros_like(frames.records)).is_whole()


def test_it_takes_under_ten_megabytes_an_hour(cli, recordings):
    cli("index", "final.mdl", "audio", "index")
    facts = json.loads(cli("info", "--json", "index").out)
    seconds = sum(soundfile.info(path).duration for path in Path("audio").iterdir())
    assert facts["utterances"] == 24 and facts["seconds"] == pytest.approx(seconds, rel=0.02)
    assert sum(map(len, files("index").values())) / seconds * 3600 < 10e6


def test_updates_end_as_a_new_index_would(recordings, monkeypatch):
    monkeypatch.setattr(indexing, "SHARD_FRAMES", 1000)
    late, changed, deleted, touched = (Path(f"audio/{recordings[number]}.wav") for number in (3, 8, 15, 20))
    late.rename("late.wav")
    assert update() == {"added": 23}
    before = files("index")
    assert update() == {"unchanged": 23} and files("index") == before
    Path("late.wav").rename(late)
    dates = changed.stat()
    soundfile.write(changed, soundfile.read(changed)[0][::-1], 8000)  # of the same size and date
    os.utime(changed, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    deleted.unlink()
    touched.touch()
    assert update() == {"added": 1, "changed": 1, "dropped": 1, "unchanged": 21}
    assert files("index").keys() & before.keys() > {"hmmtok.index"}
    update(index="new")
    assert contents("index") == contents("new")
    Path("audio").rename("moved")
    assert update("moved") == {"unchanged": 23}


def test_jobs_change_nothing(cli, recordings, monkeypatch):
    monkeypatch.setattr(indexing, "BATCH_SECONDS", 10)
    cli("index", "--nj=1", "final.mdl", "audio", "one")
    cli("index", "--nj=3", "final.mdl", "audio", "three")
    monkeypatch.setattr(indexing, "BATCH_SECONDS", 1000)
    cli("index", "--nj=2", "--cmd=hmmtok run-jobs", "final.mdl", "audio", "launched")
    assert contents("one") == contents("three") == contents("launched")


@pytest.mark.parametrize("moment", [1, 2, 4, 5])
def test_a_killed_run_loses_nothing(cli, recordings, moment):
    update(index="whole")
    shutil.copytree("audio", "first", ignore=lambda _, names: sorted(names)[6:])
    update("first")
    command = [sys.executable, "-c", KILLED, str(moment), "index", "--nj=1", "final.mdl", "audio", "index"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == -signal.SIGKILL
    kept = contents("index")[0]
    assert set(recordings[:6]) <= set(kept) and (len(kept) > 6) == (moment > 3)
    warnings = cli("search", "final.mdl", f"audio/{recordings[0]}.wav", "index", "hits").err
    assert ("is unfinished" in warnings) == (moment > 1)
    assert update() == {"unchanged": len(kept), "added": 24 - len(kept)}
    assert contents("index") == contents("whole") and files("index").keys() == files("whole").keys()


def test_unreadable_recordings_are_skipped_and_never_empty_an_index(cli, recordings):
    update()
    Path(f"audio/{recordings[0]}.wav").write_bytes(b"RIFF")
    outcome = cli("index", "final.mdl", "audio", "index")
    assert recordings[0] in outcome.err and "1 skipped" in outcome.err and contents("index")[0] == recordings[1:]
    before = files("index")
    for path in Path("audio").iterdir():
        path.write_bytes(b"RIFF")
    cli.fails("index", "final.mdl", "audio", "index")
    cli.fails("index", "final.mdl", "audio", "new")
    assert files("index") == before and not Path("new").exists()


@pytest.mark.parametrize("damage", ["missing", "cut", "zeros"])
def test_damage_is_named_and_mended(cli, recordings, damage):
    update()
    whole, (shard,) = contents("index"), Path("index").glob("*.shard")
    content = shard.read_bytes()
    shard.write_bytes(content[:20000] + bytes(999) + content[20999:] if damage == "zeros" else content[:20000])
    if damage == "missing":
        shard.unlink()
    message = cli.fails("search", "final.mdl", f"audio/{recordings[0]}.wav", "index", "hits")
    assert shard.name in message and "run `hmmtok index` again" in message and not Path("hits").exists()
    assert "damaged or missing" in cli("index", "final.mdl", "audio", "index").err and contents("index") == whole


def test_refusals(cli, recordings, unit_model):
    update()
    before, query = files("index"), f"audio/{recordings[0]}.wav"
    save_model("other.mdl", unit_model.replace(self_loop=unit_model.self_loop * 0.9))
    for command, message in {
        "index other.mdl audio index": "another model",
        f"search other.mdl {query} index hits": "another model",
        "find-terms other.mdl index terms": "another model",
        "index --posterior-scale=1 final.mdl audio index": "was made with --posterior-scale=0.4",
        f"search --posterior-level=unit final.mdl {query} index hits": "was made with --posterior-level=state",
        f"search --compare=features final.mdl {query} index hits": "holds no features",
        "index final.mdl index audio": "is an index",
        f"index final.mdl {query} audio": "holds other files",
        "index final.mdl audio words.ctm": "is a folder",
        f"search final.mdl {query} index index/hmmtok.index": "would destroy the input",
        "info index/hmmtok.index": "name its folder",
    }.items():
        assert message in cli.fails(*command.split()), command
    lock = os.open("index", os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    assert "another hmmtok" in cli.fails("index", "final.mdl", "audio", "index")
    os.close(lock)
    assert files("index") == before and not Path("hits").exists() and not Path("terms/terms.ctm").exists()


def test_features_are_indexed_as_their_audio_is(cli, recordings):
    cli("make-data", "audio", "data")
    cli("compute-feats", "--features-from=final.mdl", "data")
    update()
    assert update("data/feats.scp", "features") == {"added": 24}
    assert update("data/feats.scp", "features") == {"unchanged": 24}
    assert contents("features")[:3] == contents("index")[:3]


@pytest.mark.parametrize(
    "entry",
    [
        "~/a.wav",
        "cat ~/a.wav |",
        "cat $HOME/a.wav |",
        "cat <home/a.wav |",
        "cat home/*.wav|",
        "cd home && /bin/cat a.wav |",
    ],
)
def test_a_change_is_seen_however_wav_scp_names_the_file(recordings, monkeypatch, entry):
    monkeypatch.setenv("HOME", str(Path("home").resolve()))
    Path("home").mkdir()
    Path("home/wav.scp").write_text(f"a {entry}\n")
    shutil.copy(f"audio/{recordings[0]}.wav", "home/a.wav")
    assert (update("home"), update("home")) == ({"added": 1}, {"unchanged": 1})
    shutil.copy(f"audio/{recordings[1]}.wav", "home/a.wav")
    assert update("home") == {"changed": 1}


def test_a_file_that_many_entries_name_is_hashed_once(recordings):
    Path("wav.scp").write_text("".join(f"u{n} cat audio/{recordings[0]}.wav | head -c 99999{n} |\n" for n in range(3)))
    origins._hash_of_file.cache_clear()
    assert update(".") == {"added": 3} and origins._hash_of_file.cache_info().misses == 1


def test_an_adapted_model_indexes_everything_again(recordings, unit_model):
    update()
    save_model("final.mdl", mark_adapted(unit_model, unit_model.replace(self_loop=unit_model.self_loop * 0.9)))
    assert (update(), update()) == ({"changed": 24}, {"unchanged": 24})


def test_a_cut_manifest_says_how_to_start_again(cli, recordings):
    update()
    whole, manifest = files("index"), Path("index/hmmtok.index")
    manifest.write_bytes(manifest.read_bytes()[:300])
    assert "delete this file" in cli.fails("index", "final.mdl", "audio", "index")
    manifest.unlink()
    assert update() == {"added": 24} and files("index") == whole
