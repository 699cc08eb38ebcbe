"""Counting n-grams in token strings and in lattices, and joining the counts of several tokenizers."""

import logging
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.hmm.lattice import expected_ngrams
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.language.lattices import MAGIC as LATTICE_MAGIC
from hmmtok.io.language.lattices import Lattice, is_lattice_file, read_lattices
from hmmtok.io.names import NameMap, Spellings, composed, name_set
from hmmtok.io.provenance import tokenizer_of
from hmmtok.io.streams import Target
from hmmtok.options import Options, option
from hmmtok.topics.ngrams import PAD, Inventory, NgramCounts, TokenSet, padded, row_keys

log = logging.getLogger(__name__)

T = TypeVar("T")
# The n-grams of one order, as rows of token numbers; the document of each; its count.
Occurrences = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class NgramOptions(Options):
    order: int = option(3, "Count n-grams of 1 up to this many tokens.", low=1, high=10)
    drop: str = option("", "Tokens to remove before counting, parted by commas, such as sil.")
    lattice_scale: float = option(1.0, "Factor on the log scores of lattice paths; less is flatter.", low=0, high=1e6)
    min_count: float = option(0.01, "Leave out smaller expected counts of one lattice.", low=1e-6, high=1)

    @property
    def dropped(self) -> list[str]:
        return sorted({token.strip() for token in self.drop.split(",")} - {""})


class _Numbering(NameMap[int]):
    """Numbers names as they come."""

    def __missing__(self, name: str) -> int:
        if name in self:
            return super().__missing__(name)
        self[name] = len(self)
        return self[name]

    def ranks(self) -> np.ndarray:
        """For each number, its name's place in sorted order."""
        return np.argsort([self[name] for name in sorted(self)]).astype(np.int32)


def _in_documents(
    utterances: Iterable[tuple[str, T]], utt2doc: Mapping[str, str] | None, documents: _Numbering, source: object
) -> Iterator[tuple[int, T]]:
    tally = Tally("counted")
    utt2doc = None if utt2doc is None else NameMap(utt2doc)
    for key, content in utterances:
        if utt2doc is not None and key not in utt2doc:
            tally.skip(key, f"it is not in the map to documents, which lists {some(utt2doc)}")
            continue
        tally.done += 1
        yield documents[key if utt2doc is None else utt2doc[key]], content
    tally.finish(source)


def _collect(
    by_order: Iterable[Occurrences], documents: _Numbering, tokens: _Numbering, options: NgramOptions, source: object
) -> NgramCounts:
    """Sum the occurrences. Sorting all names makes the result independent of the order of the utterances."""
    if not tokens:
        raise HmmtokError(f"{source}: no tokens to count; give `utterance token token ...` lines, and check --drop")
    token_ranks, document_ranks = tokens.ranks(), documents.ranks()
    tables, blocks = [], []
    for rows, owners, counts in by_order:
        rows = token_ranks[rows]
        _, first, columns = np.unique(row_keys(rows), return_index=True, return_inverse=True)
        tables.append(padded(rows[first], options.order))
        shape = len(documents), len(first)
        blocks.append(sparse.csr_matrix((counts, (document_ranks[owners], columns)), shape=shape, dtype=np.float32))
    inventory = Inventory(
        [TokenSet(None, sorted(tokens))], options.dropped, np.pad(np.vstack(tables), ((0, 0), (1, 0)))
    )
    return NgramCounts(sorted(documents), inventory, sparse.hstack(blocks, format="csr"))


def count_strings(
    strings: Mapping[str, Sequence[str]],
    options: NgramOptions,
    utt2doc: Mapping[str, str] | None = None,
    source: object = "the strings",
) -> NgramCounts:
    """Each utterance is a document, unless `utt2doc` pools them. No n-gram spans two utterances."""
    documents, tokens, dropped = _Numbering(), _Numbering(), set(map(composed, options.dropped))
    stream, owners = array("i"), array("i")
    for document, string in _in_documents(strings.items(), utt2doc, documents, source):
        kept = [token for token in string if composed(token) not in dropped] if dropped else string
        stream.extend(map(tokens.__getitem__, kept))
        stream.append(PAD)
        owners.extend([document] * (len(stream) - len(owners)))
    stream.extend([PAD] * options.order)

    def occurrences(order: int) -> Occurrences:
        windows = np.lib.stride_tricks.sliding_window_view(np.asarray(stream), order)
        starts = np.flatnonzero((windows != PAD).all(1))
        return windows[starts], np.asarray(owners)[starts], np.ones(len(starts), np.float32)

    return _collect(map(occurrences, range(1, options.order + 1)), documents, tokens, options, source)


def count_expected(
    expected: Iterable[tuple[str, Mapping[tuple[str, ...], float]]],
    options: NgramOptions,
    utt2doc: Mapping[str, str] | None = None,
    source: object = "the lattices",
) -> NgramCounts:
    """Pool the expected counts of each utterance, which are held one utterance at a time."""
    documents, tokens = _Numbering(), _Numbering()
    columns = {order: (array("i"), array("i"), array("f")) for order in range(1, options.order + 1)}
    for document, ngrams in _in_documents(expected, utt2doc, documents, source):
        for ngram, count in ngrams.items():
            if count >= np.finfo(np.float32).tiny:
                rows, owners, counts = columns[len(ngram)]
                rows.extend(map(tokens.__getitem__, ngram))
                owners.append(document)
                counts.append(count)
    by_order = (
        (np.asarray(rows).reshape(-1, order), np.asarray(owners), np.asarray(counts))
        for order, (rows, owners, counts) in columns.items()
    )
    return _collect(by_order, documents, tokens, options, source)


def join_ngrams(parts: Sequence[NgramCounts]) -> NgramCounts:
    """Side by side: the same token name from two tokenizers makes two different n-grams."""
    spellings = Spellings()
    names = [[spellings[document] for document in part.documents] for part in parts]
    documents = sorted(set(spellings.values()))
    everywhere = set(documents).intersection(*names)
    if not everywhere:
        examples = "; ".join(some(part.documents, 2) for part in parts)
        raise HmmtokError(f"the inputs have no document in common ({examples}); join tokenizations of the same audio")
    if partial := [document for document in documents if document not in everywhere]:
        log.warning("%d documents lack the n-grams of some tokenizer: %s", len(partial), some(partial))
    place = {document: number for number, document in enumerate(documents)}
    tokenizers: list[TokenSet] = []
    tables, blocks = [], []
    for part, own in zip(parts, names, strict=True):
        tables.append(part.inventory.rows.copy())
        tables[-1][:, 0] += len(tokenizers)
        tokenizers += part.inventory.tokenizers
        rows = np.array([place[document] for document in own])
        counts = part.counts[rows.argsort()] if (np.diff(rows) < 0).any() else part.counts  # spelling decides order
        sizes = np.zeros(len(documents) + 1, np.int64)
        sizes[np.sort(rows) + 1] = np.diff(counts.indptr)
        shape = len(documents), len(part.inventory)
        blocks.append(sparse.csr_matrix((counts.data, counts.indices, sizes.cumsum()), shape=shape))
    inventory = Inventory(tokenizers, parts[0].inventory.dropped, np.vstack(tables))
    return NgramCounts(documents, inventory, sparse.hstack(blocks, format="csr"))


def _lattice_ngrams(lattice: Lattice, options: NgramOptions) -> dict[tuple[str, ...], float]:
    unwanted = name_set(options.dropped)
    dropped = np.isin(lattice.label, np.flatnonzero([word in unwanted for word in lattice.words]))
    lattice = replace(lattice, label=np.where(dropped, -1, lattice.label))
    return expected_ngrams(lattice, options.order, options.lattice_scale, options.min_count)


def extract_ngrams(
    sources: Sequence[Target], options: NgramOptions, utt2doc: Mapping[str, str] | None = None
) -> NgramCounts:
    """The joined counts of token tables or lattice files, one for each tokenizer."""
    parts = []
    for source in sources:
        if is_lattice_file(source):
            expected = ((key, _lattice_ngrams(lattice, options)) for key, lattice in read_lattices(source))
            part = count_expected(expected, options, utt2doc, source)
        else:
            strings = read_tokens(source)
            if LATTICE_MAGIC in strings:
                raise HmmtokError(f"{source}: lattices cannot be read from a pipe; save them to a file")
            part = count_strings(strings, options, utt2doc, source)
        part.inventory.tokenizers[0].identity = tokenizer_of(source)
        parts.append(part)
    ngrams = join_ngrams(parts)
    log.info("%d documents hold %d different n-grams", *ngrams.counts.shape)
    return ngrams
