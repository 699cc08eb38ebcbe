"""Adapting a semi-continuous model's weights to a corpus, with its transcripts or with the model's own."""

from collections.abc import Mapping, Sequence

from hmmtok.adapt.plsa_file import Factorisation, check_semi_continuous
from hmmtok.adapt.plsa_weights import PlsaOptions, adapt_weights, count_in_folds
from hmmtok.errors import Tally
from hmmtok.features.corpus import Corpus
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import mark_adapted
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.recognise.decoding import DecodeOptions, Language, decode_corpus, prepare_alignment, prepare_decoding

Transcripts = Mapping[str, Sequence[str]]


def own_transcripts(
    model: Model, corpus: Corpus, language: Language, search: DecodeOptions, runner: Runner
) -> Transcripts:
    decoder, corpus = prepare_decoding(model, corpus, language, search, runner)
    return {
        result.key: [decoder.words[label] for label in result.words.labels.tolist() if label >= 0]
        for result in decode_corpus(decoder, corpus, runner)
    }


def adaptation_counts(model: Model, corpus: Corpus, transcripts: Transcripts, runner: Runner) -> Stats:
    corpus = prepare_alignment(model, corpus, transcripts, runner)
    stats, failures = runner.run(count_in_folds, corpus.blocks(), model)
    tally = Tally("counted")
    for key, reason in failures:
        tally.skip(key, reason)
    tally.done = len(corpus.items) - len(failures)
    tally.finish(corpus.source)
    return stats


def adapt_plsa(
    model: Model,
    corpus: Corpus,
    transcripts: Transcripts | None,
    factorisation: Factorisation | None,
    options: PlsaOptions,
    runner: Runner,
    language: Language | None = None,
    search: DecodeOptions | None = None,
) -> Model:
    """With no transcripts, each pass decodes first. With no factorisation, the weights are plainly re-estimated."""
    check_semi_continuous(model, "the model")
    corpus = model.pipeline.conform(corpus)
    language, adapted = language or Language(), model
    for _ in range(options.num_passes):
        speller = adapted.replace(lexicon=language.lexicon or model.lexicon)
        said = transcripts
        if said is None:
            said = own_transcripts(speller, corpus, language, search or DecodeOptions(), runner)
        adapted = adapt_weights(model, adaptation_counts(speller, corpus, said, runner), factorisation, options)
    return mark_adapted(model, adapted)
