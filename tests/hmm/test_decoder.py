import itertools
import math

import numpy as np
import pytest
from brute_force import all_paths, lattice_paths, log_likelihoods, occupancies, sentence_log_prob
from builders import corpus_of, draw_utterance, float32, int32, random_model, select_units, unit_string

from hmmtok.errors import HmmtokError
from hmmtok.features.spool import LONGEST_PIECE
from hmmtok.hmm.compile import loop_grammar, transcript_grammar
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.lm import estimate_lm
from hmmtok.hmm.model import SearchWeights
from hmmtok.hmm.network import Tokens, pack_tokens
from hmmtok.hmm.posteriors import Posteriorgrams, PosteriorOptions
from hmmtok.hmm.search import Observations, Search
from hmmtok.io.kaldi.tables import read_matrices, read_tokens
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.language.grammar import Grammar, read_grammar
from hmmtok.io.language.lattices import read_lattices
from hmmtok.recognise.decoding import Wanted, align_corpus, decode_corpus
from hmmtok.recognise.results import Destinations, write_results

UNPRUNED = SearchOptions(beam=math.inf, exact=True)
PER_STATE = PosteriorOptions(posterior_level="state", posterior_scale=0.5, posterior_context=True)


@pytest.fixture
def model(rng):
    model = random_model(rng)
    lm = estimate_lm([int32(rng.integers(3, size=4)) for _ in range(3)], model.units, 2)
    return model.replace(lms=[lm], search_weights=SearchWeights(1.5, -0.5))


@pytest.fixture
def seen(rng):
    return Observations(float32(rng.standard_normal((6, 3))))


def test_the_loop_finds_the_best_string_under_its_bigram(model, seen):
    scores, totals = log_likelihoods(model, seen.features), {}
    for units in (units for count in range(1, 7) for units in itertools.product(range(3), repeat=count)):
        if np.diff(model.unit_start)[list(units)].sum() <= 6:
            acoustic = all_paths(model, unit_string(model, int32(units)), scores)[0].score
            language = sentence_log_prob(model.lms[0], [model.units[unit] for unit in units])
            # Silences in a row are one token.
            string = tuple(unit for k, unit in enumerate(units) if unit or k == 0 or units[k - 1])
            totals[string] = max(totals.get(string, -math.inf), acoustic + 1.5 * language + 0.5 * len(units))
    decoder = Decoder.build(model, UNPRUNED)
    path = decoder.best_path(seen)
    assert decoder.loop and tuple(path.words.labels) == max(totals, key=totals.get)
    nbest = decoder.trellis(seen).nbest(decoder.search.network.label, 1000)
    np.testing.assert_allclose([score for score, *_ in nbest], sorted(totals.values())[::-1], atol=1e-3)
    assert path.score == pytest.approx(nbest[0][0])


def test_a_loop_and_a_grammar_of_the_same_strings_agree(model, rng):
    model, seen = model.replace(lms=[]), Observations(float32(rng.standard_normal((60, 3))))
    loop, network = Decoder.build(model, UNPRUNED), Decoder.build(model, UNPRUNED, grammar=loop_grammar(model.units))
    ours, theirs = loop.best_path(seen), network.best_path(seen)
    assert network.loop is None and ours.score == pytest.approx(theirs.score)
    np.testing.assert_array_equal(ours.words.starts, theirs.words.starts)
    np.testing.assert_allclose(
        Posteriorgrams(loop, PER_STATE)(seen), Posteriorgrams(network, PER_STATE)(seen), atol=2e-3
    )


def test_posteriorgrams(simd, model, seen):
    decoder, scores = Decoder.build(model, UNPRUNED), 0.5 * log_likelihoods(model, seen.features)
    expected = occupancies(all_paths(model, decoder.search.network, scores), model.num_pdfs)
    np.testing.assert_allclose(Posteriorgrams(decoder, PER_STATE)(seen), expected, atol=1e-4)
    alone = PosteriorOptions(posterior_level="unit", posterior_scale=0.5, posterior_context=False)
    by_unit = np.exp(scores) @ np.eye(3)[model.pdf_unit]
    np.testing.assert_allclose(Posteriorgrams(decoder, alone)(seen), by_unit / by_unit.sum(1, keepdims=True), atol=1e-5)


def test_a_trigram_tells_apart_units_that_sound_alike(rng):
    model = select_units(random_model(rng, [2] * 5, dim=6, spread=4, silence=False), int32([0, 1, 2, 3, 3]))
    said = int32([0, 2, 3, 2, 1, 2, 4, 2] * 3)
    lms = [estimate_lm([said] * 9, list("abcde"), order) for order in (2, 3)]
    model = model.replace(units=list("abcde"), lms=lms)
    seen = Observations(draw_utterance(model, said, rng)[0])
    trigram, bigram = (Decoder.build(model, SearchOptions(), lm).best_path(seen).words.labels for lm in (None, lms[0]))
    assert trigram.tolist() == said.tolist() != bigram.tolist()


def test_a_failed_search_is_widened_and_a_hopeless_one_explained(model, seen):
    search = Search(model, unit_string(model, int32([2, 0])))
    assert search.best_path(seen, 1e-3).score == pytest.approx(search.best_path(seen, math.inf).score)
    assert search.best_path(Observations(seen.features[:4]), 10) is None
    assert "4 frames are fewer than the 5" in search.failure(4)


def test_the_beam_does_not_trap_a_path_in_silence(rng):
    model = random_model(rng, (2, 1, 1))
    scores = np.full((30, 4), -60, np.float32)  # the second state of silence never comes within the beam
    scores[:, 0], scores[10:20, 2] = -15, 0
    decoder = Decoder.build(model, SearchOptions(beam=20))
    pdfs = decoder.trellis(Observations(scores, scores=scores)).best_path()[1]
    assert (pdfs[10:20] == 2).all()


def test_words_that_cannot_be_recognised_are_named(model, caplog):
    lexicon, lm = {"x": [(1.0, ("a",))]}, estimate_lm([int32([0, 1])], ["x", "lost", "<unk>"], 2)
    assert Decoder.build(model, UNPRUNED, lm, None, lexicon).words == ["x"]
    assert "1 words of the language model are not in the lexicon (lost)" in caplog.text
    for language, message in [
        ((None, transcript_grammar(["x", "lost"]), lexicon), r"not in the lexicon \(lost\)"),
        ((lm, None, None), "give --lexicon"),
        ((None, Grammar([], {0: 0}), lexicon), "holds no words"),
    ]:
        with pytest.raises(HmmtokError, match=message):
            Decoder.build(model, UNPRUNED, *language)


def test_sentence_marks_in_a_grammar_take_no_time(model, seen, tmp_path):
    (tmp_path / "g").write_text("0 1 <s>\n1 2 b\n2 3 </s>\n3\n")
    path = Decoder.build(model, UNPRUNED, grammar=read_grammar(tmp_path / "g")).best_path(seen)
    assert path.words.labels.tolist() == [2]


def test_a_grammar_whose_every_sentence_needs_an_unknown_word_is_refused(model):
    with pytest.raises(HmmtokError, match="<unk>"):
        Decoder.build(model, UNPRUNED, grammar=transcript_grammar(["a", "<unk>"]))


def test_the_pieces_of_a_long_utterance_are_joined(runner, tmp_path, rng, caplog):
    model = random_model(rng, [2, 2, 2], dim=6, spread=4)
    features, pdfs = draw_utterance(model, rng.integers(3, size=LONGEST_PIECE // 3), rng)
    corpus = corpus_of({"long": features, "tiny": features[:1]}, tmp_path)
    decoder = Decoder.build(model, SearchOptions())
    (result,) = decode_corpus(decoder, corpus, runner, Wanted(4, 0.0, PER_STATE))
    assert len(corpus.items) > 2 and "tiny: its 1 frames are fewer than the 2" in caplog.text
    assert (result.units.per_frame() == model.pdf_unit[pdfs]).mean() > 0.99
    assert (result.posteriors.argmax(axis=1) == pdfs).mean() > 0.99
    scores, strings = zip(*result.nbest, strict=True)
    assert len(set(strings)) == 4 and list(scores) == sorted(scores, reverse=True)
    assert strings[0] == tuple(result.words.labels) == tuple(result.lattice.label[result.lattice.label >= 0])
    assert scores[0] == pytest.approx(result.score) == result.lattice.weight.sum()
    assert result.lattice.frame[-1] == len(features)


def test_every_output_tells_the_same_story(speech, word_model, runner, tmp_path):
    corpus, decoder = speech.corpus.with_items(speech.corpus.items[:4]), Decoder.build(word_model, SearchOptions())
    to = Destinations(*(tmp_path / name for name in ("text", "w.ctm", "u.ctm", "scores", "lat")), f"ark:{tmp_path}/p")
    results = decode_corpus(decoder, corpus, runner, Wanted(2, 5.0, PER_STATE))
    write_results(results, decoder.words, word_model, to, {corpus.keys[0]: ("tape", 100.0, "1")})
    tokens, scores, lattices = read_tokens(to.tokens), read_tokens(to.scores), dict(read_lattices(to.lattices))
    words, phones, posteriors = (
        read_alignments(to.ctm),
        read_alignments(to.unit_ctm),
        dict(read_matrices(to.posteriors)),
    )
    assert 100 < words["tape"][0].start < 100.3
    for item in corpus.items[1:]:
        said, lattice = speech.transcripts[item.key], lattices[item.key]
        score, edges = max(lattice_paths(lattice))
        assert tokens[f"{item.key}-1"] == said == [span.label for span in words[item.key]]
        assert [lattice.words[label] for label in lattice.label[list(edges)] if label >= 0] == said
        assert float(scores[f"{item.key}-1"][0]) == pytest.approx(score, abs=0.02)
        spelled = [phone for word in said for phone in speech.lexicon[word][0][1]]
        assert [span.label for span in phones[item.key] if span.label != "sil"] == spelled
        np.testing.assert_allclose(posteriors[item.key].sum(axis=1), np.ones(item.frames), atol=1e-3)


def test_alignment_finds_the_generated_boundaries(speech, word_model, runner):
    truth, errors = read_alignments(speech.folder / "words.ctm"), []
    for result in align_corpus(word_model, speech.corpus, speech.transcripts, runner):
        starts = result.words.starts[:-1][result.words.labels >= 0]
        errors += list(abs(starts - [100 * span.start for span in truth[result.key]]))
    assert len(errors) > 150 and np.mean(np.array(errors) < 4) > 0.9


def test_transcripts_that_do_not_fit_the_model(speech, word_model, unit_model, runner):
    key = speech.corpus.keys[0]
    for model, table, message in [
        (word_model, {key: ["masi", "nope"]}, f"{key}: nope is not in the lexicon"),
        (unit_model, {key: ["0", "u99"]}, f"{key}: u99 is not a unit"),
        (unit_model, {"other": ["u1"]}, "make the ids agree"),
        (word_model, {key: ["masi"] * 99}, "the shortest path needs"),
    ]:
        with pytest.raises(HmmtokError, match=message):
            list(align_corpus(model, speech.corpus, table, runner))


def test_packed_tokens_are_unchanged_and_share_one_array():
    tokens = [Tokens(int32([4, 1]), int32([0, 3, 9])), None, Tokens(int32([2]), int32([0, 5]))]
    first, gap, last = pack_tokens(tokens)
    assert first.per_frame().tolist() == [4] * 3 + [1] * 6 and gap is None and last.per_frame().tolist() == [2] * 5
    assert first.labels.base is last.starts.base is not None
    assert pack_tokens([None]) == [None]
