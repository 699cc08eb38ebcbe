"""The n-gram counts of documents, and their files.

An n-gram is a row of integers: its tokenizer's number, then its tokens' numbers, padded on the right with PAD.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hmmtok.errors import HmmtokError
from hmmtok.io.bundle import Bundle, damage_reported, read_bundle, write_bundle
from hmmtok.io.outputs import is_device
from hmmtok.io.specifiers import parse_target
from hmmtok.io.streams import Target, open_text_output

KIND = "ngrams"
VERSION = 1
PAD = -1


@dataclass
class TokenSet:
    """The source of some n-grams."""

    identity: str | None
    tokens: list[str]  # sorted


@dataclass
class Inventory:
    """A list of n-grams, and how they were made."""

    tokenizers: list[TokenSet]
    dropped: list[str]  # tokens removed before counting
    rows: np.ndarray  # (n-grams, 1 + highest order), int32

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def order(self) -> int:
        return self.rows.shape[1] - 1

    @property
    def sources(self) -> np.ndarray:
        return self.rows[:, 0]

    @property
    def lengths(self) -> np.ndarray:
        return (self.rows[:, 1:] != PAD).sum(1)

    def spell(self, index: int) -> tuple[str, ...]:
        source, *numbers = self.rows[index]
        return tuple(self.tokenizers[source].tokens[number] for number in numbers if number != PAD)

    def subset(self, indexes: np.ndarray) -> "Inventory":
        return Inventory(self.tokenizers, self.dropped, self.rows[indexes])

    def meta(self) -> dict[str, Any]:
        return {"tokenizers": [asdict(tokenizer) for tokenizer in self.tokenizers], "dropped": self.dropped}

    def describe(self) -> dict[str, Any]:
        return {
            "num_ngrams": len(self),
            "order": self.order,
            "num_tokenizers": len(self.tokenizers),
            "tokenizers": " ".join(tokenizer.identity or "unknown" for tokenizer in self.tokenizers),
            "num_tokens": sum(len(tokenizer.tokens) for tokenizer in self.tokenizers),
        }

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "Inventory":
        tokenizers = [TokenSet(**fields) for fields in bundle.meta["tokenizers"]]
        rows = bundle.arrays["ngrams"]
        sizes = np.array([len(tokenizer.tokens) for tokenizer in tokenizers])
        if rows.dtype != np.int32 or (rows[:, :2] < 0).any() or (rows[:, 1:] >= sizes[rows[:, :1]]).any():
            raise ValueError("an n-gram holds an unknown token")
        return cls(tokenizers, list(bundle.meta["dropped"]), rows)


@dataclass
class NgramCounts:
    documents: list[str]  # sorted
    inventory: Inventory
    counts: sparse.csr_matrix  # (documents, n-grams), float32: lattices give fractions


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One integer for each row, in the rows' own order. Sorting these is much quicker than sorting rows."""
    keys = np.zeros(len(rows), np.int64)
    for column in rows.T:
        base = int(column.max(initial=0)) + 2
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1].astype(np.int64)
        keys = keys * base + column + 1
    return keys


def find_rows(wanted: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The index in `table` of each wanted n-gram, or -1."""
    width = max(wanted.shape[1], table.shape[1])
    _, ranks = np.unique(row_keys(np.vstack([padded(wanted, width), padded(table, width)])), return_inverse=True)
    places = np.full(len(ranks), -1)
    places[ranks[len(wanted) :]] = np.arange(len(table))
    return places[ranks[: len(wanted)]]


def padded(rows: np.ndarray, width: int) -> np.ndarray:
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=PAD)


def check_replaceable(target: Target) -> None:
    """With any number of inputs, a forgotten output would take the place of the last one. So only n-grams give way."""
    place = parse_target(target, writing=True)
    path = Path(place.name)
    if place.kind != "file" or is_device(place.name) or not path.is_file() or not path.stat().st_size:
        return
    try:
        read_bundle(path, KIND, VERSION)
    except HmmtokError:
        raise HmmtokError(f"{target}: exists and does not hold n-grams; name the output last, or remove it") from None


def write_ngrams(target: Target, ngrams: NgramCounts) -> None:
    counts = ngrams.counts
    arrays = {
        "ngrams": ngrams.inventory.rows,
        "counts": counts.data,
        "columns": counts.indices,
        "starts": counts.indptr,
    }
    write_bundle(target, Bundle(KIND, VERSION, {"documents": ngrams.documents, **ngrams.inventory.meta()}, arrays))


def _from_bundle(bundle: Bundle) -> NgramCounts:
    documents, inventory = list(bundle.meta["documents"]), Inventory.from_bundle(bundle)
    parts = tuple(bundle.arrays[name] for name in ("counts", "columns", "starts"))
    counts = sparse.csr_matrix(parts, shape=(len(documents), len(inventory)))
    counts.check_format(full_check=True)
    if not (np.isfinite(counts.data) & (counts.data > 0)).all():
        raise ValueError("a count is not a positive number")
    return NgramCounts(documents, inventory, counts)


def read_ngrams(target: Target) -> NgramCounts:
    bundle = read_bundle(target, KIND, VERSION)
    with damage_reported(target):
        return _from_bundle(bundle)


def describe_ngrams(bundle: Bundle) -> dict[str, Any]:
    ngrams = _from_bundle(bundle)
    return {"num_documents": len(ngrams.documents), **ngrams.inventory.describe(), "num_counts": ngrams.counts.nnz}


def _class_numbers(labels: Mapping[str, str]) -> dict[str, int]:
    return {topic: number for number, topic in enumerate(sorted(set(labels.values())), 1)}


def write_libsvm(target: Target, ngrams: NgramCounts, labels: Mapping[str, str]) -> None:
    """A line `class feature:count ...` for each document. Classes and features count from 1; class 0 is unlabelled."""
    classes = _class_numbers(labels)
    counts = ngrams.counts.sorted_indices()
    with open_text_output(target) as stream:
        for document, start, end in zip(ngrams.documents, counts.indptr, counts.indptr[1:], strict=False):
            pairs = zip(counts.indices[start:end].tolist(), counts.data[start:end].tolist(), strict=True)
            label = classes[labels[document]] if document in labels else 0
            stream.write(str(label) + "".join(f" {column + 1}:{count:.7g}" for column, count in pairs) + "\n")


def write_libsvm_key(target: Target, ngrams: NgramCounts, labels: Mapping[str, str]) -> None:
    """What the numbers mean: `line N document`, `class N topic` and `feature N tokenizer token token ...`."""
    inventory = ngrams.inventory
    with open_text_output(target) as stream:
        stream.writelines(f"line {number} {document}\n" for number, document in enumerate(ngrams.documents, 1))
        stream.writelines(f"class {number} {topic}\n" for topic, number in _class_numbers(labels).items())
        for index, source in enumerate(inventory.sources.tolist()):
            stream.write(f"feature {index + 1} {source + 1} {' '.join(inventory.spell(index))}\n")
