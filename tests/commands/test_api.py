import numpy as np
import pytest
import soundfile
import soxr

import hmmtok
from hmmtok.hmm.model_file import save_model
from hmmtok.io.kaldi.tables import read_matrices
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.labels.topic_scores import read_topic_scores


@pytest.fixture(scope="module")
def tokenizer(speech):
    return hmmtok.discover(speech.folder / "audio", num_units=12, num_rounds=3, pilot=False, seed=3)


def labels(spans):
    return [span.label for span in spans]


def test_the_public_names():
    assert sorted(hmmtok.__all__) == [
        *("HmmtokError", "Tokenizer", "TopicClassifier", "align", "compute_features", "decode", "discover"),
        *("find_terms", "load", "load_classifier", "search_terms", "train_classifier", "update_index"),
    ]


def test_python_and_the_command_give_the_same_model_and_tokens(cli, speech, tokenizer, tmp_path):
    flags = ["--num-units=12", "--num-rounds=3", "--pilot=false", "--seed=3", "--report=false"]
    cli("discover", *flags, speech.folder / "audio", "exp")
    tokenizer.save("api.mdl")
    assert (tmp_path / "api.mdl").read_bytes() == (tmp_path / "exp/final.mdl").read_bytes()
    written, found = read_ctm("exp/units.ctm"), hmmtok.load("api.mdl").tokenize_all(speech.folder / "audio")
    assert {key: labels(spans) for key, spans in found.items()} == {key: labels(own) for key, own in written.items()}
    cli("tokenize", "api.mdl", speech.folder / "audio", "new")
    assert read_ctm("new/units.ctm") == written


def test_samples_in_any_form_give_the_files_tokens(speech, tokenizer):
    path = speech.folder / "audio/spk00-0000.wav"
    expected, (samples, rate) = tokenizer.tokenize(path), soundfile.read(path)
    assert set(labels(expected)) <= set(tokenizer.units) and expected[-1].end == pytest.approx(
        len(samples) / rate, abs=0.03
    )
    times = np.arange(0, expected[-1].end, 0.01)

    def per_frame(spans):
        return np.array(labels(spans))[np.searchsorted([span.start for span in spans], times + 1e-6) - 1]

    stereo = np.column_stack([soxr.resample(samples, rate, 22050)] * 2)
    for audio, own_rate in ((samples, rate), ((samples * 32768).astype(np.int16), rate), (stereo, 22050)):
        assert np.mean(per_frame(tokenizer.tokenize(audio, own_rate)) == per_frame(expected)) > 0.9


def test_mistakes_raise_our_error(speech, tokenizer):
    for mistake, words in (
        (lambda: hmmtok.load(speech.folder / "text"), "text"),
        (lambda: hmmtok.discover(speech.folder / "audio", num_unit=5), "num_unit"),
        (lambda: tokenizer.tokenize(np.zeros(8000)), "sample_rate"),
        (lambda: tokenizer.tokenize(np.zeros(10), 8000), "no frames"),
        (lambda: tokenizer.tokenize(speech.folder), "tokenize_all"),
    ):
        with pytest.raises(hmmtok.HmmtokError, match=words):
            mistake()


def test_features_decoding_and_alignment_are_the_commands(cli, speech, prepared, word_model):
    features = hmmtok.compute_features(speech.folder / "audio")
    for key, matrix in read_matrices(prepared / "data"):
        np.testing.assert_array_equal(features[key], matrix)
    samples, rate = soundfile.read(speech.folder / "audio" / f"{key}.wav")
    alone = hmmtok.compute_features(samples, sample_rate=rate, feature_type="fbank")["samples"]
    assert alone.shape == (len(matrix), 23)

    save_model("words.mdl", word_model)
    cli("decode", "--ctm=decoded.ctm", "words.mdl", prepared / "data", "words.txt")
    cli("align", "words.mdl", prepared / "data", speech.folder / "text", "aligned.ctm")
    for source in (features, prepared / "data", speech.folder / "audio"):
        aligned = hmmtok.align("words.mdl", source, speech.transcripts)
        found = hmmtok.decode("words.mdl", source), {key: own.words for key, own in aligned.items()}
        for ours, name in zip(found, ("decoded.ctm", "aligned.ctm"), strict=True):
            written = read_ctm(name)
            assert {key: labels(own) for key, own in ours.items()} == {key: labels(own) for key, own in written.items()}
            assert [span.start for span in ours[key]] == pytest.approx([span.start for span in written[key]])
    said = hmmtok.align("words.mdl", samples, {"samples": " ".join(speech.transcripts[key])}, sample_rate=rate)
    assert labels(said["samples"].words) == speech.transcripts[key]
    with pytest.raises(hmmtok.HmmtokError, match="give a row of 13 features"):
        hmmtok.decode("words.mdl", {"a": matrix.T})
    with pytest.raises(hmmtok.HmmtokError, match="bean is not an option"):
        hmmtok.decode("words.mdl", features, bean=10)


def test_search_and_topics_are_the_commands(cli, speech, tokenizer):
    audio, query = speech.folder / "audio", speech.folder / "audio/spk00-0000.wav"
    tokenizer.save("final.mdl")
    cli("search", "--span=0.3-0.8", "final.mdl", query, audio, "hits")
    hits = hmmtok.search_terms(tokenizer, query, audio, spans={"spk00-0000": [(0.3, 0.8, "spk00-0000")]})
    assert [hit.utterance for hit in hits] == [hit.utterance for hit in read_hits("hits")]
    assert hmmtok.search_terms(tokenizer, query, audio, max_hits=1)[0].utterance == "spk00-0000"

    cli("tokenize", "final.mdl", audio, "out")
    cli("extract-ngrams", "out/units.txt", "ngrams")
    cli("classify", "train", "ngrams", speech.folder / "utt2spk", "theirs")
    cli("classify", "apply", "theirs", "ngrams", "scores")
    tokens, written = tokenizer.tokenize_all(audio), read_topic_scores("scores")
    hmmtok.train_classifier(tokens, speech.folder / "utt2spk").save("ours")
    for classifier, strings in (("ours", "out/units.txt"), ("theirs", tokens)):
        scores = hmmtok.load_classifier(classifier).classify(strings)
        for key, own in written.items():
            assert scores[key] == pytest.approx(dict(own), abs=1e-3)
