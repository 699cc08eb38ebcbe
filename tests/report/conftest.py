"""A corpus of tones: each unit has a pitch of its own, so a test can tell from a clip where it was cut."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import random_model
from synthesize import WORDS, synthesize

from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import save_model
from hmmtok.io.labels.ctm import Span, write_ctm

RATE = 16000
PITCHES = {"u0": 500, "u1": 1000, "u2": 2000, "u3": 4000}


@dataclass
class Tones:
    folder: Path  # audio/, units.ctm and final.mdl
    model: Model
    spans: dict
    pitches = PITCHES

    @property
    def arguments(self):
        return [self.folder / name for name in ("final.mdl", "audio", "units.ctm")]

    @staticmethod
    def sound(spans):
        times = np.arange(round(spans[-1].end * RATE)) / RATE
        samples = np.zeros(len(times))
        for start, end, label in spans:
            inside = slice(round(start * RATE), round(end * RATE))
            samples[inside] = 0.3 * np.sin(2 * np.pi * PITCHES.get(label, 0) * times[inside])
        return samples

    @staticmethod
    def unit_heard(samples):
        if abs(samples).max() < 0.01:
            return "sil"
        hertz = abs(np.fft.rfft(samples, RATE)).argmax()
        return next((unit for unit, pitch in PITCHES.items() if abs(pitch - hertz) < 30), None)


@pytest.fixture
def tones(tmp_path, rng):
    """Six recordings. In rec0, rec2 and rec4, u0 always leads to u1; in the others it never does."""
    (tmp_path / "audio").mkdir()
    spans = {}
    with write_ctm(tmp_path / "units.ctm") as write:
        for number in range(6):
            labels = ["sil", *(["u0", "u1", "u2", "u3"] if number % 2 == 0 else ["u3", "u2", "u1", "u0"]) * 5, "sil"]
            times = (np.r_[0, rng.integers(5, 15, len(labels)).cumsum()] / 100).tolist()
            spans[key := f"rec{number}"] = list(map(Span, times, times[1:], labels))
            soundfile.write(tmp_path / "audio" / f"{key}.wav", Tones.sound(spans[key]), RATE)
            write(key, spans[key])
    info = {"method": "som", "map": [2, 3], "history": [{"likelihood": -3.0}, {"likelihood": -2.0, "novel": 1.0}]}
    model = random_model(rng, [1] * 6).replace(units=["sil", *PITCHES, "u4"], info=info)
    save_model(tmp_path / "final.mdl", model)
    return Tones(tmp_path, model, spans)


@pytest.fixture
def spoken_topics(cli, unit_model, rng):
    """Writes final.mdl, audio/ and labels.csv. Each topic is a word that only its recordings hold; gives their ids."""
    save_model("final.mdl", unit_model)
    Path("audio").mkdir()
    topics, others = {word: set() for word in list(WORDS)[:2]}, list(WORDS)[2:]
    for number in range(16):
        topic = list(topics)[number % 2]
        words = [others[number // 2], topic, others[rng.integers(len(others))]]
        soundfile.write(f"audio/take{number}.wav", synthesize(words, number // 8, rng)[0], 8000)
        topics[topic].add(f"take{number}")
    Path("labels.csv").write_text("".join(f"{key}.wav,{topic}\n" for topic, keys in topics.items() for key in keys))
    return topics
