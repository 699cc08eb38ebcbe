"""The recipes for real corpora, from start to end, each on a small part of its real corpus.

The bounds lie well between what these parts give and chance. They catch a broken recipe, and measure no quality.
"""

import json
import os
import shutil

from recipes.running import RECIPES, figures, run


def copy(files, source, corpus):
    for path in files:
        target = corpus / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)


def row(work, title):
    """The cells of the first row with this title, in any table of RESULTS."""
    lines = (work / "RESULTS").read_text().splitlines()
    return next(line.removeprefix(title).split() for line in lines if line.startswith(title))


def test_an4(real_corpus, tmp_path):
    source, corpus, work = real_corpus("an4"), tmp_path / "an4", tmp_path / "work"
    speakers = sorted(source.glob("wav/an4_clstk/*"))[-25::5] + sorted(source.glob("wav/an4test_clstk/*"))[-2:]
    copy([*source.glob("etc/*"), *(path for speaker in speakers for path in speaker.iterdir())], source, corpus)
    run(RECIPES / "an4/run.sh", "--nj", 1, "--terms", "SEVEN ENTER", corpus, work)
    found = figures(work)
    assert max(found["wer"], found["wer_adapted"], found["wer_semicontinuous"]) < 70
    assert "search_misses_cut" in found
    assert all(float(row(work, title)[1]) > 40 for title in ("MFCCs", "GMM posteriors", "units' posteriors"))  # MAP


def test_coffee(real_corpus, tmp_path):
    source, corpus, work = real_corpus("coffee"), tmp_path / "coffee", tmp_path / "work"
    labels = source / "data/label/label.json"
    orders = json.loads(labels.read_text())
    recordings = {"americano": [], "cappuccino": [], "espresso": []}
    for path in sorted(source.glob("data/speech/clean/*")):
        recordings.get(orders[f"{path.stem}.wav"]["slots"]["coffeeDrink"].strip(), []).append(path)
    copy([labels, *(path for paths in recordings.values() for path in paths[:14])], source, corpus)
    run(RECIPES / "coffee/run.sh", "--nj", 1, corpus, work)
    found = figures(work)
    tutorial = {"eer_tutorial", "accuracy_tutorial", "eer_tutorial_sgmm"}
    assert set(found) == tutorial | {
        "drinks_found",
        "drinks_in_top_100",
        "eer_sgmm",
        "eer_hmm",
        "eer_best",
        "accuracy_best",
    }
    assert found["eer_best"] < 30 and found["accuracy_best"] > 60


def test_voxangeles(real_corpus, tmp_path):
    """With the encoder that the tests are given, if any."""
    source, corpus, work = real_corpus("voxangeles"), tmp_path / "voxangeles", tmp_path / "work"
    copy([source / "phones.ctm", *sorted(source.glob("audio/*/*"))[::20]], source, corpus)
    encoder = os.environ.get("HMMTOK_TEST_ENCODER", "")
    run(RECIPES / "voxangeles/run.sh", "--nj", 1, "--seeds", 0, "--encoder", encoder, corpus, work)
    found = figures(work)
    assert found["nmi"] > 35 and found["f"] > 50
    if encoder:
        assert found["encoder_nmi"] > 35 and found["encoder_f"] > float(row(work, "k-means")[-1]) + 10


def test_mboshi(real_corpus, tmp_path):
    source, corpus, work = real_corpus("mboshi"), tmp_path / "mboshi", tmp_path / "work"
    train, dev = (sorted(source.glob(f"full_corpus_newsplit/{part}/*")) for part in ("train", "dev"))
    copy([*source.glob("forced_*/limsi-align/dev0.seg"), *train[:3], *dev[::12]], source, corpus)
    run(RECIPES / "mboshi/run.sh", "--nj", 1, "--seeds", 0, "--noise", real_corpus("esc10"), corpus, work)
    found = figures(work)
    assert found["speech_nmi"] > 35 and found["dphmm_speech_nmi"] > 25 and found["landmark_recall"] > 85
    assert found["joined_speech_nmi"] > found["speech_nmi"] - 4 and found["joined_f"] > found["f"] - 5
    assert found["noisy_speech_nmi"] > 25 and found["clips_within_250"] > 85 and "speech_doubted" in found
    assert found["example_map"] > 25 and found["terms_ned"] < 70 and found["terms_coverage"] > 2
    for title in ("self-training", "seed 0", "all utterances", "11 x 9"):
        units, _, _, precision, recall, *_ = row(work, title)
        assert int(units) > 10 and float(precision) > 45 and float(recall) > 35, title
