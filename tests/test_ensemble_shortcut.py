"""The cluster gap against scipy's shortest paths, and the splitting of a shot around its doubtful places."""

import re

import numpy as np
import pytest
import scipy.sparse.csgraph
from helpers import model, toric
from steps import Bench, call, chain, checks, grid
from test_ensemble_solvers import grown

from stim_gdsbp.ensemble.shortcut.paths import FAR, cluster_gap, flip_across_gap, restore
from stim_gdsbp.ensemble.shortcut.settle import SPLIT, try_shortcut
from stim_gdsbp.ensemble.shortcut.splitting import find_doubtful
from stim_gdsbp.ensemble.solvers.clusters import radius


def gap_of(bench, most, listed=0, cheapened=()):
    shortcut = bench.space.shortcut
    return call(cluster_gap, bench.graph, shortcut.clusters, shortcut.paths, checks(*cheapened), most, listed)


def radii_of(bench):
    return [call(radius, bench.space.shortcut.clusters, k) for k in range(len(bench.graph.is_graphlike))]


def lightest_crossing(bench, radii, width, height):
    return distances_to_the_sides(bench, radii, width, height).sum(axis=0).min()


def distances_to_the_sides(bench, radii, width, height):
    """By scipy, from the left boundary and from the right, with each weight less the radii at its ends."""
    size = width * height
    lengths = np.full((size + 2, size + 2), np.inf)
    for column, ends in enumerate(bench.symptoms):
        a, b = ends if len(ends) == 2 else (*ends, size + (not bench.graph.classes[column]))
        lengths[a, b] = max(bench.weights[column] - sum(radii[end] for end in ends), 0)
    lengths = np.minimum(lengths, lengths.T)
    lengths[:, size:] = np.inf  # no path leads through a boundary
    graph = scipy.sparse.csgraph.csgraph_from_dense(lengths, null_value=np.inf)
    return scipy.sparse.csgraph.dijkstra(graph, indices=[size, size + 1])


@pytest.mark.parametrize(
    ("text", "sheets", "has_loops"),
    [
        (chain(0.1, 0.1, 0.1), [1], [False]),
        (str(model(toric(4, 0.01))), [4], [True]),
        (chain(0.1, 0.1, 0.1, 0.1) + "; error(0.1) D0 D1 L0", [1], [True]),
        (chain(0.1, 0.1, 0.1) + "; error(0.1) D2 D3 D4 L1; error(0.1) D5", [1, 0, 0], [False] * 3),
    ],
)
def test_a_gap_needs_a_graph_with_observables_and_a_sheet_for_each_if_it_has_loops(text, sheets, has_loops):
    laid_out = Bench(text).space.shortcut.paths.sheets
    assert (laid_out.counts.tolist(), laid_out.has_loops.tolist()) == (sheets, has_loops)


def test_the_gap_is_the_shortest_crossing_and_leads_to_the_other_class():
    random, crossed = np.random.default_rng(1), 0
    for _ in range(10):
        bench = Bench(grid(random, 7, 5))
        paths, (quiet,) = bench.space.shortcut.paths, bench.space.shortcut.quiet_gaps
        assert quiet == lightest_crossing(bench, np.zeros(35), 7, 5)
        for _ in range(40):
            fired, most = (
                bench.syndrome(random.choice(bench.num_columns, random.integers(1, 12))),
                random.integers(100, quiet),
            )
            assert grown(bench, fired)
            gap = gap_of(bench, most)
            assert gap == min(most, lightest_crossing(bench, radii_of(bench), 7, 5))
            if gap < most:
                before = bench.flips(bench.drafted())
                call(flip_across_gap, paths, bench.draft)
                assert bench.syndrome(bench.drafted()) == fired
                crossed += bench.flips(bench.drafted()) != before or -1000
            call(restore, paths)
            assert np.array_equal(paths.checks, paths.unshortened)
    assert crossed > 150


def test_the_gap_follows_columns_that_a_shot_has_made_lighter():
    random, narrowed = np.random.default_rng(2), 0
    bench = Bench(grid(random, 7, 5))
    (quiet,), model_weights = bench.space.shortcut.quiet_gaps, bench.weights.copy()
    for _ in range(100):
        lighter = random.choice(bench.num_columns, 6)
        bench.weights[:] = model_weights
        bench.weights[lighter] = random.integers(30, size=6)
        grown(bench, bench.syndrome(random.choice(bench.num_columns, random.integers(3))))
        gap = gap_of(bench, quiet, cheapened=frozenset().union(*(bench.symptoms[column] for column in lighter)))
        assert gap == lightest_crossing(bench, radii_of(bench), 7, 5)
        narrowed += gap < quiet
        call(restore, bench.space.shortcut.paths)
    assert narrowed > 50


def lightest_logical_operator(bench, radii):
    """Of any shape, by relaxing over every syndrome and class."""
    size = len(radii)
    states, least = np.arange(2 << size), np.full(2 << size, FAR)
    least[0] = 0
    for column in range(bench.num_columns):
        ends = bench.symptoms[column]
        symptom = sum(1 << end for end in ends) + (bool(bench.graph.classes[column]) << size)
        least = np.minimum(least, least[states ^ symptom] + max(bench.weights[column] - sum(radii[k] for k in ends), 0))
    return least[1 << size]


def small_torus(random):
    edges = [f"D{k} D{k // 4 * 4 + (k + 1) % 4}" + " L0" * (k % 4 == 3) for k in range(12)]
    edges += [f"D{k} D{(k + 4) % 12}" for k in range(12)]
    return ";".join(f"error({random.uniform(0.002, 0.02)}) {edge}" for edge in edges)


def grid_with_hyperedges(random):
    odd = [" ".join(f"D{k}" for k in random.choice(12, width, replace=False)) for width in (3, 4)]
    return grid(random, 6, 2) + "".join(f"; error(0.003) {ends}" + " L0" * random.integers(2) for ends in odd)


@pytest.mark.parametrize("make", [small_torus, grid_with_hyperedges])
def test_the_gap_is_never_too_wide_around_a_torus_or_through_a_hyperedge(make):
    random, shares = np.random.default_rng(3), []
    for _ in range(15):
        bench = Bench(make(random))
        (quiet,), edges = bench.space.shortcut.quiet_gaps, [m for m, ends in enumerate(bench.symptoms) if len(ends) < 3]
        for _ in range(10):
            assert grown(bench, bench.syndrome(random.choice(edges, random.integers(3))))
            gap, exact = gap_of(bench, quiet), lightest_logical_operator(bench, [0] * 12)
            # What the clusters cover of an operator is at most twice their radii.
            assert gap <= exact
            if make is small_torus:
                assert gap <= lightest_logical_operator(bench, radii_of(bench))
            shares.append(gap / exact)
            call(restore, bench.space.shortcut.paths)
    assert np.mean(shares) > 0.25  # so that a gap of 0 would not pass


def test_two_single_edges_in_a_line_leave_a_small_gap():
    bench = Bench(chain(*[0.01] * 5))
    grown(bench, [0, 1, 2, 3])
    assert gap_of(bench, 5 * bench.weights[0]) == pytest.approx(bench.weights[0], abs=4)


def test_a_check_is_doubtful_just_if_a_crossing_with_a_narrow_gap_runs_through_it():
    random, counts = np.random.default_rng(4), set()
    for _ in range(5):
        bench = Bench(grid(random, 5, 8))
        shortcut, doubtful = bench.space.shortcut, bench.space.shortcut.groups.doubtful
        for _ in range(30):
            grown(bench, bench.syndrome(random.choice(bench.num_columns, random.integers(1, 10))))
            gap = random.integers(100, shortcut.quiet_gaps[0])
            gap_of(bench, gap, gap)
            call(find_doubtful, bench.graph, shortcut.clusters, shortcut.paths, shortcut.groups, gap)
            through = distances_to_the_sides(bench, radii_of(bench), 5, 8).sum(axis=0)[:40]
            assert set(doubtful.members[: doubtful.size]) == set(np.flatnonzero(through < gap))
            counts.add(doubtful.size)
            shortcut.groups.slacks[:] = doubtful.has[:] = doubtful.size = 0
            call(restore, shortcut.paths)
    assert len(counts) > 8


def test_sites_are_split_into_each_doubtful_place_and_the_rest():
    # The observable runs down the left of a tall strip. Rows 1 and 23 have half a crossing, and row 11 a fault.
    bench = Bench(re.sub(r"\([^)]*\)", "(0.001)", grid(np.random.default_rng(0), 5, 25)))
    sites, shortcut = bench.space.sites, bench.space.shortcut
    sites.checks[:4], sites.stops[0], sites.first, sites.count = [7, 57, 62, 117], 4, 0, 4
    shortcut.safe_gaps[:] = bench.weights[0] + 10
    assert call(try_shortcut, bench.graph, shortcut, bench.space.prices, sites, bench.ranking, True) == SPLIT
    groups = np.split(sites.checks[:4], [sites.stops[0], sites.stops[sites.stops[0]]])
    assert sorted(group.tolist() for group in groups) == [[7], [57, 62], [117]]
    assert not (shortcut.groups.slacks.any() or shortcut.groups.labels.any())
