"""acc-stats, sum-stats and update."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from hmmtok.hmm.model_file import load_model
from hmmtok.hmm.stats_file import describe_stats, load_stats
from hmmtok.io.kaldi.tables import read_matrices, write_matrices


@pytest.fixture
def collect(cli, prepared):
    def run(name, *options, model=prepared / "sgmm.mdl"):
        cli("acc-stats", *options, model, prepared / "data", prepared / "sgmm.txt", name)
        return name

    return run


@pytest.mark.parametrize("count", [3, 30])
def test_any_shards_in_any_order_give_the_same_model(cli, collect, prepared, count):
    cli("update", prepared / "sgmm.mdl", collect("whole"), "a.mdl")
    shards = [collect(f"{shard}.stats", f"--shard={shard}/{count}") for shard in range(count, 0, -1)]
    cli("sum-stats", *shards[1:], "part")
    cli("sum-stats", "part", shards[0], "sum")
    cli("update", prepared / "sgmm.mdl", "sum", "b.mdl")
    assert Path("a.mdl").read_bytes() == Path("b.mdl").read_bytes()


def test_a_loop_of_them_trains(cli, collect, prepared):
    model, likelihoods = prepared / "sgmm.mdl", []
    for step in range(4):
        likelihoods.append(describe_stats(load_stats(collect("stats", model=model)))["log_likelihood_per_frame"])
        cli("update", f"--num-gauss={min(step + 1, 2)}", model, "stats", f"{step}.mdl")
        model = f"{step}.mdl"
    assert likelihoods[0] < likelihoods[1] < likelihoods[3]
    assert np.diff(load_model(model).streams[0].codebook_start).max() == 2


def test_missing_repeated_and_stale_shards_are_refused(cli, collect, prepared):
    first, second = collect("1", "--shard=1/2"), collect("2", "--shard=2/2")
    assert "lacks shard 2 of 2" in cli.fails("update", prepared / "sgmm.mdl", first, "out")
    assert "already in the sum" in cli.fails("sum-stats", first, second, first, "out")
    assert "use one N" in cli.fails("sum-stats", first, collect("3", "--shard=2/3"), "out")
    cli("sum-stats", first, second, "sum")
    cli("update", prepared / "sgmm.mdl", "sum", "next.mdl")
    assert "stale" in cli.fails("update", "next.mdl", "sum", "out")
    assert "another model" in cli.fails("sum-stats", first, collect("4", "--shard=2/2", model="next.mdl"), "out")
    assert not Path("out").exists()


def test_a_forgotten_output_does_not_cost_a_shard(cli, collect):
    first, second = collect("1", "--shard=1/2"), collect("2", "--shard=2/2")
    before = Path(second).read_bytes()
    assert "output comes last" in cli.fails("sum-stats", first, second)
    assert Path(second).read_bytes() == before


def sums_of(name):
    return {key: part.tobytes() for key, part in load_stats(name).sums.parts.items()}


@pytest.fixture
def watched(cli, prepared):
    """A script, with its speakers mixed, whose entries note when they are read. Gives the keys read since last time."""
    matrices = sorted(read_matrices(prepared / "data"), key=lambda entry: entry[0][::-1])
    Path("files.scp").write_text("".join(f"{key} {key}.mat\n" for key, _ in matrices))
    with write_matrices("scp:files.scp") as write:
        for key, matrix in matrices:
            write(key, matrix)
    Path("watched.scp").write_text("".join(f"{key} echo {key} >>read; cat {key}.mat |\n" for key, _ in matrices))

    def keys_read():
        keys = Path("read").read_text().split()
        Path("read").unlink()
        return keys

    return keys_read


def test_each_shard_of_a_script_reads_only_its_share(cli, prepared, speech, watched):
    shares = []
    for shard in range(1, 5):
        cli("acc-stats", f"--shard={shard}/4", prepared / "sgmm.mdl", "watched.scp", prepared / "sgmm.txt", shard)
        shares.append(watched())
    assert sorted(key for share in shares for key in share) == sorted(speech.transcripts)
    frames = [describe_stats(load_stats(str(shard)))["frames"] for shard in range(1, 5)]
    assert sum(frames) == speech.corpus.frames and max(frames) < 1.5 * min(frames)


@pytest.mark.parametrize("options", [[], ["--cmn=speaker"], ["--sat", "--vtln"]], ids=["plain", "cmn", "sat"])
def test_shares_add_up_to_the_whole_table_for_any_number(cli, prepared, watched, options):
    cli("train-hmm", "--num-rounds=2", "--num-gauss=2", *options, prepared / "data", prepared / "sgmm.txt", "mdl")
    # An utterance with no tokens still counts towards its speaker's mean.
    Path("tokens").write_text("".join((prepared / "sgmm.txt").read_text().splitlines(keepends=True)[1:]))
    command = ["acc-stats", f"--utt2spk={prepared / 'data/utt2spk'}", "mdl"]
    cli(*command, prepared / "data/feats.ark", "tokens", "archive")
    assert "skipping 1 of 48" in cli(*command, "files.scp", "tokens", "script").err
    for shard in range(1, 8):
        cli(*command, "watched.scp", "tokens", shard, f"--shard={shard}/7")
        assert len(watched()) <= (24 if options else 12)  # of 48, by four speakers
    cli("sum-stats", *range(1, 8), "sum")
    assert sums_of("sum") == sums_of("script")
    expected, found = load_stats("archive").sums.total(), load_stats("sum").sums.total()
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("other", ["feats.ark", "copy.scp"])
def test_the_same_data_under_another_name_is_not_counted_twice(cli, collect, prepared, other):
    cli("copy-feats", prepared / "data", "ark,scp:feats.ark,copy.scp")
    first, second = collect("1", "--shard=1/2"), collect("2", "--shard=2/2")
    cli("acc-stats", prepared / "sgmm.mdl", other, prepared / "sgmm.txt", "again", f"--utt2spk={prepared}/data/utt2spk")
    assert "already in the sum" in cli.fails("sum-stats", first, "again", second, "sum")


def test_other_features_of_the_same_utterances_add_up_but_do_not_mix(cli, prepared, rng):
    def collect(name, shard, noise):
        if noise is not None:
            with write_matrices(f"ark,scp:{name}.ark,{name}.scp") as write:
                for key, matrix in read_matrices(prepared / "data"):
                    write(key, matrix + noise * rng.standard_normal(matrix.shape, np.float32))
        stats = f"{name}.{shard}"
        cli("acc-stats", f"--shard={shard}/2", prepared / "sgmm.mdl", f"{name}.scp", prepared / "sgmm.txt", stats)
        return stats

    clean = collect("clean", 1, 0), collect("clean", 2, None)
    noisy = collect("noisy", 1, 0.1), collect("noisy", 2, None)
    cli("sum-stats", *clean, *noisy, "both")
    assert describe_stats(load_stats("both"))["utterances"] == 96
    cli("sum-stats", clean[0], noisy[1], "mixed")
    assert "lacks shard" in cli.fails("update", prepared / "sgmm.mdl", "mixed", "out")
    assert "another clean.ark than the shards before" in cli.fails(
        "sum-stats", clean[0], collect("clean", 2, 0.1), "out"
    )


def test_a_bad_entry_fails_its_own_shard_by_the_scripts_name(cli, prepared):
    shutil.copy(prepared / "data/feats.scp", "my.scp")
    *lines, last = Path("my.scp").read_text().splitlines(keepends=True)
    Path("my.scp").write_text("".join(lines) + f"{last.split()[0]} gone.ark:5\n")
    model, tokens = prepared / "sgmm.mdl", prepared / "sgmm.txt"
    cli("acc-stats", "--shard=1/2", model, "my.scp", tokens, "1")
    assert f"ERROR: my.scp: {last.split()[0]}" in cli.fails("acc-stats", "--shard=2/2", model, "my.scp", tokens, "2")
    cli("acc-stats", "--shard=2/2", model, "scp,p:my.scp", tokens, "2")
    cli("sum-stats", "1", "2", "sum")
    assert describe_stats(load_stats("sum"))["utterances"] == 47
