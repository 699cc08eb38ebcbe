"""Whole trainings on generated speech, in each kind of model."""

import dataclasses

import numpy as np
import pytest
from builders import corpus_of, draw_utterance, int32, new_runner, one_block, plain_pipeline, random_model
from sklearn.metrics import normalized_mutual_info_score

from hmmtok.errors import HmmtokError
from hmmtok.features.speaker_clusters import SpeakerClusters
from hmmtok.features.spool import LONGEST_PIECE
from hmmtok.hmm.model_file import load_model, model_id, save_model
from hmmtok.hmm.network import Tokens
from hmmtok.io.labels.references import read_alignments
from hmmtok.recognise.decoding import DecodeOptions, Language, align_corpus, decode_corpus, prepare_decoding
from hmmtok.train.acoustic import stream_layout
from hmmtok.train.passes import even_states, share_changed, time_evenly
from hmmtok.train.self_training import SelfTrainOptions, self_train
from hmmtok.train.strings import Strings, bounds_by_utterance, bounds_from_table, strings_from_table
from hmmtok.train.supervised import SupervisedOptions, train_supervised

SMALL = {"num_states": 3, "num_gauss": 2, "silence_gauss": 2, "codebook_size": 32, "num_streams": 4, "splice": 1}
KINDS = {
    "state-tied": {"emissions": "state-tied"},
    "semi-continuous": {"emissions": "semi-continuous"},
    "normalised": {"hlda_dim": 16, "sat": True, "vtln": True},
    "normalised and shared": {"hlda_dim": 16, "sat": True, "vtln": True, "emissions": "semi-continuous"},
}


def halves(corpus):
    return corpus.with_items(corpus.items[::2]), corpus.with_items(corpus.items[1::2])


def decoded(model, corpus, runner, tmp_path):
    """By way of the model's file, in as many passes as it needs."""
    save_model(tmp_path / "model", model)
    decoder, corpus = prepare_decoding(load_model(tmp_path / "model"), corpus, Language(), DecodeOptions(), runner)
    return decoder.words, list(decode_corpus(decoder, corpus, runner))


def check_kind(model, changes):
    emissions, stream = changes.get("emissions", "continuous"), model.streams[0]
    shared = len(model.units) if model.tree is None else model.unit_start[-1]
    codebooks = {"continuous": model.num_pdfs, "state-tied": shared, "semi-continuous": 1}[emissions]
    assert len(stream.codebook_start) - 1 == codebooks
    assert len(model.streams) == (4 if emissions == "semi-continuous" else 1)
    assert model.pipeline.dim == changes.get("hlda_dim", model.pipeline.spliced_dim)
    assert bool(model.speaker_training) == ("sat" in changes)


@pytest.mark.parametrize(
    "changes",
    [{}, *KINDS.values(), {"num_leaves": 45}, {"num_leaves": 45, "emissions": "state-tied", "sat": True}],
    ids=["plain", *KINDS, "tree", "tied tree"],
)
def test_word_recognisers(changes, speech, runner, tmp_path):
    train, test = halves(speech.corpus)
    options = SupervisedOptions(**SMALL, **{"num_iters": 6, "num_leaves": 0, **changes})
    model = train_supervised(train, speech.transcripts, speech.lexicon, speech.pipeline, options, 0, runner)
    check_kind(model, changes)
    assert (model.num_pdfs > model.unit_start[-1]) == ("num_leaves" in changes)
    assert model.occupancy.sum() == pytest.approx(train.frames, rel=0.01)
    words, results = decoded(model, test, runner, tmp_path)
    right = [[words[k] for k in one.words.labels if k >= 0] == speech.transcripts[one.key] for one in results]
    assert sum(right) >= 22
    assert len(list(align_corpus(model, test, speech.transcripts, runner))) == 24


def test_whole_words_from_transcripts_with_gaps(speech, runner, tmp_path, caplog):
    train, test = halves(speech.corpus)
    table = {key: ["pause", *speech.transcripts[key]] for key in train.keys[1:]}
    table[train.keys[1]] = ["masi"] * 50
    options = SupervisedOptions(num_iters=6, num_states=8, num_gauss=1, silence_states=1, silence_phone="pause")
    model = train_supervised(train, table, None, speech.pipeline, options, 0, runner)
    assert "skipping 1 of 24" in caplog.text and f"{train.keys[1]} (its" in caplog.text
    assert model.units == ["pause", *sorted(speech.lexicon)] and np.diff(model.unit_start).tolist() == [1] + [8] * 10
    words, results = decoded(model, test, runner, tmp_path)
    assert sum([words[k] for k in one.words.labels if k >= 0] == speech.transcripts[one.key] for one in results) >= 20


def test_the_right_pronunciation_wins(speech, word_model, runner):
    lexicon = {word: [(1.0, own[0][1][::-1]), *own] for word, own in speech.lexicon.items()}
    for result in align_corpus(word_model.replace(lexicon=lexicon), speech.corpus, speech.transcripts, runner):
        phones = [word_model.units[unit] for unit in result.units.labels if unit]
        assert phones == [phone for word in speech.transcripts[result.key] for phone in speech.lexicon[word][0][1]]


def test_transcripts_that_cannot_be_trained_on(speech, runner):
    key = speech.corpus.keys[0]
    for words, message in [(["sil"], "hold no words"), (["masi", "nope"], r"not in the lexicon \(nope\)")]:
        with pytest.raises(HmmtokError, match=message):
            train_supervised(
                speech.corpus, {key: words}, speech.lexicon, speech.pipeline, SupervisedOptions(), 0, runner
            )


def phone_information(speech, results):
    spans = read_alignments(speech.folder / "phones.ctm")
    phones, units = [], []
    for result in results:
        ends, found = [100 * span.end for span in spans[result.key]], result.units.per_frame()
        phones += [spans[result.key][k].label for k in np.searchsorted(ends, np.arange(len(found)) + 1.25)]
        units += found.tolist()
    return normalized_mutual_info_score(phones, units)


def test_discovered_units_follow_the_phones(speech, unit_model, runner, tmp_path):
    assert len(unit_model.units) <= 14 and unit_model.units[0] == "sil"
    assert phone_information(speech, decoded(unit_model, speech.corpus, runner, tmp_path)[1]) > 0.7


@pytest.mark.parametrize(
    "changes",
    [*KINDS.values(), {"lm_order": 3}, {"num_voices": 2, "emissions": "semi-continuous"}, {"num_rounds": 1}],
    ids=[*KINDS, "trigram", "voices", "one round"],
)
def test_self_training_from_strings_without_times(changes, speech, unit_model, runner, tmp_path):
    train, test = halves(speech.corpus)
    names, results = decoded(unit_model, train, runner, tmp_path)
    table = {result.key: [names[label] for label in result.words.labels] for result in results}
    options = SelfTrainOptions(**SMALL, **{"num_rounds": 3, "lm_order": 2, "num_voices": 0, **changes})
    model, strings = self_train(*strings_from_table(train, table), speech.pipeline, options, 0, runner)
    check_kind(model, changes)
    assert model.lms[-1].order == options.lm_order and bool(model.pipeline.speaker_clusters) == (
        "num_voices" in changes
    )
    assert [key for key, _ in strings.by_utterance(train)] == train.keys
    assert phone_information(speech, decoded(model, test, runner, tmp_path)[1]) > 0.65


def test_self_training_mends_wrong_labels_and_merges_twins_on_any_number_of_threads(tmp_path, rng):
    truth = random_model(rng, [3] * 4, dim=6, num_gauss=1, spread=2, silence=False)
    said = np.cumsum(rng.integers(1, 4, (40, 10)), axis=1) % 4
    drawn = [draw_utterance(truth, units, rng) for units in said]
    noisy = np.where(rng.random(said.shape) < 0.1, 0, said) + 4 * rng.integers(2, size=said.shape)
    table = {f"utt{k}": list(map(str, row)) for k, row in enumerate(noisy)}
    start = strings_from_table(corpus_of([x for x, _ in drawn], tmp_path), table)
    options = SelfTrainOptions(num_rounds=8, num_states=3, num_gauss=1, merge_to=4, num_voices=0)
    (model, strings), (again, _) = (
        self_train(*start, plain_pipeline(6), options, 0, new_runner(tmp_path, jobs)) for jobs in (1, 2)
    )
    assert model.units == ["u0", "u1", "u2", "u3"] and model_id(model) == model_id(again)
    found = np.concatenate([tokens.per_frame() for tokens in strings.tokens])
    assert normalized_mutual_info_score(np.concatenate([pdfs // 3 for _, pdfs in drawn]), found) > 0.9


def test_four_streams_are_cepstra_two_deltas_and_energy(tmp_path, rng):
    pipeline = dataclasses.replace(plain_pipeline(3), delta_order=2, energy_column=0)
    block = one_block(corpus_of([rng.standard_normal((20, 3))], tmp_path))
    reordered, widths = stream_layout(pipeline, 4)
    assert widths == [2, 2, 2, 3] and stream_layout(pipeline, 2)[1] == [5, 4]
    np.testing.assert_allclose(reordered.apply(block), pipeline.apply(block)[:, [1, 2, 4, 5, 7, 8, 0, 3, 6]])
    with pytest.raises(HmmtokError, match="exceeds the features' 9"):
        stream_layout(pipeline, 10)


def test_the_streams_leave_a_voices_transform_on_its_own_columns(tmp_path, rng):
    speaker_clusters = SpeakerClusters(np.zeros(9), np.ones(9), np.zeros((1, 9)), rng.random((1, 9, 10), np.float32))
    pipeline = dataclasses.replace(plain_pipeline(3), delta_order=2, energy_column=0, speaker_clusters=speaker_clusters)
    block = one_block(corpus_of([rng.standard_normal((20, 3))], tmp_path))
    np.testing.assert_allclose(
        np.sort(stream_layout(pipeline, 4)[0].apply(block)), np.sort(pipeline.apply(block)), 1e-5
    )


def test_even_states_and_the_share_of_changed_tokens():
    tokens = Tokens(int32([1, 0, 1]), int32([0, 6, 8, 9]))
    assert even_states(tokens, int32([0, 1, 4])).tolist() == [1, 1, 2, 2, 3, 3, 0, 0, 2]
    assert share_changed([tokens, None], [time_evenly(int32([1, 0, 0]), 9), tokens]) == pytest.approx(1 / 3)


def test_units_are_numbered_from_the_commonest_down():
    strings = Strings(["x", "sil", "y", "z"], [time_evenly(int32([3, 1, 0, 2, 3, 1, 3]), 7), None])
    numbered = strings.relabelled(np.array([0, 1, 0, 3])).numbered()
    assert numbered.units == ["sil", "u0", "u1"] and numbered.tokens[0].labels.tolist() == [1, 0, 2, 1, 0, 1]


def test_tables_pass_through_the_pieces_of_a_long_utterance(tmp_path, rng):
    frames = 3 * LONGEST_PIECE
    corpus = corpus_of({"long": rng.standard_normal((frames, 1)), "other": np.ones((5, 1))}, tmp_path)
    kept, strings = strings_from_table(corpus, {"long": ["10", "u2", "sil"] * 50, "other": []})
    assert strings.units == ["sil", "u2", "u10"]
    assert dict(strings.by_utterance(kept)) == {"long": ["u10", "u2", "sil"] * 50}
    kept, bounds = bounds_from_table(corpus, {"long": int32([7, frames - 7])})
    ((_, joined),) = bounds_by_utterance(kept, bounds)
    assert joined.tolist() == sorted([7, frames - 7, frames, *(item.offset for item in kept.items)])
    for wrong in ([-1, 2], [3, 3], [6]):
        with pytest.raises(HmmtokError, match="do not rise from 0 to its 5 frames"):
            bounds_from_table(corpus, {"other": int32(wrong)})


def test_one_state_in_several_streams(runner, tmp_path, rng):
    corpus = corpus_of([rng.standard_normal((90, 4))], tmp_path)
    options = SelfTrainOptions(num_rounds=2, num_states=1, emissions="semi-continuous", codebook_size=3, num_streams=2)
    model, _ = self_train(*strings_from_table(corpus, {"utt0": ["0"]}), plain_pipeline(4), options, 0, runner)
    assert [stream.means.shape for stream in model.streams] == [(3, 2)] * 2
