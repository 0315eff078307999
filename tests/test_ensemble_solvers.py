"""The ways to find an error with a given syndrome: clusters, elimination, cycles and the lookup."""

import numpy as np
from steps import Bench, call, checks, grid, hypergraph, subsets

from stim_gdsbp.ensemble.problem.graph import COST_UNIT, NONE
from stim_gdsbp.ensemble.solvers.basis import new_basis
from stim_gdsbp.ensemble.solvers.clusters import dissolve, grow, radius
from stim_gdsbp.ensemble.solvers.cycles import flip_cycle, forget_cycles, span
from stim_gdsbp.ensemble.solvers.elimination import MENDED, NO_LIMIT, PAUSED, STUCK, TOO_LARGE, eliminate
from stim_gdsbp.ensemble.solvers.lookup import KEPT_CLASSES, find_few, find_pairs


def grown(bench, fired):
    clusters = bench.space.shortcut.clusters
    call(dissolve, clusters)
    bench.set_draft(defects=fired)
    return call(grow, bench.graph, bench.weights, clusters, bench.draft, checks(*fired))


def test_clusters_correct_every_error_of_less_than_half_the_lightest_logical_operator():
    random = np.random.default_rng(0)
    for _ in range(4):
        bench, tried = Bench(grid(random, 6, 3)), 0
        for error in subsets(range(bench.num_columns), 3):
            if 2 * bench.weights[list(error)].sum() < bench.space.shortcut.quiet_gaps[0] - 4:
                assert grown(bench, bench.syndrome(error))
                assert bench.syndrome(bench.drafted()) == bench.syndrome(error)
                assert bench.flips(bench.drafted()) == bench.flips(error)
                tried += len(error) == 3
        assert tried > 20


def test_clusters_join_when_one_stops_and_starts_again_at_the_same_moment():
    edges = {(0, 1): 60, (1, 2): 20, (2, 3): 100, (3, 4): 20, (4, 5): 20, (2, 6): 20, (3,): 120, (4,): 80}
    bench = Bench(";".join(f"error(0.1) {' '.join(f'D{check}' for check in edge)}" for edge in edges))
    for edge, weight in edges.items():
        bench.weights[bench.find(*edge)] = weight
    assert grown(bench, range(7))
    assert [call(radius, bench.space.shortcut.clusters, check) for check in range(7)] == [40, 40, 40, 80, 80, 80, 40]


def test_an_odd_cluster_with_no_boundary_cannot_be_mended():
    assert not grown(Bench("error(0.1) D0 D1; error(0.1) D1 D2"), [0, 1, 2])


def eliminated(bench, fired, most_checks=NO_LIMIT, most_doubt=NO_LIMIT, most_items=NO_LIMIT):
    bench.set_draft(defects=fired)
    frontier, basis, outcome = bench.search.completion.frontier, bench.search.completion.basis, MENDED
    frontier.most_checks, frontier.most_doubt, frontier.most_items = most_checks, most_doubt, most_items
    for defect in fired:
        while bench.draft.is_defect[defect] and outcome in (MENDED, PAUSED):
            outcome = call(eliminate, bench.graph.columns, bench.weights, frontier, basis, bench.draft, defect)
    assert not (basis.slots.any() or frontier.firsts.any() or frontier.is_offered.any())
    return outcome


def test_elimination_mends_just_the_syndromes_that_some_error_has():
    bench = Bench(hypergraph(np.random.default_rng(2), 8, 6))
    possible = {bench.syndrome(error) for error in subsets(range(6))}
    for fired in map(frozenset, subsets(range(8))):
        assert eliminated(bench, fired) == (MENDED if fired in possible else STUCK)
        assert bench.syndrome(bench.drafted()) == fired or fired not in possible


def test_elimination_takes_the_least_doubtful_columns_and_keeps_to_its_limits():
    bench = Bench("error(0.001) D0 D1 D2; error(0.1) D0 D3 D4; error(0.1) D1 D3 D5; error(0.1) D2 D4 D5")
    assert eliminated(bench, [0, 1, 2]) == MENDED
    assert len(bench.drafted()) == 3
    assert eliminated(bench, [0, 1, 2], most_checks=4) == TOO_LARGE
    assert eliminated(bench, [0, 1, 2], most_doubt=1) == STUCK
    bench.search.completion.basis = new_basis(6, 4)
    assert eliminated(bench, [0, 1, 2]) == TOO_LARGE


def test_elimination_works_past_one_word_of_checks_and_can_pause():
    random = np.random.default_rng(3)
    bench = Bench(hypergraph(random, 150, 170))
    for _ in range(5):
        fired = bench.syndrome(random.choice(170, 80))
        assert eliminated(bench, fired, most_items=7) == MENDED
        assert bench.syndrome(bench.drafted()) == fired


def cycles_among(bench, queue, is_graph=False):
    cycles, found = bench.search.forcing.cycles, []
    cycles.changes[:] = bench.costs
    call(forget_cycles, cycles, is_graph)
    call(span, bench.graph, cycles, queue, bench.graph.classes, NO_LIMIT, bench.draft)
    for cycle in range(cycles.count):
        bench.set_draft()
        call(flip_cycle, bench.graph, cycles, cycle, bench.draft)
        found.append(bench.drafted())
        assert not bench.syndrome(found[-1])
        assert bench.flips(found[-1]) != 0
        assert cycles.costs[cycle] == bench.costs[list(found[-1])].sum()
    return found


def test_a_forest_lists_the_same_cycles_as_elimination():
    random = np.random.default_rng(2)
    for _ in range(20):
        bench = Bench(grid(random, 5, 4))
        queue = checks(*random.permutation(bench.num_columns))
        assert cycles_among(bench, queue, is_graph=True) == cycles_among(bench, queue) != []


def test_a_logical_operator_is_listed_whenever_there_is_one():
    random, outcomes = np.random.default_rng(1), set()
    for errors in [6, 7, 8, 10] * 4:
        bench = Bench(hypergraph(random, 7, errors))
        has_logical = any(not bench.syndrome(cycle) and bench.flips(cycle) for cycle in subsets(range(errors)))
        assert bool(cycles_among(bench, checks(*range(errors)))) == has_logical
        outcomes.add(has_logical)
    assert outcomes == {False, True}


def test_all_explanations_by_one_or_two_errors_are_found():
    bench = Bench(hypergraph(np.random.default_rng(0), 7, 25))
    found, bound, most = bench.search.lookup.pairs, 6 * COST_UNIT, 0
    for fired in filter(None, map(frozenset, subsets(range(7)))):
        key = np.bitwise_xor.reduce(bench.graph.keys.of_check[list(fired)])
        count = call(find_pairs, bench.graph, key, min(fired), bound, found)
        expected = [e for e in subsets(range(25), 2) if bench.syndrome(e) == fired and bench.nats(e) < 6]
        assert sorted(tuple(sorted(set(row) - {NONE})) for row in found[:count].tolist()) == sorted(expected)
        most = max(most, count)
    assert most > 1


def test_the_lookup_finds_the_cheapest_few_errors_of_each_class():
    random, with_two = np.random.default_rng(5), 0
    bench, by_syndrome = Bench(hypergraph(random, 11, 22)), {}
    for error in subsets(range(22), 4):
        by_syndrome.setdefault(bench.syndrome(error), []).append(error)
    lookup = bench.search.lookup
    for fired in filter(None, list(by_syndrome)[::7]):
        lookup.bound = NO_LIMIT
        assert call(find_few, bench.graph, lookup, checks(*fired), 4, bench.costs.min(), NO_LIMIT, NO_LIMIT) > 0
        found = [[m for m in row if m != NONE] for row in lookup.members[: lookup.count]]
        assert all(bench.syndrome(error) == fired for error in found)
        # An error that holds a whole logical operator beside an explanation is not looked for.
        least = [e for e in by_syndrome[fired] if not any(set(other) < set(e) for other in by_syndrome[fired])]
        for flips in {bench.flips(error) for error in least}:
            ours, cheapest = (min(bench.nats(e) for e in own if bench.flips(e) == flips) for own in (found, least))
            assert ours <= cheapest
        with_two += 1 < len(found) <= KEPT_CLASSES
    assert with_two > 10
    assert not lookup.is_defect.any()
