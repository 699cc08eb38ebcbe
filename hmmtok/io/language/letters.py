"""Words as people type them: without their case and punctuation, and spelled by their letters, in any script."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import NameMap, composed

APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼʻ`´ꞌ", "'"))
NOTE = re.compile(r"\W*(<.*>|\[.*\]|\{.*\})\W*")  # such as <unk> or [laughs]: a sound, but not its spelling
ACCENTS = re.compile("[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff]")  # marks of other blocks are vowels and the like
LEAST_NOTES = 20  # of one kind, for it to be a unit
MOST_COMBINATIONS = 8  # of the pronunciations of a compound's parts


def fold(word: str) -> str:
    return unicodedata.normalize("NFD", word.translate(APOSTROPHES).casefold())


def is_sounded(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def is_word(token: str) -> bool:
    """Not punctuation alone."""
    return any(unicodedata.category(character)[0] in "LN" for character in token)


def _strip(word: str, kept: str = "") -> str:
    return word.strip("".join(character for character in word if not is_sounded(character) and character not in kept))


def look_up(tokens: Iterable[str], lexicon: Lexicon) -> Lexicon:
    """Those of the tokens that the lexicon has: as typed, without case and punctuation, or as parts of a compound."""
    exact, folded = NameMap(lexicon), {fold(word): own for word, own in reversed(list(lexicon.items()))}
    found: Lexicon = {}
    for token in tokens:
        word = fold(token)
        typed = [exact.get(form) for form in (token, _strip(token))]
        forms = [word, _strip(word, "<>[]{}")] if NOTE.fullmatch(word) else [word, _strip(word, "'"), _strip(word)]
        if spellings := next(filter(None, [*typed[: len(forms) - 1], *map(folded.get, forms)]), None):
            found[token] = spellings
            continue
        parts = "".join(letter if is_sounded(letter) or letter == "'" else " " for letter in _strip(word)).split()
        if parts and not NOTE.fullmatch(word) and all(part in folded for part in parts):
            choices = zip(range(MOST_COMBINATIONS), product(*(folded[part] for part in parts)), strict=False)
            found[token] = [(prod(p for p, _ in own), sum((units for _, units in own), ())) for _, own in choices]
    return found


@dataclass(frozen=True)
class Alphabet:
    declared: tuple[str, ...] = ()  # letters of several characters, or that look like punctuation

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        longest_first = sorted(map(fold, self.declared), key=len, reverse=True)
        return re.compile(f"(?:{'|'.join([*map(re.escape, longest_first), '.'])}){ACCENTS.pattern}*", re.DOTALL)

    def split(self, token: str) -> list[str]:
        """Each letter with its accents. A note is one letter; a number has none, as digits do not spell it."""
        if note := NOTE.fullmatch(token):
            return [composed(fold(note[1]))]
        declared = {ACCENTS.sub("", fold(letter)) for letter in self.declared}
        letters = self._pattern.findall(fold(token))
        letters = [letter for letter in letters if is_sounded(letter[0]) or ACCENTS.sub("", letter) in declared]
        spelled = [letter for letter in letters if not letter.isnumeric() or letter in declared]
        # Digits after letters mark tones.
        is_number = spelled != letters and letters[0] not in spelled
        return [] if is_number else [composed(letter) for letter in spelled]

    def choose_units(self, counts: Mapping[str, int]) -> list[str]:
        """From the counts of tokens. Accents often mark tone or stress, so an accented letter must be declared."""
        letters: Counter[str] = Counter()
        for token, count in counts.items():
            for letter in self.split(token):
                letters[letter] += count
        declared = {composed(fold(letter)) for letter in self.declared}
        used = (letter for letter, count in letters.items() if count >= LEAST_NOTES or not NOTE.fullmatch(letter))
        return sorted({_nearest(letter, declared) for letter in used})

    def spell(self, tokens: Iterable[str], units: Sequence[str]) -> Lexicon:
        """Those of the tokens whose letters are all units, if need be without their accents."""
        known = set(units)
        spelled = ((token, tuple(_nearest(letter, known) for letter in self.split(token))) for token in tokens)
        return {token: [(1.0, letters)] for token, letters in spelled if letters and known.issuperset(letters)}


def _nearest(letter: str, known: set[str]) -> str:
    """With accents dropped, the last first, until it is known or bare."""
    letter = unicodedata.normalize("NFD", letter)
    while composed(letter) not in known and len(letter) > 1 and ACCENTS.match(letter[-1]):
        letter = letter[:-1]
    return composed(letter)
