"""A whole search, from whichever kind of query to the hits in audio, features, stored posteriors or an index."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.features.corpus import Corpus
from hmmtok.features.sources import corpus_from_audio, holds_audio, list_audio
from hmmtok.hmm.decoder import Decoder
from hmmtok.hmm.model import Model
from hmmtok.hmm.posteriors import Posteriorgrams, PosteriorOptions
from hmmtok.io.kaldi.datadir import read_segment_lines
from hmmtok.io.labels.hits import Hit
from hmmtok.io.names import NameMap, name_set
from hmmtok.io.specifiers import Target, is_specifier
from hmmtok.jobs.runner import Runner
from hmmtok.recognise.decoding import DecodeOptions, Language, prepare_decoding
from hmmtok.recognise.inputs import Source, get_front_end, open_speech, rests_on_speakers
from hmmtok.search.archive import Archive, open_archive
from hmmtok.search.by_example import (
    Examples,
    Searcher,
    Term,
    TermSearchOptions,
    cut_examples,
    search_corpus,
    search_stored,
)
from hmmtok.search.index_file import is_index, posteriors_of
from hmmtok.search.indexed import examples_in, search_archive
from hmmtok.search.spans import Spans, read_spans, spans_of_hits, spans_of_words

log = logging.getLogger(__name__)


class Request:
    """First give it the examples, by `add_examples` or `add_ctm`; then call `hits`."""

    def __init__(
        self,
        model: Model,
        query: Source,
        documents: Source,
        given: Mapping[str, Any],
        runner: Runner,
        *,
        model_name: object = "the model",
        sample_rate: int | None = None,
    ) -> None:
        """`given` has the options of the search, of the posteriors, and frame_shift and utt2spk; None if not given."""
        self._model, self._runner, self._given, self._model_name = model, runner, dict(given), model_name
        self._sources, self._sample_rate = {"queries": query, "features": documents}, sample_rate
        self._options, self._posteriors = TermSearchOptions.pick(self._given), PosteriorOptions.for_model(model, given)
        self._opened: dict[str, Corpus | Archive] = {}
        self._examples = Examples()
        for role, source in self._sources.items():
            if not isinstance(source, np.ndarray | Mapping) and is_index(source):
                if self._options.compare != "posteriors":
                    raise HmmtokError(f"{source}: an index holds no features; drop --compare, or give the recordings")
                self._opened[role] = archive = open_archive(source, model, model_name)
                if self._opened.keys() - {role} and archive.manifest.posteriors != self._posteriors:
                    raise HmmtokError(
                        f"{source}: was made with other --posterior-* options than {query}, as `hmmtok info` shows; "
                        "give the query's recordings, or index them alike"
                    )
                self._posteriors = posteriors_of(archive.manifest, self._given, source)
                self._given |= vars(self._posteriors)

    def _open(self, role: str) -> Corpus | Archive:
        if role not in self._opened:
            self._opened[role] = open_speech(
                self._sources[role],
                self._model,
                self._runner,
                model_name=self._model_name,
                spool=role,
                sample_rate=self._sample_rate,
                utt2spk=self._given.get("utt2spk") if role == "features" else None,
                frame_shift=self._given.get("frame_shift"),
            )
        return self._opened[role]

    def _prepare(self, corpus: Corpus) -> tuple[Searcher, Corpus]:
        """With its speakers' transforms, if the model needs any."""
        decoder, corpus = prepare_decoding(self._model, corpus, Language(), DecodeOptions(), self._runner)
        return Searcher(Posteriorgrams(decoder, self._posteriors), self._options), corpus

    def _add(self, source: Corpus | Archive, spans: Spans) -> None:
        if isinstance(source, Archive):
            found = examples_in(source, spans)
        else:
            searcher, corpus = self._prepare(source)
            found = cut_examples(corpus, spans, searcher, self._runner)
        for name, own in found.items():
            self._examples.setdefault(name, []).extend(own)

    @property
    def query_keys(self) -> list[str]:
        return self._open("queries").all_keys

    def add_examples(self, spans: Spans) -> None:
        self._add(self._open("queries"), spans)

    def _read_spans(self, ctm: Target, keys: Sequence[str]) -> Spans:
        query, archive = self._sources["queries"], self._opened.get("queries")
        if isinstance(archive, Archive):
            return read_spans(
                ctm, keys, lambda: [one.utterance for one in archive.origins], lambda key: archive.origin(key).utterance
            )
        is_path = not isinstance(query, np.ndarray | Mapping) and not is_specifier(query)
        table = Path(str(query), "segments") if is_path else None
        segments = read_segment_lines(table) if table and table.is_file() else []
        return read_spans(ctm, keys, lambda: segments, NameMap((one.key, one) for one in segments).get)

    def add_ctm(self, ctm: Target, words: Sequence[str] = ()) -> None:
        """All its spans, or only the examples of these words."""
        query, listed = self._sources["queries"], []
        if not isinstance(query, np.ndarray | Mapping) and not is_index(query) and holds_audio(query):
            listed = list_audio(query)
        keys = [one.key for one in listed] or self.query_keys
        spans = self._read_spans(ctm, keys)
        spans = spans_of_words(spans, words, keys, ctm) if words else spans
        wanted = name_set(spans)
        needed = [one for one in listed if one.key in wanted]
        if needed and len(needed) == len(wanted) and not rests_on_speakers(self._model):  # the rest need not be read
            front_end = get_front_end(self._model, self._model_name)
            self._opened["queries"] = corpus_from_audio(needed, front_end, self._runner, query, "queries")
        self.add_examples(spans)

    def _terms(self) -> list[Term]:
        return [Term.of_examples(name, own, self._options) for name, own in self._examples.items()]

    def hits(self, confirmed: Iterable[Hit] = ()) -> list[Hit]:
        """`confirmed` are hits in these documents, which serve as further examples."""
        further = spans_of_hits(confirmed, self._examples)
        documents = self._open("features")
        if further:
            self._add(documents, further)
        if not isinstance(documents, Archive):
            searcher, corpus = self._prepare(documents)
            return search_corpus(self._terms(), corpus, searcher, self._runner)
        hits = search_archive(self._terms(), documents, self._options, self._runner)
        if unfound := self._examples.keys() - {hit.term for hit in hits}:
            log.warning("no stretch of speech is like %s, or long enough for it", some(sorted(unfound)))
        log.info("searched %d utterances", len(documents.all_keys))
        return hits

    def stored_hits(self, stored: Iterable[tuple[str, np.ndarray]]) -> list[Hit]:
        """Where the documents are these posteriorgrams."""
        decoder = Decoder.build(self._model, DecodeOptions())
        searcher = Searcher(Posteriorgrams(decoder, self._posteriors), self._options)
        return search_stored(self._terms(), stored, searcher, self._sources["features"])
