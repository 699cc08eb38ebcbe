from itertools import pairwise

import numpy as np
import pytest
import soundfile
from synthesize import PHONES, WORDS, synthesize, write_corpus, write_digits

from hmmtok.io.labels.ctm import read_ctm


@pytest.mark.parametrize("rate", [8000, 16000])
def test_phones_tile_the_audio_and_spell_the_words(rate):
    samples, phones, words = synthesize(list(WORDS), 1, np.random.default_rng(0), rate)
    assert samples.dtype == np.int16
    assert np.abs(samples.astype(int)).max() < 32767
    assert (phones[0].start, round(phones[-1].end * rate)) == (0, len(samples))
    assert all(left.end == right.start and left.label != right.label for left, right in pairwise(phones))
    for word in words:
        assert [phone.label for phone in phones if word.start <= phone.start < word.end] == WORDS[word.label]


def test_a_new_speakers_phones_are_told_apart_by_their_spectra():
    def spectra(speaker):
        samples, phones, _ = synthesize(list(WORDS) * 2, speaker, np.random.default_rng(speaker))
        middles = [round((phone.start + phone.end) * 4000) for phone in phones]
        power = np.abs(np.fft.rfft([samples[m - 192 : m + 192] * np.hanning(384) for m in middles])) ** 2
        return np.log(power[:, 1:].reshape(len(phones), 16, -1).sum(2)), np.array([phone.label for phone in phones])

    known, labels = map(np.concatenate, zip(*map(spectra, range(3)), strict=True))
    names = np.array([*PHONES, "sil"])
    means = np.array([known[labels == name].mean(0) for name in names])
    new, truth = spectra(3)
    assert np.mean(names[((new[:, None] - means) ** 2).sum(2).argmin(1)] == truth) > 0.95


def test_a_corpus_follows_its_seed_and_agrees_with_its_tables(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        write_corpus(tmp_path / name, 5, 2, (2, 3), seed)
    first, same, other = ((tmp_path / name / "audio/spk01-0003.wav").read_bytes() for name in "abc")
    assert first == same != other
    phones, words = read_ctm(tmp_path / "a/phones.ctm"), read_ctm(tmp_path / "a/words.ctm")
    lines = [line.split() for line in (tmp_path / "a/text").read_text().splitlines()]
    assert len(lines) == 5
    for key, *text in lines:
        assert [span.label for span in words[key]] == text
        assert soundfile.info(tmp_path / f"a/audio/{key}.wav").duration == pytest.approx(phones[key][-1].end)


def test_digits_have_the_layout_of_fsdd(tmp_path):
    write_digits(tmp_path, num_speakers=2, num_takes=1)
    expected = {f"{digit}_spk0{speaker}_0.wav" for digit in range(10) for speaker in range(2)}
    assert {path.name for path in (tmp_path / "recordings").iterdir()} == expected
