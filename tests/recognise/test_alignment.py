"""Transcripts with gaps, mistakes and unknown words, against the times at which generated words were said."""

import logging
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import new_runner
from synthesize import random_words, synthesize

import hmmtok
from hmmtok.hmm.model_file import save_model
from hmmtok.io.labels.ctm import Span, read_ctm, write_ctm
from hmmtok.io.labels.textgrid import read_textgrid
from hmmtok.train.supervised import SupervisedOptions, train_supervised

RATE = 8000


def talk(rng, count, speakers=2):
    """Samples, and each sentence's words with their times."""
    parts, sentences = [], []
    for number in range(count):
        samples, _, words = synthesize(random_words(rng, 3, 6), number // 3 % speakers, rng)
        offset = sum(map(len, parts)) / RATE
        sentences.append([Span(offset + start, offset + end, word) for start, end, word in words])
        parts.append(samples)
    return np.concatenate(parts), sentences


def flat(sentences):
    return [span for sentence in sentences for span in sentence]


def labels(spans):
    return [span.label for span in spans]


def share_found(true, found):
    """Of the true words, those that were found within 60 ms."""
    return np.mean(
        [any(w.label == s.label and abs(w.start - s.start) + abs(w.end - s.end) < 0.12 for w in found) for s in true]
    )


def is_doubted(span, doubts):
    return any(doubt.start <= (span.start + span.end) / 2 <= doubt.end for doubt in doubts)


@pytest.fixture(scope="module", params=["monophones", "triphones"])
def model(request, speech, word_model, tmp_path_factory):
    if request.param == "monophones":
        return hmmtok.Tokenizer(word_model)
    options = SupervisedOptions(num_iters=6, num_gauss=2, silence_gauss=2, num_leaves=60, sat=True)
    runner = new_runner(tmp_path_factory.getbasetemp())
    trained = train_supervised(speech.corpus, speech.transcripts, speech.lexicon, speech.pipeline, options, 0, runner)
    return hmmtok.Tokenizer(trained)


def align(model, samples, words, **options):
    return hmmtok.align(model, samples, {"samples": words}, sample_rate=RATE, **options)["samples"]


def test_exact_transcripts_keep_the_strict_times(model, speech):
    loose, strict = (hmmtok.align(model, speech.folder / "audio", speech.transcripts, strict=s) for s in (False, True))
    for key, result in strict.items():
        assert [word[:3] for word in loose[key].words] == [word[:3] for word in result.words]
        assert loose[key].units == result.units
    assert np.median([word.confidence for result in loose.values() for word in result.words]) > 0.9
    assert sum(len(result.doubts) for result in loose.values()) <= 2


@pytest.mark.parametrize("left_out", [0, 2, 4])
def test_speech_that_the_text_leaves_out_is_listed(model, rng, left_out):
    samples, sentences = talk(rng, 5)
    missing = sentences.pop(left_out)
    result = align(model, samples, labels(flat(sentences)))
    assert labels(result.words) == labels(flat(sentences)) and share_found(flat(sentences), result.words) > 0.9
    assert np.mean([is_doubted(span, result.doubts) for span in missing]) > 0.7
    assert "untranscribed" in "".join(labels(result.doubts)) and "spn" in labels(result.units)


def test_unsaid_words_are_passed_over_and_unknown_ones_timed(model, rng, caplog):
    samples, sentences = talk(rng, 5)
    true = flat(sentences)
    typed = [word.capitalize() + "," for word in labels(true)]
    typed[3], typed[-2] = "Zebra!", "1984"
    with caplog.at_level(logging.WARNING):
        result = align(model, samples, ["shafi", "nisher", "—", *typed[:9], *["merna"] * 6, *typed[9:], "sil"])
    assert labels(result.words) == typed and "unknown: Zebra! 1984" in caplog.text
    np.testing.assert_allclose([word[:2] for word in result.words], [span[:2] for span in true], atol=0.1)
    assert result.words[3].confidence == 0 and "unsaid:merna_merna" in "".join(labels(result.doubts))


def test_a_wrong_word_is_doubted(model, rng):
    samples, sentences = talk(rng, 4)
    true = flat(sentences)
    words = labels(true)
    words[6] = "nisher" if words[6] != "nisher" else "fema"
    result = align(model, samples, words)
    assert {6} <= {place for place, span in enumerate(true) if is_doubted(span, result.doubts)} <= {5, 6, 7}


def test_a_long_take_is_followed_over_missing_minutes_and_unsaid_pages(word_model, rng):
    samples, sentences = talk(rng, 130)
    said = [*sentences[:30], *sentences[65:]]
    words = [*labels(flat(said[:60])), *random_words(rng, 700, 700), *labels(flat(said[60:]))]
    result = align(hmmtok.Tokenizer(word_model), samples, words)
    assert share_found(flat(said), result.words) > 0.9
    assert np.mean([is_doubted(span, result.doubts) for span in flat(sentences[30:65])]) > 0.8


def test_the_wrong_transcript_is_reported(cli, speech, word_model, rng):
    save_model("words.mdl", word_model)
    Path("audio").mkdir()
    samples, sentences = talk(rng, 3)
    for name in ("right", "wrong"):
        soundfile.write(f"audio/{name}.wav", samples, RATE)
    Path("text").write_text(f"right {' '.join(labels(flat(sentences)))}\nwrong {'nisher shunu ' * 8}\n")
    log = cli("align", "--confidence", "--doubtful=doubts", "words.mdl", "audio", "text", "ctm").err
    assert "skipping wrong: its transcript does not match" in log
    assert list(read_ctm("ctm")) == ["right"] and labels(read_ctm("doubts")["wrong"]) == ["mismatch"]
    assert all(0.5 < float(line.split()[5]) <= 1 for line in Path("ctm").read_text().splitlines())
    assert "does not match" in cli.fails("align", "words.mdl", "audio/wrong.wav", "text", "other")
    assert not Path("other").exists()


def test_align_text_starts_from_long_untimed_takes_and_its_model_serves_again(cli, rng):
    Path("audio").mkdir()
    truth = {}
    for name in ("one", "two"):
        samples, sentences = talk(rng, 45)
        truth[name] = flat(sentence for number, sentence in enumerate(sentences) if number % 10 != 4)
        soundfile.write(f"audio/{name}.flac", samples, RATE)
        Path(f"audio/{name}.txt").write_text("\n".join(labels(truth[name])), encoding="utf-16")
    before = {path: path.read_bytes() for path in Path("audio").iterdir()}
    assert "holds the transcripts" in cli.fails("align-text", "audio", "audio")
    cli("align-text", "--letters=sh,er", "--num-gauss=2", "--num-iters=4", "audio", "out")
    assert before == {path: path.read_bytes() for path in Path("audio").iterdir()}
    words = read_ctm("out/words.ctm")
    assert all(share_found(truth[name], words[name]) > 0.9 for name in truth)
    assert {"sh", "er", "sil", "spn"} <= set(labels(read_ctm("out/phones.ctm")["one"]))
    tiers = {tier.name: [span for span in tier.spans if span.label] for tier in read_textgrid("out/one.TextGrid").tiers}
    assert list(tiers) == ["words", "phones", "doubtful"] and labels(tiers["words"]) == labels(words["one"])

    # An ELAN file's annotations are segments, and their words are timed on the recording's clock.
    Path("again").mkdir()
    Path("audio/two.flac").rename("again/two.flac")
    with write_ctm("said.ctm") as write:
        write("two", [(own[0].start - 0.1, own[-1].end + 0.1, "+".join(labels(own))) for own in sentences[5:9]])
    cli("export", "--format=eaf", "said.ctm", "again")
    Path("again/two.eaf").write_text(Path("again/two.eaf").read_text().replace("+", " ").replace("units", "tx"))
    cli("align-text", "--model=out/final.mdl", "again", "out2")
    assert share_found(flat(sentences[5:9]), read_ctm("out2/words.ctm")["two"]) > 0.9
    assert [tier.name for tier in read_textgrid("out2/two.TextGrid").tiers] == ["tx", "words", "phones", "doubtful"]


def test_align_text_on_real_speech(cli, real_corpus, checks):
    reference, audio = read_ctm(checks / "mboshi-words.ctm"), real_corpus("mboshi") / "full_corpus_newsplit/dev"
    paths = [path for path in sorted(audio.iterdir())[::4] if path.stem in reference]
    Path("data").mkdir()
    Path("data/wav.scp").write_text("".join(f"{path.stem} {path}\n" for path in paths))
    Path("data/text").write_text("".join(f"{p.stem} {' '.join(labels(reference[p.stem]))}\n" for p in paths), "utf-8")
    cli("align-text", "data", "out")
    found = read_ctm("out/words.ctm")
    assert np.mean([share_found(reference[path.stem], found.get(path.stem, [])) for path in paths]) > 0.75
