"""One epoch of HMMs on a map: decode, share each segment with its winner's neighbours, and update."""

import dataclasses

import numpy as np

from hmmtok.features.corpus import Block
from hmmtok.hmm.decoder import Decoder, trace_loop
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import Tokens, pack_tokens
from hmmtok.hmm.update import UpdateOptions, estimate_gaussians, estimate_self_loops, estimate_weights
from hmmtok.jobs.sums import Stats
from hmmtok.simd import kernels
from hmmtok.train.som.grid import Shape, neighbourhood


def unit_shares(model: Model, shape: Shape, radius: float) -> np.ndarray:
    """h[winner][unit]. Silence follows the map's units, and has no neighbours."""
    shares, nodes = np.eye(len(model.units)), shape[0] * shape[1]
    shares[:nodes, :nodes] = neighbourhood(shape, radius)
    return shares


def _each_gaussian(stream: Stream) -> kernels.Mixtures | None:
    """Scores every Gaussian on its own, without its weight; None if no state has a choice."""
    if len(stream.means) == len(stream.pdf_codebook):
        return None
    apart = Stream.of_single_gaussians(stream.means, stream.variances, stream.counts)
    return kernels.Mixtures([apart.packed], stream.dim, np.zeros(len(stream.means), np.uint8))


def compete(block: Block, decoder: Decoder, shares: np.ndarray, evenly: bool) -> tuple[Stats, list[Tokens | None]]:
    """A task. `evenly` is for states that are still copies of each other, and so cannot align anything."""
    model, loop = decoder.model, decoder.loop
    assert loop is not None
    (stream,) = model.streams
    gaussians = _each_gaussian(stream)
    layout = (model.unit_start, stream.codebook_start, *model.transitions)
    moments = np.zeros((len(stream.means), 1 + 2 * stream.dim))
    won, likelihood = np.zeros(model.num_pdfs), np.zeros(1)
    results: list[Tokens | None] = []
    features, bonus = model.observe(block)
    for part in block.slices():
        frames = features[part]
        table = model.mixtures.score(frames, bonus[part])
        scores = table.copy()  # the search overwrites its table
        if (total := loop.forward(table, None, False)) == -np.inf:
            results.append(None)
            continue
        path = trace_loop(loop, table, total)
        densities = gaussians.score(frames) if gaussians else None
        units = path.units
        kernels.share_segments(
            frames, None if evenly else scores, densities, units.starts, units.labels, shares, *layout, moments
        )
        won += np.bincount(path.pdfs, minlength=model.num_pdfs)
        likelihood += scores[np.arange(len(frames)), path.pdfs].sum() - bonus[part] @ model.is_silence[path.pdfs]
        results.append(units)
    wins = sum((np.bincount(units.labels, minlength=len(shares)) for units in results if units), np.zeros(len(shares)))
    return {"moments": moments, "won": won, "segments": wins @ shares, "likelihood": likelihood}, pack_tokens(results)


def share_within_states(moments: np.ndarray, nodes_states: int, shares: np.ndarray) -> np.ndarray:
    """The second neighbourhood, h', among the Gaussians of each state of the map. It is linear in the moments."""
    on_map = nodes_states * len(shares)
    shared = shares @ moments[:on_map].reshape(nodes_states, len(shares), -1)
    return np.concatenate([shared.reshape(on_map, -1), moments[on_map:]])


def update_emissions(model: Model, moments: np.ndarray, won: np.ndarray, options: UpdateOptions) -> Model:
    """A Gaussian that no share reached stays as it is. The counts kept are of the frames that each state won."""
    (stream,) = model.streams
    means, variances = estimate_gaussians(moments, options)
    reached = moments[:, :1] > 1e-3
    weights = estimate_weights(stream, moments[:, 0], options.weight_prior)
    updated = dataclasses.replace(
        stream,
        means=np.where(reached, means, stream.means),
        variances=np.where(reached, variances, stream.variances),
        weights=weights,
        counts=weights * won[stream.weight_pdf],
    )
    return model.replace(streams=[updated])


def update_durations(model: Model, stats: Stats) -> Model:
    """Each state is left once in every segment that its unit has a share of."""
    occupancy = model.streams[0].sum_by_pdf(stats["moments"][:, 0])
    return model.replace(self_loop=estimate_self_loops(occupancy, stats["segments"][model.pdf_unit], model.self_loop))
