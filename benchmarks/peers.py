"""Other tools, set up to do the same work as hmmtok."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import kaldi_hmm_gmm
import kaldi_native_fbank
import numpy as np
from hmmlearn.hmm import GMMHMM

from hmmtok.hmm.decoder import LoopWeights
from hmmtok.hmm.model import Model


def gemm() -> tuple[int, Callable[[], object]]:
    """The cost of scoring 2400 Gaussians in 39 dimensions as one matrix product, and nothing else."""
    rng = np.random.default_rng(0)
    frames, gaussians = rng.standard_normal((1000, 80), np.float32), rng.standard_normal((80, 2400), np.float32)
    out = np.empty((1000, 2400), np.float32)
    return 20_000, lambda: [np.matmul(frames, gaussians, out=out) for _ in range(20)]


def gemm_in_threads(threads: int) -> tuple[int, Callable[[], object]]:
    jobs = [gemm() for _ in range(4)]

    def run() -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda job: job[1](), jobs))

    return sum(frames for frames, _ in jobs), run


def hmmlearn_model(model: Model, loop: LoopWeights) -> GMMHMM:
    (stream,), count = model.streams, model.num_pdfs
    firsts, lasts = model.unit_start[:-1], model.unit_start[1:] - 1
    moves = np.eye(count, k=1)
    moves[lasts] = 0
    moves[np.ix_(lasts, firsts)] = np.exp(loop.bigram) / np.exp(loop.bigram).sum(axis=1, keepdims=True)
    peer = GMMHMM(count, len(stream.means) // count, covariance_type="diag", n_iter=1, init_params="")
    peer.startprob_ = np.bincount(firsts, minlength=count) / len(firsts)
    peer.transmat_ = np.diag(model.self_loop) + (1 - model.self_loop)[:, None] * moves
    peer.weights_ = stream.weights.reshape(count, -1)
    peer.means_, peer.covars_ = (table.reshape(count, -1, stream.dim) for table in (stream.means, stream.variances))
    return peer


def kaldi_scorer(model: Model) -> Callable[[np.ndarray], object]:
    """All the Gaussians as one mixture, which is the quickest way to score them with that package."""
    (stream,) = model.streams
    mixture = kaldi_hmm_gmm.DiagGmm(nmix=len(stream.means), dim=stream.dim)
    mixture.set_weights((stream.weights / model.num_pdfs).astype(np.float32))
    mixture.set_invvars_and_means((1 / stream.variances).astype(np.float32), stream.means.astype(np.float32))
    mixture.compute_gconsts()
    return mixture.log_likelihoods_matrix


def kaldi_mfcc(samples: list[float], rate: int, dither: float) -> np.ndarray:
    options = kaldi_native_fbank.MfccOptions()
    options.frame_opts.samp_freq, options.frame_opts.dither = rate, dither
    computer = kaldi_native_fbank.OnlineMfcc(options)
    computer.accept_waveform(rate, samples)
    computer.input_finished()
    return np.array([computer.get_frame(frame) for frame in range(computer.num_frames_ready)])
