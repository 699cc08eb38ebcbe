"""Decoding a corpus while adapting to its background: each utterance is judged, learnt from and decoded again."""

import dataclasses
import logging
from dataclasses import dataclass

import numpy as np

from hmmtok.adapt.silence_competitors import CompetitorFinder, CompetitorOptions
from hmmtok.adapt.silence_gpd import DescentOptions, descend, draw_back
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import mark_adapted
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.options import option
from hmmtok.recognise.decoding import DecodeOptions, Language, Recognised, join_pieces, prepare_decoding
from hmmtok.recognise.utterances import Pauses

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SilenceOptions(SearchOptions, DescentOptions, CompetitorOptions):
    title = "Adaptation"

    mode: str = option(
        "long-term",
        "Carry the model on from one utterance to the next, or start afresh for each.",
        choices=("long-term", "instantaneous"),
    )
    forget: float = option(
        0.01, "Share of the way back to the unadapted model before each utterance, in the long term.", low=0, high=1
    )


@dataclass
class Adaptation:
    results: list[Recognised]
    words: list[str]  # the names of the results' labels
    model: Model  # after the last utterance; unchanged in instantaneous mode


@dataclass(frozen=True)
class Adapter:
    decoder: Decoder
    finder: CompetitorFinder
    options: SilenceOptions

    def recognise(self, block: Block, model: Model) -> tuple[Model, int, list[Recognised | str]]:
        """The model to go on with, how many items it learnt from, and each item's result or why it has none."""
        original, options = self.decoder.model, self.options
        quiet = model.pipeline.silent(block, block.read()) if options.silence_from == "energy" else None
        results: list[Recognised | str] = []
        learnt = 0
        for item, part, seen in zip(block.items, block.slices(), self.decoder.observations(block), strict=True):
            model = draw_back(model, original, options.forget) if options.mode == "long-term" else original
            if contest := self.finder.contest(model, seen, None if quiet is None else quiet[part]):
                model = descend(model, contest, options)
                learnt += 1
            path = self.decoder.best_path(dataclasses.replace(seen, mixtures=model.mixtures))
            results.append(Recognised.of_path(item.key, path) if path else self.decoder.search.failure(item.frames))
        return model, learnt, results


def adapt_to_each(block: Block, adapter: Adapter) -> tuple[Stats, list[Recognised | str]]:
    _, learnt, results = adapter.recognise(block, adapter.decoder.model)
    return {"learnt": np.array([learnt], float)}, results


def check_has_silence(model: Model, options: SilenceOptions, source: object) -> None:
    if model.silence_unit < 0 or len(model.units) < 2:
        raise HmmtokError(f"{source}: needs a silence unit and another to tell apart; train it with `hmmtok train-hmm`")
    if options.silence_from == "energy" and not model.pipeline.has_energy:
        raise HmmtokError(f"{source}: its features hold no energy for the end-pointer; use --silence-from=first-pass")


def adapt_silence(
    model: Model, corpus: Corpus, options: SilenceOptions, runner: Runner, language: Language | None = None
) -> Adaptation:
    """Long-term adaptation takes the utterances in the corpus's order, and so runs as one job."""
    check_has_silence(model, options, "the model")
    language = language or Language()
    decoder, corpus = prepare_decoding(model, corpus, language, DecodeOptions.pick(vars(options)), runner)
    no_penalty = dataclasses.replace(options, insertion_penalty=0.0)
    plain = Decoder.build(decoder.model, no_penalty, language.lm, language.grammar, language.lexicon)
    adapter = Adapter(decoder, CompetitorFinder(plain, language.lexicon or model.lexicon, options), options)
    adapted, learnt, outcomes = decoder.model, 0, []
    if options.mode == "long-term":
        with runner.progress("adapt silence", corpus.frames) as advance:
            for block in corpus.blocks():
                adapted, count, results = adapter.recognise(block, adapted)
                learnt += count
                outcomes += results
                advance(block.size)
    else:
        stats, outcomes = runner.run(adapt_to_each, corpus.blocks(), adapter)
        learnt = int(stats["learnt"][0]) if stats else 0
    recognised = list(join_pieces(corpus, outcomes, "decoded", Pauses.of_model(decoder.model, decoder.words)))
    if learnt:
        log.info("adapted on %d of %d utterances or pieces of long ones", learnt, len(corpus.items))
    else:
        log.warning("nothing was adapted, as no competitor put speech in a pause; a larger --insertion-bonus may")
    return Adaptation(recognised, decoder.words, mark_adapted(model, adapted))
