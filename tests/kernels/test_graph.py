"""The general search, against an enumeration of all paths through small random networks."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from brute_force import all_paths, lattice_paths, occupancies, total_and_shares
from builders import draw_utterance, float32, int32, random_model, unit_string

from hmmtok.hmm.lattice import lattice_from
from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import Network, unit_loop


def random_network(model, rng):
    """With cycles, parallel arcs, chains of junctions, dead ends and arcs that cannot be taken."""
    sizes = np.array([0, *rng.permutation([0, 0, 1, 1, 2, 3]), 0])
    arcs = rng.integers([0, 1], [7, 8], (19, 2))
    arcs = np.array([(a, b) for a, b in arcs if b > a or sizes[a] or sizes[b]] + [(0, sizes.argmax())])
    weight = np.where(rng.random(len(arcs)) < 0.1, -np.inf, rng.normal(-1, 1, len(arcs)))
    pdfs, labels = rng.integers(model.num_pdfs, size=sizes.sum()), rng.integers(-2, 3, len(arcs))
    ends = map(int32, arcs.T)
    return Network(list("xyz"), int32(sizes) - 1, starts_of(sizes), int32(pdfs), *ends, float32(weight), int32(labels))


@dataclass
class Case:
    model: Model
    network: Network
    scores: np.ndarray
    paths: list
    boundary: np.ndarray | None = None

    def search(self, sum_paths=False, beam=np.inf, max_active=1000):
        graph = self.network.graph(self.model.transitions)
        return graph.search(self.scores, None, None, sum_paths, beam, max_active, boundary=self.boundary)

    def check_path(self, score, pdfs, arcs, frames):
        way = tuple(pdfs.tolist()), tuple(zip(arcs.tolist(), frames.tolist(), strict=True))
        matches = [path for path in self.paths if (path.pdfs, path.crossings) == way]
        assert any(path.score == pytest.approx(score, abs=1e-4) for path in matches)
        return matches[0]


@pytest.fixture(scope="module")
def every_case():
    cases = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        model = random_model(rng)
        network, scores = random_network(model, rng), float32(2 * rng.standard_normal((1 + seed % 5, model.num_pdfs)))
        boundary = float32(2 * rng.standard_normal(len(scores))) if seed % 2 else None
        cases.append(Case(model, network, scores, all_paths(model, network, scores, boundary), boundary))
    return cases


@pytest.fixture(scope="module")
def cases(every_case):
    solvable = [case for case in every_case if case.paths]
    assert len(solvable) > 30 and max(len(case.paths) for case in solvable) > 200
    return solvable


def test_no_path_gives_no_trellis(every_case):
    for sum_paths in (False, True):
        assert [case.search(sum_paths) is None for case in every_case] == [not case.paths for case in every_case]


def test_viterbi(cases):
    for case in cases:
        trellis = case.search()
        assert trellis.score == pytest.approx(case.paths[0].score, abs=1e-4)
        case.check_path(*trellis.best_path())


def test_forward_backward_and_departures(cases):
    for case in cases:
        trellis, (total, shares) = case.search(True), total_and_shares(case.paths)
        assert trellis.score == pytest.approx(total, abs=1e-4)
        leaves, table = np.ones(case.model.num_pdfs), np.zeros(case.scores.shape)
        frames, pdfs, weights = trellis.posteriors(1e-12, leaves)
        np.add.at(table, (frames, pdfs), weights)
        assert (np.diff(frames) >= 0).all()
        np.testing.assert_allclose(table, occupancies(case.paths, case.model.num_pdfs), atol=1e-4)
        counts = [np.bincount(path.departures, minlength=len(leaves)) for path in case.paths]
        np.testing.assert_allclose(leaves, 1 + shares @ counts, atol=1e-4)


@pytest.mark.parametrize("n", [1, 2, 5, 10_000])
def test_nbest_strings(cases, n):
    for case in cases:
        best_of = {path.words(case.network): path.score for path in reversed(case.paths)}
        found = case.search().nbest(case.network.label, n)
        np.testing.assert_allclose([path[0] for path in found], sorted(best_of.values())[::-1][:n], atol=1e-4)
        strings = [case.check_path(*path).words(case.network) for path in found[:20]]
        assert len(set(strings)) == len(strings)


@pytest.mark.parametrize("beam", [0, 3, np.inf])
def test_a_lattice_holds_real_paths_and_each_edge_is_within_the_beam(cases, beam):
    for case in cases:
        real = {}
        for path in case.paths:
            way = tuple((max(case.network.label[arc], -1), frame) for arc, frame in path.crossings)
            real.setdefault(way, []).append(path.score)
        lattice = lattice_from(case.search(), case.network, beam)
        assert (lattice.source < lattice.target).all() and (np.diff(lattice.source) >= 0).all()
        best_through = np.full(len(lattice.source), -np.inf)
        for score, edges in lattice_paths(lattice):
            way = tuple((lattice.label[edge], lattice.frame[edge]) for edge in edges)
            assert min(abs(score - other) for other in real[way]) < 1e-4
            np.maximum.at(best_through, list(edges), score)
        assert best_through.max() == pytest.approx(case.paths[0].score, abs=1e-4)
        assert best_through.min() > case.paths[0].score - beam - 1e-4


def test_a_lattice_of_fixed_length_choices_holds_every_string(rng):
    model = random_model(rng, [1, 1, 1], silence=False).replace(self_loop=np.full(3, 1e-20))
    network = unit_loop(model, rng.standard_normal((3, 3)), np.zeros(3), np.zeros(3))
    case = Case(model, network, float32(rng.standard_normal((4, 3))), [])
    lattice = lattice_from(case.search(), network, 30)
    strings = Counter(tuple(lattice.label[list(edges)][:-1]) for _, edges in lattice_paths(lattice))
    assert strings == Counter(np.ndindex(3, 3, 3, 3))


@pytest.mark.parametrize(("beam", "max_active"), [(0.5, 1000), (2, 1000), (50, 1)])
def test_pruning_loses_paths_but_invents_none(cases, beam, max_active):
    lost = 0
    for case in cases:
        if trellis := case.search(False, beam, max_active):
            for path in [trellis.best_path(), *trellis.nbest(case.network.label, 3)]:
                case.check_path(*path)
            assert trellis.nbest(case.network.label, 1)[0][0] == pytest.approx(trellis.score)
        if summed := case.search(True, beam, max_active):
            shortfall = total_and_shares(case.paths)[0] - summed.score
            assert shortfall > -1e-4
            lost += shortfall > 0.01
            frames, _, weights = summed.posteriors(1e-12, np.zeros(case.model.num_pdfs))
            np.testing.assert_allclose(np.bincount(frames, weights), 1, atol=1e-4)
    assert lost > 5


def test_a_narrow_beam_still_reaches_the_end_of_a_string(rng):
    model = random_model(rng, [3, 3])
    graph = unit_string(model, int32([0, 1, 0])).graph(model.transitions)
    scores = float32(np.tile([0, -50, -50, -50, -50, -50], (12, 1)))
    assert graph.frames_needed == 9
    pdfs = graph.search(scores, None, None, False, 10, 100).best_path()[1]
    assert pdfs.tolist() == [0, 0, 0, 0, 1, 2, 3, 4, 5, 0, 1, 2]
    assert graph.search(scores[:8], None, None, False, np.inf, 1) is None


def test_frames_that_no_pdf_can_emit_give_no_trellis(rng):
    model = random_model(rng, [1])
    graph = unit_string(model, int32([0])).graph(model.transitions)
    for value in (-np.inf, -1e30, np.nan):
        assert graph.search(float32([[0], [value], [0]]), None, None, True, 10, 1) is None


def test_more_junctions_than_bits_in_a_word(rng):
    model, count = random_model(rng, [1]), 200
    sizes = np.arange(count) == 70
    nodes, weight = int32(np.arange(count)), float32(rng.standard_normal(count - 1))
    network = Network([], nodes, starts_of(sizes), int32([0]), nodes[:-1], nodes[1:], weight, nodes[1:])
    score, _, arcs, _ = Case(model, network, float32([[2]]), []).search().best_path()
    assert arcs.tolist() == list(range(count - 1))
    assert score == pytest.approx(2 + weight.sum() + model.transitions[1][0], abs=1e-4)


@pytest.mark.parametrize("sum_paths", [False, True])
def test_scoring_on_demand_equals_a_table(simd, sum_paths, rng):
    model = random_model(rng, dim=5, num_gauss=3)
    graph = unit_loop(model, rng.standard_normal((3, 3)), np.zeros(3), np.zeros(3)).graph(model.transitions)
    for frames in (1, 16, 17, 100):
        features, bonus = float32(rng.standard_normal((frames, 5))), float32(rng.random(frames))
        lazy = graph.search(features, model.mixtures, bonus, sum_paths, 8, 1000)
        eager = graph.search(model.mixtures.score(features, bonus), None, None, sum_paths, 8, 1000)
        assert lazy.score == pytest.approx(eager.score, rel=1e-6)


def test_posteriors_of_a_long_utterance_do_not_leak(rng):
    model = random_model(rng, spread=0.5)
    units = int32(rng.integers(3, size=3000))
    features, _ = draw_utterance(model, units, rng)
    trellis = (
        unit_string(model, units).graph(model.transitions).search(features, model.mixtures, None, True, 40, 10_000)
    )
    leaves = np.zeros(model.num_pdfs)
    frames, _, weights = trellis.posteriors(1e-4, leaves)
    np.testing.assert_allclose(np.bincount(frames, weights), 1, atol=1e-4)
    np.testing.assert_allclose(leaves, np.bincount(units)[model.pdf_unit], rtol=0.01)
