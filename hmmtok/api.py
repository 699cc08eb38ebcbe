"""The Python API. Nothing outside this module is a promise."""

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.extract import SAMPLES_ID, compute_from_samples, extract_features, settle, settle_for_samples
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.pipeline import PipelineOptions
from hmmtok.features.sources import corpus_from_audio, list_audio
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.hmm.posteriors import PosteriorOptions
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.hits import Hit, read_hits
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.text import read_map
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.start import JobOptions, start_runner
from hmmtok.options import Options
from hmmtok.recognise.alignment import AlignOptions, align_transcripts
from hmmtok.recognise.decoding import DecodeOptions, Language, decode_corpus, prepare_decoding
from hmmtok.recognise.doubts import Word
from hmmtok.recognise.inputs import get_front_end, open_speech, read_language
from hmmtok.recognise.results import merge_pauses, spans_of
from hmmtok.search import indexing
from hmmtok.search.by_example import TermSearchOptions
from hmmtok.search.request import Request
from hmmtok.search.spans import spans_of_words
from hmmtok.search.terms import finding
from hmmtok.search.terms.results import spans_by_utterance
from hmmtok.train.discover import METHOD_OPTIONS, DiscoverOptions, discover_units
from hmmtok.train.segment import SegmentOptions

if TYPE_CHECKING:  # topics need scipy, which is slow to import
    from hmmtok.topics.classifier import Classifier
    from hmmtok.topics.ngrams import NgramCounts

File = str | os.PathLike[str]
Speech = File | np.ndarray | Mapping[str, np.ndarray]
Strings = File | Mapping[str, Sequence[str] | Sequence[Span]]


def _check_options(options: Mapping[str, Any], sets: Iterable[type[Options]], owner: str, command: str) -> None:
    known = {field.name for option_set in sets for field in dataclasses.fields(option_set) if field.metadata}
    if unknown := sorted(set(options) - known):
        raise HmmtokError(f"{unknown[0]} is not an option of {owner}; see `hmmtok {command} --help-all`")


def _read_strings(strings: Strings) -> Mapping[str, Sequence[str]]:
    if not isinstance(strings, Mapping):
        return read_tokens(strings)
    return {
        key: own.split() if isinstance(own, str) else [token if isinstance(token, str) else token[2] for token in own]
        for key, own in strings.items()
    }


def _decode(
    model: Model, corpus: Corpus, language: Language, options: DecodeOptions, runner: Runner
) -> dict[str, list[Span]]:
    decoder, corpus = prepare_decoding(model, corpus, language, options, runner)
    names, shift = decoder.words, model.pipeline.frame_shift
    results = decode_corpus(decoder, corpus, runner)
    return {result.key: spans_of(merge_pauses(result.words, names, model), names, shift) for result in results}


class Tokenizer:
    """A trained model. Get one from `discover` or `load`."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def units(self) -> list[str]:
        return list(self._model.units)

    def save(self, path: File) -> None:
        save_model(Path(path), self._model)

    def tokenize(self, audio: File | np.ndarray, sample_rate: int | None = None) -> list[Span]:
        """(start, end, label) of each token of one recording, in seconds.

        `audio` is a file, or samples with their rate: floats from -1 to 1 or int16, and a column for each channel.
        """
        if isinstance(audio, np.ndarray):
            return decode(self, audio, sample_rate=sample_rate, nj=1)[SAMPLES_ID]
        if os.path.isdir(audio):
            raise HmmtokError(f"{audio}: is a folder; use tokenize_all")
        return next(iter(self.tokenize_all(audio, nj=1).values()))

    def tokenize_all(self, audio: File, nj: int | None = None) -> dict[str, list[Span]]:
        """The tokens of each utterance of a folder or a data directory, timed from the utterance's start."""
        front_end = get_front_end(self._model, "the model")
        with start_runner(JobOptions(nj=nj)) as runner:
            corpus = corpus_from_audio(list_audio(Path(audio)), front_end, runner, audio)
            return _decode(self._model, corpus, Language(), DecodeOptions(), runner)


def load(path: File) -> Tokenizer:
    """A model that any hmmtok command wrote."""
    return Tokenizer(load_model(Path(path)))


def _get_model(model: Tokenizer | File) -> Model:
    return (model if isinstance(model, Tokenizer) else load(model))._model


def discover(audio: File, *, seed: int = 0, **options: Any) -> Tokenizer:
    """Train a tokenizer on a folder of recordings or a data directory.

    `options` are those of `hmmtok discover`, with `_` for `-`: num_units=50, method="dphmm", nj=4.
    """
    chosen = DiscoverOptions.pick(options)
    sets = (DiscoverOptions, METHOD_OPTIONS[chosen.method], SegmentOptions, PipelineOptions, FrontEnd, JobOptions)
    _check_options(options, sets, f"the method {chosen.method}", "discover")
    front_end = FrontEnd.from_options(options, seed, norm_level=True)
    with start_runner(JobOptions.pick(options)) as runner:
        corpus = corpus_from_audio(list_audio(Path(audio)), front_end, runner, audio)
        runner.workspace.resume(corpus.digest, corpus.front_end, chosen, seed)
        return Tokenizer(discover_units(corpus, chosen, seed, runner))


def compute_features(
    audio: File | np.ndarray,
    *,
    sample_rate: int | None = None,
    seed: int = 0,
    features_from: Tokenizer | File | None = None,
    **options: Any,
) -> dict[str, np.ndarray]:
    """Each utterance's [frame][dimension], as from `hmmtok compute-feats`; or as `features_from` takes them."""
    _check_options(options, (FrontEnd, JobOptions), "compute_features", "compute-feats")
    front_end = FrontEnd.from_options(options, seed, norm_level=False)
    if features_from is not None:
        _check_options(options, (JobOptions,), "compute_features with features_from", "compute-feats")
        front_end = get_front_end(_get_model(features_from), "the model")
    with start_runner(JobOptions.pick(options)) as runner:
        if isinstance(audio, np.ndarray):
            front_end = settle_for_samples(front_end, audio, sample_rate, runner)
            return {SAMPLES_ID: compute_from_samples(audio, sample_rate, front_end)}
        utterances = list_audio(Path(audio))
        return dict(extract_features(utterances, settle(front_end, utterances, runner, audio), runner, audio))


def decode(
    model: Tokenizer | File,
    speech: Speech,
    *,
    sample_rate: int | None = None,
    lexicon: File | None = None,
    lm: File | None = None,
    grammar: File | None = None,
    **options: Any,
) -> dict[str, list[Span]]:
    """Each utterance's units; or its words, given a lexicon or a model that was trained on words."""
    _check_options(options, (DecodeOptions, JobOptions), "decode", "decode")
    loaded, language = _get_model(model), read_language(lm, grammar, lexicon)
    with start_runner(JobOptions.pick(options)) as runner:
        corpus = open_speech(speech, loaded, runner, sample_rate=sample_rate)
        return _decode(loaded, corpus, language, DecodeOptions.pick(options), runner)


class Alignment(NamedTuple):
    words: list[Word]  # (start, end, label, confidence)
    units: list[Span]
    doubts: list[Span]


def align(
    model: Tokenizer | File,
    speech: Speech,
    text: Strings,
    *,
    sample_rate: int | None = None,
    lexicon: File | None = None,
    strict: bool = False,
    **options: Any,
) -> dict[str, Alignment]:
    """The times of each utterance's given words or units. One whose transcript is not its own is left out."""
    _check_options(options, (AlignOptions, JobOptions), "align", "align")
    loaded, spellings = _get_model(model), read_lexicon(lexicon) if lexicon else None
    with start_runner(JobOptions.pick(options)) as runner:
        corpus = open_speech(speech, loaded, runner, sample_rate=sample_rate)
        found = align_transcripts(
            loaded, corpus, _read_strings(text), spellings, AlignOptions.pick(options), runner, strict
        )
        return {one.key: Alignment(one.words, one.units, one.doubts) for one in found if not one.is_mismatch}


def update_index(model: Tokenizer | File, audio: File, index: File, **options: Any) -> dict[str, int]:
    """Make the folder `index`, or bring it up to date. Returns how many utterances were added, changed and so on."""
    _check_options(options, (PosteriorOptions, JobOptions), "update_index", "index")
    with start_runner(JobOptions.pick(options)) as runner:
        return indexing.update_index(_get_model(model), audio, Path(index), options, runner)


def search_terms(
    model: Tokenizer | File,
    query: Speech,
    speech: Speech,
    *,
    sample_rate: int | None = None,
    spans: Mapping[str, Sequence[tuple[float, float, str]]] | File | None = None,
    words: str | Sequence[str] = (),
    confirmed: Iterable[tuple[str, str, float, float, float]] | File = (),
    **options: Any,
) -> list[Hit]:
    """Where the terms of `query` are spoken, each term's best hit first. Either of the two may be an index.

    `spans` are (start, end, term) in each utterance of the query, or a CTM; without them, each is a term, named by its
    id. `words` picks words or phrases from the spans. `confirmed` are earlier hits, or a file of them, which become
    examples too.
    """
    _check_options(options, (TermSearchOptions, PosteriorOptions, JobOptions), "search_terms", "search")
    words = [words] if isinstance(words, str) else words
    further = read_hits(confirmed) if isinstance(confirmed, str | os.PathLike) else [Hit(*hit) for hit in confirmed]
    if words and not spans:
        raise HmmtokError("words has no effect without spans; give the times of the words in the query")
    with start_runner(JobOptions.pick(options)) as runner:
        request = Request(_get_model(model), query, speech, options, runner, sample_rate=sample_rate)
        if isinstance(spans, str | os.PathLike):
            request.add_ctm(spans, words)
        else:
            spans = spans or {key: [(0, math.inf, key)] for key in request.query_keys}
            examples = {key: [Span(*span[:3]) for span in own] for key, own in spans.items()}
            request.add_examples(spans_of_words(examples, words, request.query_keys, "spans") if words else examples)
        hits = request.hits(further)
    return sorted(hits, key=lambda hit: (hit.term, -hit.score))


def find_terms(model: Tokenizer | File, audio: File, **options: Any) -> dict[str, list[Span]]:
    """(start, end, term) of the stretches that recur, by utterance. `audio` may be an index. The top term is t1."""
    _check_options(options, (finding.FindTermsOptions, JobOptions), "find_terms", "find-terms")
    loaded, chosen = _get_model(model), finding.FindTermsOptions.pick(options)
    with start_runner(JobOptions.pick(options)) as runner:
        archive = indexing.archive_of(loaded, audio, runner)
        return spans_by_utterance(finding.find_terms(loaded, archive, chosen, runner))


def _count_ngrams(tokens: Strings, order: int, drop: str) -> "NgramCounts":
    from hmmtok.topics.count_ngrams import NgramOptions, count_strings, extract_ngrams

    options = NgramOptions(order=order, drop=drop)
    if isinstance(tokens, Mapping):
        return count_strings(_read_strings(tokens), options)
    return extract_ngrams([os.fspath(tokens)], options)


class TopicClassifier:
    """Get one from `train_classifier` or `load_classifier`."""

    def __init__(self, classifier: "Classifier") -> None:
        self._classifier = classifier

    @property
    def topics(self) -> list[str]:
        return list(self._classifier.topics)

    def save(self, path: File) -> None:
        from hmmtok.topics.classifier import write_classifier

        write_classifier(Path(path), self._classifier)

    def classify(self, tokens: Strings) -> dict[str, dict[str, float]]:
        """Each document's score for each topic, the best first."""
        from hmmtok.topics.classifier import apply_classifier

        inventory = self._classifier.inventory
        scores = apply_classifier(self._classifier, _count_ngrams(tokens, inventory.order, ",".join(inventory.dropped)))
        return {key: dict(sorted(own.items(), key=lambda pair: -pair[1])) for key, own in scores.items()}


def train_classifier(
    tokens: Strings, labels: File | Mapping[str, str], *, order: int = 3, drop: str = "", **options: Any
) -> TopicClassifier:
    """From documents' token strings, and the topics of some of them."""
    from hmmtok.topics import training
    from hmmtok.topics.classifier import ClassifierOptions

    _check_options(options, (ClassifierOptions,), "train_classifier", "classify train")
    counts = _count_ngrams(tokens, order, drop)
    topics = labels if isinstance(labels, Mapping) else read_map(labels, counts.documents)
    return TopicClassifier(training.train_classifier(counts, topics, ClassifierOptions.pick(options)))


def load_classifier(path: File) -> TopicClassifier:
    from hmmtok.topics.classifier import read_classifier

    return TopicClassifier(read_classifier(Path(path)))
