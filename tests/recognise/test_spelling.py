"""Pronunciations from examples whose states are known."""

from pathlib import Path

import numpy as np
import pytest
from builders import corpus_of, float32, new_runner, random_model

from hmmtok.errors import HmmtokError
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model_file import save_model
from hmmtok.io.kaldi.tables import read_tokens, write_matrices
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.recognise.spelling import SpellingOptions, make_lexicon
from hmmtok.train.supervised import SupervisedOptions, train_supervised

SIL, A1, A2, B1, B2, C = range(6)
MEANS = 20 * np.eye(6)
STREAM = Stream.of_single_gaussians(MEANS, np.ones((6, 6)), np.ones(6))
MODEL = random_model(np.random.default_rng(0), (1, 2, 2, 1), streams=[STREAM]).replace(self_loop=np.full(6, 0.6))


@pytest.fixture
def spell(tmp_path):
    def spell(*examples, model=MODEL, **options):
        corpus = corpus_of([MEANS[states] for _, states in examples], tmp_path)
        text = {f"utt{k}": words.split() for k, (words, _) in enumerate(examples)}
        lexicon = make_lexicon(model, corpus, text, SpellingOptions(**options), new_runner(tmp_path))
        return {word: [" ".join(names) for _, names in own] for word, own in lexicon.items()}

    return spell


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_repeats": 1}, "a.1 a.2 sil b.1 b.2 b.1 b.2"),
        ({"max_repeats": 3}, "a.1 a.1 a.1 a.2 a.2 sil b.1 b.2 b.1 b.2"),
        ({"spell_with": "units"}, "a sil b b"),
        ({"spell_with": "units", "max_repeats": 1}, "a sil b"),
    ],
)
def test_repeats_are_capped_and_only_inner_silence_is_kept(spell, options, expected):
    states = [SIL, SIL, *[A1] * 5, A2, A2, SIL, SIL, B1, B2, B1, B2, SIL]
    assert spell(("w", states), **options) == {"w": [expected]}


def test_equal_pronunciations_merge_and_the_limit_counts_usable_examples(spell, caplog):
    examples = [("w", [SIL] * 3), ("w", [C]), ("w", [C, SIL]), ("w", [A1, A2]), ("v", [B1, B2]), ("hush", [SIL])]
    assert spell(*examples) == {"v": ["b.1 b.2"], "w": ["c.1", "a.1 a.2"]}
    assert "utt0: the model hears only silence" in caplog.text and "left out: hush" in caplog.text
    assert spell(*examples, max_examples=2)["w"] == ["c.1"]
    with pytest.raises(HmmtokError, match="only silence"):
        spell(examples[0])


def test_an_example_holds_one_word(spell, caplog):
    assert spell(("v w", [A1, A2, C]), ("sil w sil", [C]), ("", [C])) == {"w": ["c.1"]}
    assert "skipping 2 examples" in caplog.text
    with pytest.raises(HmmtokError, match="exactly one word, but utt0 has 2; cut"):
        spell(("v w", [A1, A2, C]))


def test_a_word_recogniser_spells_in_its_phones(spell):
    model = MODEL.replace(lexicon={"old": [(1.0, ("a",))]})
    assert spell(("new", [B1, B2, C]), model=model, spell_with="units") == {"new": ["b c"]}


def test_states_that_depend_on_context_cannot_be_named(spell, tmp_path):
    rng, lexicon = np.random.default_rng(0), {"ab": [(1.0, ("a", "b"))], "ba": [(1.0, ("b", "a"))]}
    said = {"ab": [SIL, A1, A2, B1, B2, SIL], "ba": [SIL, B1, B2, A1, A2, SIL]}
    corpus = corpus_of({word: MEANS[np.repeat(own, 20)] + rng.random((120, 6)) for word, own in said.items()}, tmp_path)
    options = SupervisedOptions(num_states=2, num_gauss=1, silence_states=1, num_iters=4, num_leaves=8)
    text = {word: [word] for word in said}
    model = train_supervised(corpus, text, lexicon, MODEL.pipeline, options, 0, new_runner(tmp_path))
    assert model.tree and make_lexicon(model, corpus, text, SpellingOptions(), new_runner(tmp_path)) == lexicon
    with pytest.raises(HmmtokError, match="use --spell-with=units"):
        spell(("w", [C]), model=model, spell_with="states")


@pytest.mark.parametrize("units", [["sil", "a", "b", "c"], ["sil", "0", "1", "2"]])
@pytest.mark.parametrize("symbols", ["states", "units"])
def test_the_lexicon_recognises_faster_and_slower_speech(cli, symbols, units):
    words = {"ab": [A1, A2, B1, B2], "ba": [B1, B2, A1, A2], "bac": [B1, B2, A1, A2, C]}
    rng, said = np.random.default_rng(0), {"one": ["ba"], "two": ["bac", "ab"], "three": ["ab", "ab", "ba"]}
    save_model("units.mdl", MODEL.replace(units=units))
    Path("text").write_text("".join(f"{word} {word}\n" for word in words))
    with write_matrices("ark:examples.ark") as write:
        for word, states in words.items():
            write(word, float32(MEANS[np.repeat(states, 3)]))
    with write_matrices("ark:test.ark") as write:
        for (key, string), pace in zip(said.items(), (2, 3, 6), strict=True):
            states = np.repeat([state for word in string for state in (SIL, *words[word])], pace)
            write(key, float32(MEANS[states] + rng.standard_normal((len(states), 6))))
    cli("make-lexicon", f"--spell-with={symbols}", "units.mdl", "ark:examples.ark", "text", "lexicon.txt")
    assert [len(own[0][1]) for own in read_lexicon("lexicon.txt").values()] == (
        [12, 12, 15] if symbols == "states" else [2, 2, 3]
    )
    cli("decode", "--lexicon=lexicon.txt", "units.mdl", "ark:test.ark", "heard.txt")
    assert read_tokens("heard.txt") == said
    assert "text" in cli.fails("make-lexicon", "units.mdl", "ark:examples.ark", "text", "text")
