import unicodedata

import pytest

from hmmtok.io.language.letters import Alphabet, is_word, look_up


@pytest.mark.parametrize(
    ("token", "letters"),
    [
        ("«Ngá,»", "ng á"),
        (unicodedata.normalize("NFD", "ÑÁng"), "ñ á ng"),
        ("t’ot", "t' o t"),
        ("d'o-o", "d o o"),
        ("ma33", "m a"),
        ("1984", ""),
        ("[Laughs],", "[laughs]"),
        ("ΩΣ", "ω σ"),
        ("किताब।", "क ि त ा ब"),
        ("한", "ᄒ ᅡ ᆫ"),
    ],
)
def test_letters_in_any_script(token, letters):
    assert Alphabet(("ng", "T'")).split(token) == letters.split()


def test_an_accent_makes_a_unit_only_if_declared_and_a_note_only_if_common():
    alphabet, counts = Alphabet(("ñ",)), {"ñá": 5, "nà": 5, "<unk>": 30, "[cough]": 1}
    units = alphabet.choose_units(counts)
    assert units == ["<unk>", "a", "n", "ñ"]
    spelled = alphabet.spell([*counts, "Ñ́â!", "nob"], units)
    assert {word: own[0][1] for word, own in spelled.items()} == {
        "ñá": ("ñ", "a"),
        "nà": ("n", "a"),
        "<unk>": ("<unk>",),
        "Ñ́â!": ("ñ", "a"),
    }


def test_typed_words_are_found_in_a_lexicon():
    lexicon = {word: [(1.0, (word,))] for word in ("US", "us", "DON'T", "'EM", "WELL", "LAUGH", "<UNK>", "Mr.")}
    typed = ["US,", "us", "Don’t!", "'em,", "'well'", "well-us", "[laugh]", "<unk>.", "mr.", "well-known"]
    found = {word: own[0][1] for word, own in look_up(typed, lexicon).items()}
    assert found == {
        "US,": ("US",),
        "us": ("us",),
        "Don’t!": ("DON'T",),
        "'em,": ("'EM",),
        "'well'": ("WELL",),
        "well-us": ("WELL", "US"),
        "<unk>.": ("<UNK>",),
        "mr.": ("Mr.",),
    }
    assert not is_word("—") and is_word("3")
