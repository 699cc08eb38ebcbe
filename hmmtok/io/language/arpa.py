"""Back-off n-gram models, and their ARPA text form."""

import math
import re
from array import array
from dataclasses import dataclass, field

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.names import NameMap, split_fields
from hmmtok.io.streams import Target, open_text_output
from hmmtok.io.text import read_lines

START, END = "<s>", "</s>"
LN_10 = math.log(10)
NEVER = -99 * LN_10  # what ARPA files give for the probability of <s>


@dataclass(frozen=True)
class NgramModel:
    words: list[str]
    ngrams: list[np.ndarray]  # for each order n, [count][n] numbers of words
    log_probs: list[np.ndarray]  # natural logs, as are the back-off weights
    backoffs: list[np.ndarray]

    @property
    def order(self) -> int:
        return len(self.ngrams)


@dataclass
class _Section:
    """The n-grams of one order, as they are read."""

    order: int
    words: "array[int]" = field(default_factory=lambda: array("i"))
    weights: "array[float]" = field(default_factory=lambda: array("d"))  # log10 probability and back-off in turn

    def add(self, line: str, numbers: dict[str, int]) -> None:
        """Raises ValueError for a wrong layout, and KeyError for an unknown word."""
        fields, order = split_fields(line), self.order
        if len(fields) > order + 1 and fields[-1].isspace():
            del fields[-1]
        log_prob, backoff = float(fields[0]), float(fields[-1]) if len(fields) > order + 1 else 0.0
        if not (order < len(fields) <= order + 2 and log_prob <= 1e-3 and backoff < 100):
            raise ValueError
        if order == 1:
            numbers.setdefault(fields[1], len(numbers))
        self.words.extend(map(numbers.__getitem__, fields[1 : order + 1]))
        self.weights.extend((log_prob, backoff))

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """The n-grams and their weights. One that is listed twice keeps its first place and its last weights."""
        ngrams = np.array(self.words, np.int32).reshape(-1, self.order)
        weights, numbers = np.maximum(np.array(self.weights).reshape(-1, 2) * LN_10, NEVER), number_rows(ngrams)
        firsts, last = np.sort(np.unique(numbers, return_index=True)[1]), np.zeros(len(numbers), np.intp)
        np.maximum.at(last, numbers, np.arange(len(numbers)))
        return ngrams[firsts], weights[last[numbers[firsts]]]


def number_rows(rows: np.ndarray) -> np.ndarray:
    """Equal rows get equal numbers, all below the number of rows."""
    numbers = np.zeros(len(rows), np.int64)
    for column in rows.T:
        numbers = np.unique(numbers << 32 | column, return_inverse=True)[1]
    return numbers


def read_arpa(target: Target) -> NgramModel:
    declared: dict[int, int] = {}
    numbers: dict[str, int] = {}
    sections: list[_Section] = []
    started = ended = False
    for number, line in read_lines(target, whole=True, verbatim=True):
        bare = line.strip()
        if not started or ended or not bare:
            started |= bare.lower() == "\\data\\"
        elif bare[0] == "\\" and bare.lower() == "\\end\\":
            ended = True
        elif bare[0] == "\\" and (heading := re.fullmatch(r"\\(\d{1,3})-grams:", bare)):
            if int(heading[1]) != len(sections) + 1:
                raise HmmtokError(f"{target}:{number}: found {line}; the sections must run 1, 2, 3, ...")
            if sections:  # not before, as a model may list both spellings of a word, each with its own n-grams
                numbers = NameMap(numbers)
            sections.append(_Section(len(sections) + 1))
        elif sections:
            try:
                sections[-1].add(line, numbers)
            except KeyError as error:
                raise HmmtokError(
                    f"{target}:{number}: {error.args[0]} is not among the 1-grams; add it there"
                ) from None
            except ValueError:
                raise HmmtokError(
                    f"{target}:{number}: found {line[:60]!r}; write a log10 probability, {len(sections)} words and an "
                    "optional back-off weight"
                ) from None
        elif count := re.fullmatch(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,12})", bare):
            declared[int(count[1])] = int(count[2])
        else:
            raise HmmtokError(f"{target}:{number}: found {line[:60]!r}; expected `ngram 1=COUNT` or \\1-grams:")
    if not started:
        raise HmmtokError(f"{target}: has no \\data\\ line, so it is not an ARPA language model; check the file")
    tables = [section.finish() for section in sections]
    found = {order: len(ngrams) for order, (ngrams, _) in enumerate(tables, 1) if len(ngrams)}
    if not ended or not numbers or found != {order: count for order, count in declared.items() if count}:
        cause = f"declares {declared} n-grams but holds {found}" if ended else "has no \\end\\ line"
        raise HmmtokError(f"{target}: {cause}, as if it were cut off; copy or make it again")
    tables = tables[: max(found)]
    log_probs, backoffs = ([weights[:, column].copy() for _, weights in tables] for column in (0, 1))
    return NgramModel(list(numbers), [ngrams for ngrams, _ in tables], log_probs, backoffs)


def write_arpa(target: Target, lm: NgramModel) -> None:
    with open_text_output(target) as stream:
        stream.write("\\data\\\n")
        stream.writelines(f"ngram {order}={len(ngrams)}\n" for order, ngrams in enumerate(lm.ngrams, 1))
        for order, section in enumerate(zip(lm.ngrams, lm.log_probs, lm.backoffs, strict=True), 1):
            stream.write(f"\n\\{order}-grams:\n")
            for ngram, log_prob, backoff in zip(*(column.tolist() for column in section), strict=True):
                tail = f"\t{backoff / LN_10:.6f}" if backoff and order < lm.order else ""
                stream.write(f"{log_prob / LN_10:.6f}\t{' '.join(lm.words[word] for word in ngram)}{tail}\n")
        stream.write("\n\\end\\\n")
