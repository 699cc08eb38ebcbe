"""The compiled kernels (csrc/). Arrays are C-contiguous; indices are int32, features and scores float32."""

from typing import Any

from numpy import ndarray

# Score, pdf of each frame, network arcs crossed, and the frame before which each was crossed.
Path = tuple[float, ndarray, ndarray, ndarray]

def select_simd(name: str) -> bool:
    """Use the "avx512", "avx2" or "portable" kernels, or the best for ""; False if this machine cannot."""

def simd_name() -> str: ...

ROUNDING: tuple[int, int, int]  # LINEAR_UNIT, SQUARE_UNIT and MOST_SQUARES of csrc/kernels.h

class Mixtures:
    def __init__(self, streams: list[tuple], dim: int, is_silence: ndarray, rounded: tuple | None = None) -> None:
        """A stream is (first_column, dim, top_n), then the arrays of `Stream` in csrc/kernels.h; so for `Rounded`."""

    def score(
        self, features: ndarray, silence_bonus: ndarray | None = None, coarse: Mixtures | None = None, beam: float = 0
    ) -> ndarray:
        """[frame][pdf] log likelihoods, rows padded to a multiple of 16; approximate if given a coarse model."""

    def components(
        self,
        features: ndarray,
        frames: ndarray,
        pdfs: ndarray,
        posteriors: ndarray,
        smallest: float,
        uniforms: ndarray | None = None,
    ) -> list[tuple[ndarray, ndarray, ndarray, ndarray]]:
        """For each stream (frames, Gaussians, weight indices, posteriors); one Gaussian is drawn if given uniforms."""

def mix_scores(table: ndarray, weights: ndarray) -> ndarray:
    """For each row of padded log likelihoods, that of the pdfs' mixture with these weights."""

class Graph:
    def __init__(
        self,
        node_start: ndarray,
        pdfs: ndarray,
        source: ndarray,
        target: ndarray,
        weight: ndarray,
        self_loop: ndarray,
        leave: ndarray,
    ) -> None: ...
    @property
    def frames_needed(self) -> int: ...
    def search(
        self,
        values: ndarray,
        mixtures: Mixtures | None,
        silence_bonus: ndarray | None,
        sum_paths: bool,
        beam: float,
        max_active: int,
        pause_first: int = 0,
        pause_end: int = 0,
        boundary: ndarray | None = None,
    ) -> Trellis | None:
        """`values` are features if given mixtures, else scores. None if no path reaches the end.

        The beam is measured from the best state whose pdf is not from `pause_first` up to `pause_end`.
        """

def search_each(
    graphs: list[Graph],
    mixtures: Mixtures,
    features: ndarray,
    starts: ndarray,
    silence_bonus: ndarray | None,
    beam: float,
    max_active: int,
    smallest: float,
    leaves: ndarray | None,
) -> tuple[ndarray, Any]:
    """Each item's score, or -inf; and with `leaves` the posteriors of all, else each one's best Path or None."""

class Trellis:
    @property
    def score(self) -> float: ...
    def best_path(self) -> Path: ...
    def nbest(self, labels: ndarray, n: int) -> list[Path]:
        """The best paths with distinct strings of network arcs' labels; negative labels do not count."""

    def posteriors(self, smallest: float, leaves: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """(frames, pdfs, posteriors); adds each pdf's expected departures to `leaves`."""

    def lattice(self, beam: float) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray]:
        """Edges as (source, target, network arc, frame, log weight); nodes are numbered upwards, with gaps."""

def split_by_context(
    unit: ndarray,
    node_start: ndarray,
    states: ndarray,
    source: ndarray,
    target: ndarray,
    side: ndarray,
    question: ndarray,
    yes: ndarray,
    edge: int,
    most: int,
) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray] | None:
    """Each node's first copy, the copies' pdfs, and their arcs' (source, target, origin); None past `most` states."""

class Loop:
    def __init__(
        self, unit_start: ndarray, self_loop: ndarray, leave: ndarray, bigram: ndarray, initial: ndarray, final: ndarray
    ) -> None: ...
    def forward(self, table: ndarray, boundary: ndarray | None, sum_paths: bool) -> float:
        """Replaces padded scores by forward scores, each row up to a constant; returns the total, or -inf."""

    def trace(
        self, table: ndarray, boundary: ndarray | None, uniforms: ndarray | None
    ) -> tuple[ndarray, ndarray, ndarray]:
        """(states, units, their first frames) of the best path, or of one drawn with the uniforms."""

    def best_paths(
        self,
        mixtures: Mixtures,
        coarse: Mixtures | None,
        beam: float,
        features: ndarray,
        starts: ndarray,
        silence_bonus: ndarray | None,
        boundary: ndarray | None,
    ) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray]:
        """Score, search and trace each item: (scores, states, units, their first frames, where each item's end).

        An item's tokens close with one more, whose first frame is the item's length. With no path its score is -inf.
        """

def dag_forward_backward(source: ndarray, target: ndarray, weight: ndarray, num_nodes: int) -> tuple[ndarray, ndarray]:
    """Log sums of the paths from the first node to each, and from each to the last."""

def add_moments(
    features: ndarray, first_column: int, frames: ndarray, classes: ndarray, weights: ndarray, moments: ndarray
) -> None:
    """moments[class] += weight * (1, x, x^2)."""

def part_moments(features: ndarray, starts: ndarray, apart: ndarray | None) -> ndarray:
    """[part][frames that are not `apart`, and if that is given those that are][count, sums, squares]"""

def class_scatter(features: ndarray, frames: ndarray, weights: ndarray, starts: ndarray) -> ndarray:
    """For each run of entries, the upper triangle of the sum of weight * (x, 1)(x, 1)', row by row."""

def mix_rows(table: ndarray, sources: ndarray, targets: ndarray, weights: ndarray, num_targets: int) -> ndarray:
    """out[target] += weight * table[source]."""

def add_exactly(values: ndarray, whole: ndarray, fraction: ndarray) -> None:
    """Add values, rounded to multiples of 2^-30, to a sum kept in two parts so that it never rounds."""

def sweep_rows(inverses: ndarray, linear: ndarray, count: float, transform: ndarray, inverse: ndarray) -> None:
    """Give each row w in turn the most count * log|det| + w k - w G w / 2, from G's inverse and k."""

def front_end(
    samples: ndarray,
    shift: int,
    preemphasis: float,
    window: ndarray,
    twiddles: ndarray,
    reversed_order: ndarray,
    bin_range: ndarray,
    filters: ndarray,
    dct: ndarray | None,
) -> ndarray: ...
def dither(samples: ndarray, seed: int, position: int, amount: float) -> None: ...
def normalise_and_derive(
    features: ndarray, starts: ndarray, means: ndarray, scales: ndarray, taps: ndarray, delay: int = 0
) -> ndarray:
    """(x - mean) * scale for each piece, `delay` frames late, followed by its convolution with each row of taps."""

def map_pieces(features: ndarray, starts: ndarray, reach: int, maps: ndarray, which: ndarray) -> ndarray:
    """Each piece's spliced frames through the affine map maps[which[piece]], whose last column is the offset."""

def piece_quantiles(values: ndarray, starts: ndarray, share: float) -> ndarray:
    """Each piece's value of rank int(share * its length)."""

def mark_silence(
    energy: ndarray,
    starts: ndarray,
    quiet: ndarray,
    loud: ndarray,
    shift: float,
    shortest_pause: float,
    shortest_syllable: float,
) -> ndarray:
    """Pauses, which lie below a piece's `quiet`, and what has too little above `loud` between them; never all of it."""

def depth_in_runs(flags: ndarray, starts: ndarray, step: float, deepest: float) -> ndarray:
    """`step` times the frames to the nearest one of its piece that has no flag, up to `deepest`."""

def splice(features: ndarray, starts: ndarray, reach: int) -> ndarray: ...
def best_segments(features: ndarray, longest: int, cost: float) -> ndarray:
    """Bounds, from 0 to the length, with the least squared distortion plus `cost` for each segment."""

def segment_moments(features: ndarray, bounds: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """For each segment: sums of t^0..t^4, Z'Y, and sums of squares."""

def negative_log(values: ndarray) -> None: ...
def subsequence_dtw(distance: ndarray) -> tuple[ndarray, ndarray]:
    """The cost and the first frame of the best match that ends at each document frame."""

def dtw_paths(distance: ndarray, firsts: ndarray, ends: ndarray) -> ndarray:
    """[match][query frame]: the document frames along the matches that subsequence_dtw found at these places."""

def sparse_distances(query: ndarray, columns: ndarray, roots: ndarray) -> ndarray:
    """-log(query frame . document frame). `query` is [column][frame]. A document frame is a few columns, weighted by
    their squared roots and scaled to sum to one; with no weight, it is infinitely far."""

def local_alignments(
    profile: ndarray,
    rows: ndarray,
    query_start: ndarray,
    string: ndarray,
    gap: float,
    floor: float,
    apart: int,
    keep: int,
) -> tuple[ndarray, ndarray, ndarray]:
    """Each query's `keep` best matches above `floor`, in no order: the query, the score, and (first row, end row, first
    column, end column). profile[rows[i]][string[j]] scores a cell. Ends within `apart` of a better one are dropped."""

def run_gains(scores: ndarray, fresh: ndarray, shortest: int, least: float, least_fresh: float) -> ndarray:
    """[first row][end row], from [match][row]: the sum, over all matches but the first, of a run's score above `least`
    times its fresh share. A share below `least_fresh` counts as none; in the first match, it bars the run."""

def share_segments(
    features: ndarray,
    scores: ndarray | None,
    densities: ndarray | None,
    bounds: ndarray,
    winners: ndarray,
    shares: ndarray,
    unit_start: ndarray,
    gauss_start: ndarray,
    self_loop: ndarray,
    leave: ndarray,
    moments: ndarray,
) -> None:
    """Each unit aligns each segment to its states, by their scores or else evenly. A frame then adds
    shares[winner][unit] * (1, x, x^2) to the moments of its state's Gaussian of most density, or else of its first."""
