"""Back-off n-gram models, and their ARPA text form."""

import math
import re
from dataclasses import dataclass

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


def read_arpa(target: Target) -> NgramModel:
    declared: dict[int, int] = {}
    numbers: dict[str, int] = {}
    sections: list[dict[tuple[int, ...], tuple[float, float]]] = []
    started = ended = False
    for number, line in read_lines(target, whole=True, verbatim=True):
        where = f"{target}:{number}"
        bare = line.strip()
        if not started or ended or not bare:
            started |= bare.lower() == "\\data\\"
        elif bare.lower() == "\\end\\":
            ended = True
        elif heading := re.fullmatch(r"\\(\d{1,3})-grams:", bare):
            if int(heading[1]) != len(sections) + 1:
                raise HmmtokError(f"{where}: found {line}; the sections must run 1, 2, 3, ...")
            if sections:  # not before, as a model may list both spellings of a word, each with its own n-grams
                numbers = NameMap(numbers)
            sections.append({})
        elif sections:
            ngram, weights = _parse_entry(line, len(sections), numbers, where)
            sections[-1][ngram] = weights
        elif count := re.fullmatch(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,12})", bare):
            declared[int(count[1])] = int(count[2])
        else:
            raise HmmtokError(f"{where}: found {line[:60]!r}; expected `ngram 1=COUNT` or \\1-grams:")
    if not started:
        raise HmmtokError(f"{target}: has no \\data\\ line, so it is not an ARPA language model; check the file")
    found = {order: len(section) for order, section in enumerate(sections, 1) if section}
    if not ended or not numbers or found != {order: count for order, count in declared.items() if count}:
        cause = f"declares {declared} n-grams but holds {found}" if ended else "has no \\end\\ line"
        raise HmmtokError(f"{target}: {cause}, as if it were cut off; copy or make it again")
    sections = sections[: max(found)]
    weights_by_order = [np.array(list(section.values())).reshape(-1, 2) for section in sections]
    return NgramModel(
        list(numbers),
        [np.array(list(section), np.int32).reshape(-1, order) for order, section in enumerate(sections, 1)],
        [table[:, 0].copy() for table in weights_by_order],
        [table[:, 1].copy() for table in weights_by_order],
    )


def _parse_entry(
    line: str, order: int, numbers: dict[str, int], where: str
) -> tuple[tuple[int, ...], tuple[float, float]]:
    first, *rest = split_fields(line)
    if len(rest) > order and rest[-1].isspace():
        del rest[-1]
    try:
        log_prob, (backoff,) = float(first), [float(field) for field in rest[order:]] or [0.0]
        if len(rest) < order or not log_prob <= 1e-3 or not backoff < 100:
            raise ValueError
    except ValueError:
        raise HmmtokError(
            f"{where}: found {line[:60]!r}; write a log10 probability, {order} words and an optional back-off weight"
        ) from None
    if order == 1:
        numbers.setdefault(rest[0], len(numbers))
    try:
        ngram = tuple(map(numbers.__getitem__, rest[:order]))
    except KeyError as error:
        raise HmmtokError(f"{where}: {error.args[0]} is not among the 1-grams; add it there") from None
    return ngram, (max(log_prob * LN_10, NEVER), max(backoff * LN_10, NEVER))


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
