import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from hmmtok.score.wer import utterance_errors


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs sclite, from Debian's sctk")
def test_every_utterance_has_the_errors_that_sclite_counts(tmp_path):
    rng = np.random.default_rng(0)
    sides = [{f"s-{n}": rng.choice(list("abcd"), rng.integers(12)).tolist() for n in range(2000)} for _ in range(2)]
    for name, side in zip(("ref", "hyp"), sides, strict=True):
        (tmp_path / name).write_text("".join(f"{' '.join(words)} ({key})\n" for key, words in side.items()))
    command = ["sctk", "sclite", "-r", "ref", "trn", "-h", "hyp", "trn", "-i", "rm", "-o", "pralign", "stdout"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"id: \((\S+)\)\nScores: \(#C #S #D #I\) \d+ (\d+) (\d+) (\d+)", report)
    expected = {key: tuple(map(int, counts)) for key, *counts in found}
    assert {key: errors[1:] for key, errors in utterance_errors(*sides).items()} == expected


def test_missing_utterances_are_deletions_and_words_can_be_ignored(cli, tmp_path):
    (tmp_path / "ref").write_text("a one two three\nb four five\nc six\n")
    (tmp_path / "hyp").write_text("a sil one too three more\nc six sil\nd other\n")
    outcome = cli("score", "wer", "--json", "--ignore=sil", "ref", "hyp")
    result = json.loads(outcome.out)
    assert [result[key] for key in ("substitutions", "deletions", "insertions", "num_words")] == [1, 2, 1, 6]
    assert (result["wer"], result["ser"]) == pytest.approx((400 / 6, 200 / 3))
    assert "count as deletions" in outcome.err


def test_a_reference_without_words_is_refused(cli, tmp_path):
    (tmp_path / "ref").write_text("a\n")
    (tmp_path / "hyp").write_text("a one\n")
    assert "no words" in cli.fails("score", "wer", "ref", "hyp")
