"""Units as competing HMMs on a self-organizing map: the start, and the schedule of epochs."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.lm import estimate_lm
from hmmtok.hmm.mixtures import Stream, starts_of
from hmmtok.hmm.model import SILENCE, Model, SearchWeights, check_size, unit_name
from hmmtok.hmm.network import Tokens
from hmmtok.hmm.update import UpdateOptions, estimate_gaussians
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.sums import Stats
from hmmtok.options import option
from hmmtok.train.kmeans import cluster_moments
from hmmtok.train.passes import add_to_history, blank_model, check_aligned, share_changed
from hmmtok.train.som.epoch import compete, share_within_states, unit_shares, update_durations, update_emissions
from hmmtok.train.som.grid import Shape, in_blocks, neighbourhood, parse_shape, shrinking, vector_map

log = logging.getLogger(__name__)

SAMPLE_VALUES = 4_000_000  # frames times dimensions that the start sees
MAX_VECTORS = 4096  # of the large map; its neighbourhood is a dense table
FEWEST_SILENT_FRAMES = 10
ONE_STATE_SHARE = 0.3  # of the epochs
ORDERED_RADIUS = 1.0  # to start from, when the map is ordered already


@dataclass(frozen=True, kw_only=True)
class SomOptions(UpdateOptions):
    title = "Self-organizing map"

    map_shape: str = option("9x6", "Rows and columns of the map; each node is a unit.")
    state_shape: str = option("2x2", "Rows and columns of each state's own map of Gaussians.")
    map_start: str = option(
        "vectors", "Cut one large map of frames into blocks, or start at random.", choices=("vectors", "random")
    )
    num_states: int = option(3, "States of each unit.", low=1, high=100)
    num_rounds: int = option(16, "Epochs of decoding and updating.", low=1, high=1000)
    transition_rounds: int = option(2, "Last epochs, in which transitions are learnt too.", low=0, high=1000)
    equal_self_loops: bool = option(
        False, "While nodes have one state, staying is as likely as going to any one node. Otherwise it is 0.5."
    )
    first_radius: float | None = option(
        None,
        "Neighbourhood's first width, in nodes. By default 1, or half the map from a random start.",
        low=0,
        high=1e3,
    )
    last_radius: float = option(0.3, "Its last width, on the map and within states.", low=0, high=1e3)
    silence_unit: bool = option(True, "Keep one unit off the map for silence.")
    silence_gauss: int = option(8, "Gaussians for each state of silence.", low=1, high=4096)
    silence_bonus: float = option(
        5.0, "Added to silence's log likelihood where the energy detector is sure of it.", low=0, high=1e4
    )
    lm_weight: float = option(1.0, "Weight of the transitions between units; kept for decoding.", low=0, high=1000)
    insertion_penalty: float = option(0.0, "Cost of each token; it is kept for decoding.", low=-1e4, high=1e4)

    def __post_init__(self) -> None:
        super().__post_init__()
        if math.prod(self.nodes) < 2:
            raise HmmtokError(f"--map-shape={self.map_shape} has one node, and nothing to compete with; give more")
        if (vectors := math.prod(self.vectors)) > MAX_VECTORS:
            raise HmmtokError(
                f"--map-shape={self.map_shape} and --state-shape={self.state_shape} make {vectors} Gaussians, "
                f"past the limit of {MAX_VECTORS}; make either smaller"
            )
        if self.first_radius is not None and self.first_radius < self.last_radius:
            raise HmmtokError(f"--first-radius={self.first_radius:g} is below --last-radius; a neighbourhood shrinks")

    @property
    def nodes(self) -> Shape:
        return parse_shape(self.map_shape, "--map-shape")

    @property
    def block(self) -> Shape:
        return parse_shape(self.state_shape, "--state-shape")

    @property
    def vectors(self) -> Shape:
        """Of the large map that holds each node's block."""
        return self.nodes[0] * self.block[0], self.nodes[1] * self.block[1]


@dataclass
class MapProgress:
    model: Model
    tokens: list[Tokens | None]


def sample_frames(block: Block, pipeline: FeaturePipeline) -> tuple[Stats, list[tuple[np.ndarray, np.ndarray]]]:
    raw = block.read()
    silent = pipeline.silent(block, raw)
    return {}, [(pipeline.apply(block, raw, silent), silent)]


def start_map(corpus: Corpus, pipeline: FeaturePipeline, options: SomOptions, seed: int, runner: Runner) -> Model:
    """One state for each node, and for silence if the detector finds any."""
    _, parts = runner.run(sample_frames, corpus.sample(SAMPLE_VALUES // pipeline.dim).blocks(), pipeline)
    frames, silent = map(np.concatenate, zip(*parts, strict=True))
    if not options.silence_unit or silent.sum() < FEWEST_SILENT_FRAMES:
        silent[:] = False
    speech, nodes, count = frames[~silent], math.prod(options.nodes), math.prod(options.vectors)
    units = [*map(unit_name, range(nodes)), *[SILENCE] * bool(silent.any())]
    sizes = np.where(np.arange(len(units)) < nodes, count // nodes, options.silence_gauss)
    check_size(len(units), int(sizes.sum()) * options.num_states, pipeline.dim)
    if len(speech) < count:
        raise HmmtokError(
            f"{corpus.source}: {len(speech)} frames of speech are too few for a map of {count} Gaussians; "
            "give more audio, or a smaller --map-shape"
        )
    if options.map_start == "vectors":
        moments = in_blocks(vector_map(speech, options.vectors), options.nodes, options.block)
        means, variances = estimate_gaussians(moments, options)
    else:
        _, overall = estimate_gaussians(cluster_moments(speech, np.zeros(len(speech), np.int32), 1), options)
        means = seeded(seed, "som").choice(speech, count, replace=False).astype(float)
        variances = overall.repeat(count, axis=0)
    if silent.any():
        quiet_means, quiet_variances = estimate_gaussians(vector_map(frames[silent], (1, sizes[-1])), options)
        means = np.concatenate([means, quiet_means])
        variances = np.concatenate([variances, np.maximum(quiet_variances, variances.min(axis=0))])
    weights, pdfs = np.repeat(1 / sizes, sizes), np.arange(len(units), dtype=np.int32)
    return blank_model(units, [1] * len(units), pipeline).replace(
        streams=[Stream(0, means, variances, starts_of(sizes), pdfs, weights, np.zeros_like(weights))],
        self_loop=np.full(len(units), 1 / (len(units) + 1) if options.equal_self_loops else 0.5),
        search_weights=SearchWeights(options.lm_weight, options.insertion_penalty, options.silence_bonus),
        info={"method": "som", "map": list(options.nodes)},
    )


def split_states(model: Model, count: int) -> Model:
    """Each one-state unit becomes that many copies of its state, in a row."""
    copied = np.arange(len(model.units)).repeat(count)
    return model.replace(
        unit_start=starts_of([count] * len(model.units)),
        streams=[model.streams[0].select_pdfs(copied)],
        self_loop=np.full(len(copied), 0.5),
    )


def train_som(corpus: Corpus, pipeline: FeaturePipeline, options: SomOptions, seed: int, runner: Runner) -> Model:
    """Unit u(r * columns + c) is the node in row r and column c."""
    epochs, nodes = options.num_rounds, math.prod(options.nodes)
    split_at = round(ONE_STATE_SHARE * epochs) if options.num_states > 1 else None
    first_radius = options.first_radius
    if first_radius is None:
        first_radius = ORDERED_RADIUS if options.map_start == "vectors" else max(options.nodes) / 2
    radii = shrinking(first_radius, options.last_radius, epochs)
    inner_radii = shrinking(min(first_radius, max(options.block) / 4), options.last_radius, epochs)

    def epoch(state: MapProgress, index: int) -> MapProgress:
        model = split_states(state.model, options.num_states) if index == split_at else state.model
        decoder, shares = Decoder.build(model, SearchOptions()), unit_shares(model, options.nodes, radii[index])
        stats, tokens = runner.run(compete, corpus.blocks(), decoder, shares, index == split_at)
        short = [item for item, own in zip(corpus.items, tokens, strict=True) if own is None]
        failures = [(item.key, f"its {item.frames} frames are fewer than a unit's states") for item in short]
        check_aligned(corpus, failures, warn=index == epochs - 1)
        inner_shares = neighbourhood(options.block, inner_radii[index])
        moments = share_within_states(stats["moments"], int(model.unit_start[nodes]), inner_shares)
        model = update_emissions(model, moments, stats["won"], options)
        # Learnt any earlier, transitions would let the nodes that start with long segments take ever more.
        if index >= epochs - options.transition_rounds:
            strings = [own.joined(model.silence_unit).labels for own in tokens if own]
            model = update_durations(model, stats).replace(lms=[estimate_lm(strings, model.units, 2)])
        likelihood = float(stats["likelihood"][0] / stats["won"].sum())
        changed = share_changed(state.tokens, tokens) if index else 1.0
        in_use = len(np.unique(model.pdf_unit[stats["won"] > 0]))
        log.info(
            "map, epoch %d of %d: radius %.2f, %d units in use, %.3f per frame, %.1f%% of tokens changed",
            *(index + 1, epochs, radii[index], in_use, likelihood, 100 * changed),
        )
        model = add_to_history(model, likelihood=likelihood, changed=changed, units=in_use, radius=float(radii[index]))
        return MapProgress(model, tokens)

    start = runner.workspace.once("som-start", lambda: start_map(corpus, pipeline, options, seed, runner))
    return runner.workspace.iterate("som", MapProgress(start, []), epoch, epochs).model
