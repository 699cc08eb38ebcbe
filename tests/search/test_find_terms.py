import json
import shutil
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import draw_frames, random_model

import hmmtok
from hmmtok.hmm.model_file import save_model
from hmmtok.io.kaldi.tables import write_matrices
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.search.terms import finding

WORDS = {"often": [3, 9, 14, 5, 20, 11, 7], "seldom": [8, 2, 17, 22, 6, 13, 19]}


@pytest.fixture
def planted(cli, rng):
    """Random strings of units, as features. Gives the middle of each planted word, by its name."""
    model = random_model(rng, [3] * 25, dim=8, spread=2)
    save_model("final.mdl", model)

    def said(units):
        states = (3 * np.array(units)[:, None] + np.arange(3)).ravel()
        return draw_frames(model, np.repeat(states, rng.integers(3, 6, len(states))), rng)

    places = {name: [] for name in WORDS}
    with write_matrices("ark:feats.ark") as write:
        for number in range(90):
            key, name = f"take{number:02}", "seldom" if number % 9 == 0 else "often"
            strings = [0, *rng.integers(1, 25, 5)], WORDS[name], [*rng.integers(1, 25, 5), 0]
            before, word, after = (said(units) for units in strings)
            write(key, np.vstack([before, word, after]))
            places[name].append((key, (len(before) + len(word) / 2) / 100))
    return places


def labels_at(terms, places):
    return Counter(label for key, time in places for start, end, label in terms.get(key, []) if start < time < end)


def overlaps(terms):
    return [
        (a.label, b.label)
        for spans in terms.values()
        for k, a in enumerate(spans)
        for b in spans[k + 1 :]
        if b.start < a.end - 1e-6
    ]


@pytest.mark.parametrize("section", [finding.SECTION, 1300])
def test_planted_words_are_the_top_terms_whole_in_any_sections(planted, section, monkeypatch):
    monkeypatch.setattr(finding, "SECTION", section)
    terms = hmmtok.find_terms("final.mdl", "ark:feats.ark")
    sizes = Counter(span.label for spans in terms.values() for span in spans)
    for name, ranks in (("often", ["t1"]), ("seldom", ["t2", "t3"])):
        ((label, count),) = labels_at(terms, planted[name]).most_common(1)
        assert label in ranks and count >= 0.9 * max(len(planted[name]), sizes[label])
    assert sizes["t2"] < sizes["t1"] / 4  # a word with whatever is beside it is no further term
    assert all(first != second for first, second in overlaps(terms))


def test_options_and_the_commands_that_take_the_ctm(cli, recordings):
    cli("index", "final.mdl", "audio", "index")
    cli("find-terms", "final.mdl", "index", "out")
    terms = read_ctm("out/terms.ctm")
    assert overlaps(terms)
    cli("export", "--format=textgrid", "--audio=audio", "out/terms.ctm", "grids")
    written = "".join(path.read_text() for path in Path("grids").iterdir())
    assert written.count('text = "t') == sum(map(len, terms.values()))
    assert "--overlap=false" in cli.fails("export", "--format=jsonl", "out/terms.ctm", "frames")
    cli("search", "--spans=out/terms.ctm", "--word=t1", "--max-hits=2", "final.mdl", "index", "index", "hits")
    for _, key, start, end, _ in map(str.split, Path("hits").read_text().splitlines()):
        assert labels_at(terms, [(key, (float(start) + float(end)) / 2)])["t1"]
    cli("find-terms", "--overlap=false", "--min-count=4", "final.mdl", "index", "out")
    terms = read_ctm("out/terms.ctm")
    assert not overlaps(terms) and min(Counter(span.label for own in terms.values() for span in own).values()) >= 4
    cli("export", "--format=jsonl", "out/terms.ctm", "frames")


def test_terms_are_like_in_their_phones_and_the_same_by_any_route(cli, recordings, speech):
    cli("find-terms", "--nj=1", "final.mdl", "audio", "out")
    cli("index", "final.mdl", "audio", "index")
    cli("find-terms", "--nj=2", "--cmd=hmmtok run-jobs", "final.mdl", "index", "launched")
    assert Path("out/terms.ctm").read_text() == Path("launched/terms.ctm").read_text()
    assert sorted(path.name for path in Path("out").iterdir()) == ["terms.ctm", "terms.html"]
    own = hmmtok.find_terms("final.mdl", "index", nj=3)
    assert {key: [(round(a, 2), name) for a, _, name in spans] for key, spans in own.items()} == {
        key: [(a, name) for a, _, name in spans] for key, spans in read_ctm("out/terms.ctm").items()
    }
    lines = (speech.folder / "phones.ctm").read_text().splitlines(keepends=True)
    Path("phones.ctm").write_text("".join(line for line in lines if line.split()[0] in recordings))
    figures = json.loads(cli("score", "terms", "--json", "phones.ctm", "out/terms.ctm").out)
    assert figures["ned"] < 20 and figures["coverage"] > 60


def test_silence_and_steady_noise_are_no_terms(cli, recordings, rng):
    times = np.arange(8 * 8000) / 8000
    sounds = {
        "zeros": 0 * times,
        "hiss": 0.1 * rng.standard_normal(len(times)),
        "hum": sum(0.1 * np.sin(2 * np.pi * 100 * k * times) / k for k in range(1, 9))
        + 0.002 * rng.standard_normal(len(times)),
        "tone": 0.3 * np.sin(2 * np.pi * 1000 * times),
    }
    Path("noise").mkdir()
    for name, samples in sounds.items():
        for folder in ("audio", "noise"):
            for copy in range(2):
                soundfile.write(f"{folder}/{name}{copy}.wav", np.roll(samples, 1234 * copy), 8000)
    assert set(hmmtok.find_terms("final.mdl", "audio")) <= set(recordings)
    cli.fails("find-terms", "final.mdl", "noise", "out")
    assert not Path("out/terms.ctm").exists() and not Path("out/terms.html").exists()


def test_segments_that_overlap_do_not_make_speech_recur(cli, recordings):
    parts = [soundfile.read(f"audio/{key}.wav")[0] for key in recordings]
    soundfile.write("take.wav", np.concatenate(parts), 8000)
    Path("data").mkdir()
    Path("data/wav.scp").write_text("take take.wav\n")
    Path("data/segments").write_text("a take 0 20\nb take 10 30\nc take 12 15\n")
    cli("find-terms", "--overlap=false", "final.mdl", "data", "out")
    spans = read_ctm("out/terms.ctm")["take"]
    assert spans[-1].start > 25 and all(a.end <= b.start + 1e-6 for a, b in pairwise(spans))


def test_a_copied_recording_is_named(cli, recordings):
    shutil.copy(f"audio/{recordings[0]}.wav", "audio/zz.wav")
    assert f"1 recordings are copies (zz of {recordings[0]})" in cli("find-terms", "final.mdl", "audio", "out").err
