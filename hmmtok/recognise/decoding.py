"""Decoding and aligning a corpus: passes for speakers, then results for whole utterances."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hmmtok.adapt.speakers import SpeakerFitter, fit_speakers
from hmmtok.features.corpus import Block, Corpus, T
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.lattice import lattice_from
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import StatePath
from hmmtok.hmm.posteriors import Posteriorgrams
from hmmtok.hmm.search import Observations
from hmmtok.hmm.stats import Transcript, align_each, training_beam
from hmmtok.hmm.transcripts import compile_networks, match_transcripts
from hmmtok.io.language.arpa import NgramModel
from hmmtok.io.language.grammar import Grammar
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.options import option
from hmmtok.recognise.utterances import Pauses, Recognised, Wanted, join_pieces

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(SearchOptions):
    title = "Search"

    fmllr: bool | None = option(None, "Transform each speaker's features. By default, if the model was trained so.")
    mllr: bool = option(False, "Transform the model's means for each speaker.")
    adapt_passes: int = option(1, "Decodes that serve to fit the transforms; 0 for no adaptation.", low=0, high=20)


@dataclass(frozen=True)
class Language:
    """What may be said, where it is not the model's own."""

    lm: NgramModel | None = None
    grammar: Grammar | None = None
    lexicon: Lexicon | None = None


def drop_speaker_training(model: Model) -> Model:
    """For features that no speaker's transform has touched."""
    return (
        model.replace(streams=model.speaker_training.first_pass, speaker_training=None)
        if model.speaker_training
        else model
    )


def prepare_decoding(
    model: Model, corpus: Corpus[T], language: Language, options: DecodeOptions, runner: Runner
) -> tuple[Decoder, Corpus[T]]:
    """The decoder of the last pass, and the corpus with whatever transforms that needs."""
    corpus = model.pipeline.conform(corpus)
    if language.grammar:  # it describes an utterance from end to end
        corpus = corpus.whole()
    trained = model.speaker_training
    vtln = bool(trained and trained.vtln)
    fmllr = bool(trained and trained.fmllr) if options.fmllr is None else options.fmllr
    adapting = options.adapt_passes and (vtln or fmllr or options.mllr)
    if not (adapting and (vtln or fmllr)):
        model = drop_speaker_training(model)
    decoder = Decoder.build(model, options, language.lm, language.grammar, language.lexicon)
    if not adapting or not corpus.items:
        return decoder, corpus
    quick = decoder  # earlier passes take the unit bigram, where the last has a trigram
    if len(model.lms) > 1 and not (language.lm or language.grammar or language.lexicon):
        quick = Decoder.build(model, options, model.lms[0])
    for index in range(options.adapt_passes):
        aligner = quick if index else dataclasses.replace(quick, model=drop_speaker_training(model))
        fitter = SpeakerFitter(model, vtln, fmllr, options.mllr and index == options.adapt_passes - 1)
        transforms = fit_speakers(corpus, fitter, runner, aligner)
        corpus = corpus.transformed(transforms)
    adapted = sum(any(part is not None for part in vars(transform).values()) for transform in transforms.values())
    log.info("adapted to %d speakers; %d had too little speech", adapted, len(transforms) - adapted)
    return decoder, corpus


def _recognise(key: str, seen: Observations, decoder: Decoder, wanted: Wanted) -> Recognised | None:
    if not wanted.nbest and wanted.lattice_beam is None:
        path = decoder.best_path(seen)
        return Recognised.of_path(key, path) if path else None
    trellis, network = decoder.trellis(seen), decoder.search.network
    if trellis is None:
        return None
    result = Recognised.of_path(key, StatePath.through(network, *trellis.best_path()))
    for score, _, arcs, _ in trellis.nbest(network.label, wanted.nbest) if wanted.nbest else []:
        result.nbest.append((score, tuple(label for label in network.label[arcs].tolist() if label >= 0)))
    if wanted.lattice_beam is not None:
        result.lattice = dataclasses.replace(lattice_from(trellis, network, wanted.lattice_beam), words=[])
    return result


def decode_block(block: Block, decoder: Decoder, wanted: Wanted) -> tuple[Stats, list[Recognised | str]]:
    """Each item's result, or the reason that it has none."""
    if wanted == Wanted():
        paths = zip(block.items, decoder.best_paths(block), strict=True)
        return {}, [Recognised.of_path(i.key, path) if path else decoder.search.failure(i.frames) for i, path in paths]
    posteriorgrams = Posteriorgrams(decoder, wanted.posteriors) if wanted.posteriors else None
    results: list[Recognised | str] = []
    for item, seen in zip(block.items, decoder.observations(block), strict=True):
        result = _recognise(item.key, seen, decoder, wanted)
        if result and posteriorgrams:
            result.posteriors = posteriorgrams(seen)
        results.append(result or decoder.search.failure(item.frames))
    return {}, results


def align_block(block: Block[Transcript], model: Model, beam: float) -> tuple[Stats, list[Recognised | str]]:
    paths = zip(block.items, align_each(block, model, *model.observe(block), beam), strict=True)
    return {}, [path if isinstance(path, str) else Recognised.of_path(item.key, path) for item, path in paths]


def decode_corpus(
    decoder: Decoder, corpus: Corpus, runner: Runner, wanted: Wanted | None = None
) -> Iterator[Recognised]:
    wanted = wanted or Wanted()
    pauses = Pauses.of_model(decoder.model, decoder.words, wanted)
    for result in join_pieces(corpus, runner.stream(decode_block, corpus.blocks(), decoder, wanted), "decoded", pauses):
        if result.lattice:
            result.lattice.words = decoder.words
        yield result


def prepare_alignment(
    model: Model, corpus: Corpus, transcripts: Mapping[str, Sequence[str]], runner: Runner
) -> Corpus[Transcript]:
    """Whole utterances, each given its compiled transcript and, if the model needs one, its speaker's transform."""
    corpus = model.pipeline.conform(corpus)
    corpus = compile_networks(match_transcripts(corpus.whole(), transcripts), model, runner)
    if trained := model.speaker_training:
        fitter = SpeakerFitter(model, trained.vtln, trained.fmllr)
        corpus = corpus.transformed(fit_speakers(corpus, fitter, runner, drop_speaker_training(model)))
    return corpus


def align_corpus(
    model: Model, corpus: Corpus, transcripts: Mapping[str, Sequence[str]], runner: Runner, beam: float | None = None
) -> Iterator[Recognised]:
    corpus = prepare_alignment(model, corpus, transcripts, runner)
    pauses = Pauses.of_model(model, list(model.lexicon or model.units), aligned=True)
    return join_pieces(
        corpus, runner.stream(align_block, corpus.blocks(), model, beam or 2 * training_beam(model)), "aligned", pauses
    )
