"""Finding speech, dividing it into turns, and keeping the clock."""

import numpy as np
import pytest
from synthesize import random_words, synthesize

from hmmtok.features.clock import Clock
from hmmtok.features.faults import NO_SPEECH
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.speech import find_cores
from hmmtok.features.turns import find_turns
from hmmtok.features.windows import running_maximum, running_minimum, running_sum, runs_of
from hmmtok.io.audio.reader import read_audio

RATE = 8000
FRONT_END = FrontEnd.from_options({"sample_frequency": RATE}, 0, True)


def sentence(rng, speaker=0, gain=1.0):
    return gain * synthesize(random_words(rng, 5, 7), speaker, rng)[0]


def kept_frames(samples, front_end=FRONT_END):
    raw = front_end.compute([samples.astype(np.float32)])
    kept = np.zeros(len(raw), bool)
    for first, end in (stretch for turn in find_turns(raw, front_end).turns for stretch in turn):
        kept[first:end] = True
    return kept


@pytest.mark.parametrize("reach", [0, 1, 5, 40])
def test_windows_against_brute_force(rng, reach):
    table = rng.standard_normal((30, 2))
    windows = [table[max(0, row - reach) : row + reach + 1] for row in range(30)]
    for fast, slow in ((running_minimum, np.min), (running_maximum, np.max), (running_sum, np.sum)):
        np.testing.assert_allclose(fast(table, reach), [slow(window, axis=0) for window in windows])
    assert runs_of(np.array([1, 0, 1, 1, 0, 0, 1], bool), 1).tolist() == [[0, 4], [6, 7]]


def test_a_clock_maps_frames_both_ways():
    clock = Clock.of_stretches([(3, 5), (5, 6), (10, 12)], 15)
    assert (clock.spooled, clock.frames) == (5, 15)
    assert clock.restore(np.arange(5)).tolist() == [3, 4, 5, 10, 11]
    assert clock.restore(np.array([3, 5]), as_end=True).tolist() == [6, 12]
    assert clock.shrink(np.arange(16)).tolist() == [0, 0, 0, 0, 1, 2, 3, 3, 3, 3, 3, 4, 5, 5, 5, 5]


@pytest.mark.parametrize("feature_type", ["mfcc", "fbank", "psf"])
@pytest.mark.parametrize("noise", [12, 700])  # the second is 10 dB below the speech
def test_speech_is_kept_and_a_long_pause_dropped(rng, feature_type, noise):
    first, second = sentence(rng), sentence(rng, 1)
    samples = np.concatenate([first, np.zeros(20 * RATE), second])
    front_end = FrontEnd.from_options({"sample_frequency": RATE, "feature_type": feature_type}, 0, True)
    kept = kept_frames(samples + noise * rng.standard_normal(len(samples)), front_end)
    pause = len(first) // 80
    assert kept[:pause].all() and kept[pause + 2000 :].all()
    assert not kept[pause + 100 : pause + 1900].any()


@pytest.mark.parametrize("kind", ["zeros", "hiss", "hum", "step", "ticks"])
def test_a_background_alone_is_no_speech(rng, kind):
    time, hiss = np.arange(10 * RATE) / RATE, 30 * rng.standard_normal(10 * RATE)
    samples = {
        "zeros": 0 * hiss,
        "hiss": hiss,
        "hum": hiss + 3000 * np.sin(2 * np.pi * 150 * time),
        "step": hiss * np.where(time > 5, 30, 1),
        "ticks": hiss * (1 + 200 * np.exp(-(time % 0.5) / 0.005)),
    }[kind]
    speech = find_turns(FRONT_END.compute([samples.astype(np.float32)]), FRONT_END)
    assert (speech.turns, speech.fault) == ([], NO_SPEECH)


def test_turns_end_where_the_speaker_or_the_level_changes(rng):
    parts = [sentence(rng, number, gain) for number, gain in enumerate([1, 0.2, 1, 0.06, 0.5, 0.1, 1, 0.3])]
    speech = find_turns(FRONT_END.compute([np.concatenate(parts).astype(np.float32)]), FRONT_END)
    cuts = np.array([turn[0][0] for turn in speech.turns])
    for change in np.cumsum(list(map(len, parts)))[:-1] / 80:
        assert abs(cuts - change).min() < 35
    assert len(cuts) <= len(parts) + 2


def test_cores_do_not_depend_on_the_chunks(rng, monkeypatch):
    raw = FRONT_END.compute([np.concatenate([sentence(rng) for _ in range(6)]).astype(np.float32)])
    whole = find_cores(raw, FRONT_END)
    monkeypatch.setattr("hmmtok.features.speech.CHUNK", 3.0)
    np.testing.assert_array_equal(find_cores(raw, FRONT_END), whole)
    assert 0.2 < whole.mean() < 0.9


def test_real_words_alone_in_real_noise_are_found(real_corpus, rng):
    noises = [read_audio(path, rate=RATE)[0] for path in sorted(real_corpus("esc10").rglob("*.ogg"))]
    found = []
    for path in sorted((real_corpus("fsdd") / "recordings").iterdir())[::25]:
        word = read_audio(path)[0]
        noise = np.resize(noises[rng.integers(len(noises))], len(word) + 4 * RATE)
        kept = kept_frames(np.pad(word, 2 * RATE) + noise * word.std() / noise.std() / 3)
        found.append(kept[200 : 198 + len(word) // 80].mean() > 0.9)
    assert np.mean(found) > 0.97
