"""Kernels and passes on one core, timed inside one process, as ratios to peers.

Workload W is a loop of 100 units x 3 states x 8 diagonal Gaussians in 39 dimensions, with a bigram.
hmmtok's figures include reading the raw features, normalising them and adding deltas; the peers' do not.
"""

from common import best_rates, print_table  # isort: skip

import dataclasses
import logging
from collections.abc import Callable

import peers
import python_speech_features
from dtaidistance import dtw_ndim
from workloads import Workloads

from hmmtok.cli.session import keep_freed_memory
from hmmtok.features.corpus import Corpus
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.sources import corpus_from_features, list_audio
from hmmtok.hmm.decoder import Decoder, LoopWeights, SearchOptions
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import load_model
from hmmtok.hmm.posteriors import Posteriorgrams, PosteriorOptions
from hmmtok.hmm.stats import baum_welch
from hmmtok.io.audio.reader import read_audio
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.io.kaldi.tables import read_matrices, write_matrices
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.start import JobOptions, start_runner
from hmmtok.search.by_example import Searcher, Term, TermSearchOptions, represent_queries, search_stored
from hmmtok.simd import kernels
from hmmtok.train.dphmm.options import DpOptions
from hmmtok.train.dphmm.sampler import start_sampler
from hmmtok.train.passes import decode_units
from hmmtok.train.strings import Strings

GEMM = "GEMM rate"
REPEATS = 5
PEER_FRAMES = 1000  # the peers are too slow for more


def search_speeds(corpus: Corpus, model: Model, one: Runner) -> None:
    exact, quick = (Decoder.build(model, SearchOptions(exact=exact)) for exact in (True, False))
    blocks, frames = corpus.blocks(), corpus.frames
    tokens = one.run(decode_units, blocks, exact)[1]
    transcribed = corpus.with_inputs(own.labels for own in tokens).blocks()
    options = DpOptions(max_units=99, split_merge=False)
    sampler, state = start_sampler(corpus, model.pipeline, options, 0, one, Strings(model.units, tokens))
    assert isinstance(exact.space, LoopWeights)
    sample = model.pipeline.apply(blocks[0])[:PEER_FRAMES]
    hmmlearn, kaldi_scores = peers.hmmlearn_model(model, exact.space), peers.kaldi_scorer(model)

    contenders = {
        GEMM: peers.gemm(),
        "hmmtok: decoding": (frames, lambda: one.run(decode_units, blocks, quick)),
        "hmmtok: exact decoding": (frames, lambda: one.run(decode_units, blocks, exact)),
        "hmmtok: Baum-Welch pass on token strings": (frames, lambda: one.run(baum_welch, transcribed, model)),
        "hmmtok: DP-HMM sweep": (frames, lambda: sampler.sweep(state, 0)),
        "kaldi-hmm-gmm: Gaussian scores only": (len(sample), lambda: kaldi_scores(sample)),
        "hmmlearn: decoding": (len(sample), lambda: hmmlearn.decode(sample)),
        "hmmlearn: forward-backward over the loop": (len(sample), lambda: hmmlearn.score_samples(sample)),
    }
    print_table(f"Workload W, {kernels.simd_name()} kernels", best_rates(contenders, REPEATS), GEMM, "frames/s")


def front_end_speeds(utterances: list[Utterance], front_end: FrontEnd) -> None:
    rate = front_end.rate
    clips = [read_audio(one.source, rate=rate)[0] for one in utterances[:100]]
    seconds, lists = sum(map(len, clips)) / rate, [clip.tolist() for clip in clips]
    reference = "kaldi-native-fbank, no dither"
    contenders: dict[str, tuple[float, Callable[[], object]]] = {
        "hmmtok": (seconds, lambda: [front_end.compute([clip]) for clip in clips]),
        reference: (seconds, lambda: [peers.kaldi_mfcc(clip, rate, 0) for clip in lists]),
        "kaldi-native-fbank": (seconds, lambda: [peers.kaldi_mfcc(clip, rate, 1) for clip in lists]),
        "python_speech_features": (seconds, lambda: [python_speech_features.mfcc(clip, rate) for clip in clips]),
    }
    print_table(f"MFCCs at {rate} Hz", best_rates(contenders, REPEATS), reference, "x real time")
    ours, theirs = dataclasses.replace(front_end, dither=0).compute(clips[:1]), peers.kaldi_mfcc(lists[0], rate, 0)
    print(f"largest difference from kaldi-native-fbank: {abs(ours - theirs).max():.4f}")


def dtw_speeds(corpus: Corpus, model: Model) -> None:
    """On features, since the peer has no distance for posteriors. Distances are part of the work on both sides."""
    features = model.pipeline.apply(corpus.blocks()[0])
    query, document = features[100:200], features[:3000]
    term = Term.of_examples("", [query], TermSearchOptions(compare="features"))
    wide = query.astype(float), document.astype(float)
    free_ends = (0, 0, len(document), len(document))
    contenders: dict[str, tuple[float, Callable[[], object]]] = {
        "hmmtok": (20 * len(document), lambda: [term.matches(document, False) for _ in range(20)]),
        "dtaidistance": (len(document), lambda: dtw_ndim.warping_paths_fast(*wide, psi=free_ends, psi_neg=False)),
    }
    print_table("Subsequence DTW of a one-second query", best_rates(contenders, REPEATS), "dtaidistance", "frames/s")


def stored_search(corpus: Corpus, model: Model, runner: Runner) -> None:
    """Reading the archive is part of the work; starting Python and preparing the query are not."""
    searcher = Searcher(Posteriorgrams(Decoder.build(model, SearchOptions()), PosteriorOptions()), TermSearchOptions())
    archive = f"ark:{runner.workspace.path / 'posteriors.ark'}"
    with write_matrices(archive) as write:
        for number, matrix in enumerate(runner.stream(represent_queries, corpus.blocks(), searcher)):
            write(str(number), matrix)
    query = next(matrix[:100] for _, matrix in read_matrices(archive) if len(matrix) >= 100)
    terms = [Term.of_examples("query", [query], searcher.options)]
    contenders: dict[str, tuple[float, Callable[[], object]]] = {
        "hmmtok": (corpus.frames, lambda: search_stored(terms, read_matrices(archive), searcher, archive)),
        GEMM: peers.gemm(),
    }
    rates = best_rates(contenders, REPEATS)
    print_table("A one-second query in stored posteriorgrams", rates, GEMM, "frames/s")
    print(f"an hour takes {360_000 / rates['hmmtok']:.2f} CPU seconds")


def main(inputs: Workloads) -> None:
    logging.disable(logging.WARNING)
    keep_freed_memory()  # as every command does
    utterances, model = list_audio(inputs.corpora / "mboshi"), load_model(inputs.model_w)
    with start_runner(JobOptions(nj=1)) as runner:
        corpus = corpus_from_features(inputs.mboshi, runner)
        search_speeds(corpus, model, runner)
        assert corpus.front_end
        front_end_speeds(utterances, corpus.front_end)
        dtw_speeds(corpus, model)
        stored_search(corpus, model, runner)
