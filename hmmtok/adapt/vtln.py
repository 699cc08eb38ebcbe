"""Vocal tract length normalisation as a linear map of raw features, so that it needs no audio."""

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.mel import Mfcc, get_filter_bank, to_mel
from hmmtok.features.pipeline import FeaturePipeline

WARPS = np.round(np.arange(0.84, 1.161, 0.02), 2)
KNEE = 0.85  # of the top frequency; above it the warp bends so that the top stays in place


def warp_matrix(front_end: FrontEnd, warp: float) -> np.ndarray:
    """Gives each filter the level found at `warp` times its frequency: above 1 for a short vocal tract."""
    bank = get_filter_bank(front_end, "--vtln")
    edges, top, bins = bank.edges, front_end.top_freq, front_end.num_mel_bins
    knee = KNEE * top / max(1.0, warp)
    warped = np.interp(bank.centres, [0, knee, top], [0, warp * knee, top])
    positions = np.clip((to_mel(warped) - edges[1]) / (edges[1] - edges[0]), 0, bins - 1)
    if not isinstance(bank, Mfcc):
        return np.maximum(0, 1 - abs(positions[:, None] - np.arange(bins))).astype(np.float32)
    matrix = bank.cosines(np.arange(bins)) @ bank.cosines(positions).T
    matrix *= bank.lifter[:, None] / bank.lifter
    matrix[0], matrix[:, 0] = np.eye(len(matrix))[[0, 0]]  # the energy does not move
    whole = np.eye(front_end.dim, dtype=np.float32)  # and nor do an encoder's components
    whole[: len(matrix), : len(matrix)] = matrix
    return whole


def warp_matrices(pipeline: FeaturePipeline) -> list[np.ndarray]:
    if pipeline.front_end is None:
        raise HmmtokError("--vtln needs to know the filter bank; make the features with `hmmtok compute-feats`")
    return [warp_matrix(pipeline.front_end, warp) for warp in WARPS]
