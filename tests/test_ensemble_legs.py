"""The ensemble's steps around belief propagation: the region, perturbation, min-sum, the tally and forcing."""

import numpy as np
import pytest
from steps import Bench, call, chain, checks, grid, hypergraph, subsets

from stim_gdsbp.ensemble.forcing import flip_cheapest_sum, queue_columns
from stim_gdsbp.ensemble.forest import flip_cheapest_cycle
from stim_gdsbp.ensemble.graph import WEIGHT_SHIFT, WEIGHT_UNIT
from stim_gdsbp.ensemble.min_sum import LEAK, MEMORY_WIDTH, run_legs
from stim_gdsbp.ensemble.perturbation import penalize, set_knobs
from stim_gdsbp.ensemble.region import CHECKS, COLUMNS, LINKS, empty, extend, warm
from stim_gdsbp.ensemble.tally import count_up, next_lanes


def region_of(bench, hot, reach=0):
    region = bench.search.region
    for check in hot:
        call(warm, region, check, reach)
    call(extend, bench.graph, bench.costs, bench.search.weights, 3, region)
    return region.columns[: region.sizes[COLUMNS]].tolist()


def test_the_region_grows_from_hot_checks_and_across_cheap_columns():
    bench = Bench(chain(0.01, 0.01, 0.01, 0.4, 0.4, 0.01, 0.01, 0.01))
    first = region_of(bench, [2])
    assert set(first) == {bench.find(1, 2), bench.find(2, 3)}
    wider = region_of(bench, [2], WEIGHT_UNIT)
    assert wider == [*first, bench.find(3, 4), bench.find(4, 5)]
    call(empty, bench.search.region)
    assert set(region_of(bench, [6])) == {bench.find(5, 6), bench.find(6)}


def test_a_link_is_in_the_region_once_both_its_columns_are():
    bench = Bench("error(0.01) D0 D1; error(0.01) D2 D3; error(0.01) D0 D1 D2 D3")
    for check, links in (0, 0), (3, 1):
        region_of(bench, [check])
        assert bench.search.region.sizes[LINKS] == links


def plain_legs(bench, fired, iterations=10, fresh=0xFFFF):
    """With no perturbation. Returns each column's posterior on each lane."""
    search = bench.search
    columns = region_of(bench, range(len(search.is_fired)))
    search.is_fired[:], search.lanes.knobs[:] = np.isin(range(len(search.is_fired)), list(fired)), 0
    search.lanes.knobs[LEAK] = search.lanes.largest_message
    call(run_legs, search.region, search.lanes, search.is_fired, iterations, 17, fresh, 0b0110)
    return search.lanes.posteriors[np.argsort(columns)]


TREE_WITH_LINKS = (
    "error(0.01) D0; error(0.02) D0 D1; error(0.05) D1; error(0.03) D2; error(0.004) D2 D3; error(0.02) D3;"
    "error(0.03) D0 D1 D2 D3"
)


@pytest.mark.parametrize("text", [chain(0.01, 0.1, 0.02, 0.05, 0.2), TREE_WITH_LINKS])
def test_min_sum_is_exact_on_a_tree(text):
    bench = Bench(text)
    costs, errors = bench.costs >> WEIGHT_SHIFT, []
    for chosen in subsets(range(len(costs))):
        columns = [column for m in chosen for column in set(bench.mechanisms.columns[m])]
        if len(set(columns)) == len(columns):
            errors.append((bench.syndrome(chosen), columns, costs[list(chosen)].sum()))
    for fired in map(frozenset, subsets(range(4))):
        for column, posteriors in enumerate(plain_legs(bench, fired)):
            on, off = (min(c for s, used, c in errors if s == fired and (column in used) == is_on) for is_on in (1, 0))
            assert posteriors.tolist() == [on - off] * 16


def test_only_fresh_lanes_forget():
    bench = Bench(chain(*[0.05] * 9))
    once, settled = (plain_legs(bench, [3], iterations) for iterations in (1, 10))
    assert not np.array_equal(once, settled)
    assert np.array_equal(plain_legs(bench, [3], 1, fresh=1), np.column_stack([once[:, 0], settled[:, 1:]]))


def test_each_message_stays_with_its_edge_as_the_region_grows():
    random = np.random.default_rng(3)
    bench, known = Bench(hypergraph(random, 12, 30)), {}
    region, lanes = bench.search.region, bench.search.lanes
    for hot in random.permutation(12):
        columns = region_of(bench, [hot])
        call(run_legs, region, lanes, bench.search.is_fired, 0, 17, 0, 0)
        for place, check in enumerate(region.checks[: region.sizes[CHECKS]]):
            for k in range(*region.check_starts[place : place + 2]):
                edge = check, columns[region.check_columns[k]]
                assert lanes.messages[k].tolist() == [known.get(edge, 0)] * 16
                lanes.messages[k] = known[edge] = random.integers(1, 1000)
    assert len(known) == len(bench.graph.check_columns)


def test_each_lane_and_step_is_perturbed_differently_and_only_the_estimate_is_penalized():
    bench = Bench(chain(*[0.05] * 9))
    search, columns, knobs = bench.search, region_of(bench, range(8)), []
    for number in 0, 1:
        call(set_knobs, bench.settings, search.region, search.lanes, number)
        knobs += map(tuple, search.lanes.knobs.T)
    assert len(set(knobs)) == 32
    assert search.lanes.knobs[MEMORY_WIDTH].all()
    bench.set_row(0, [2, 5, 6])
    call(penalize, bench.mechanisms, bench.settings, search.region, search.lanes, bench.pool, 0, 1)
    assert {columns[k] for k in np.flatnonzero(search.lanes.penalized)} == {2, 5, 6}
    assert search.lanes.penalized.max() < 1 << bench.settings.penalized_lanes


def test_the_tally_lists_each_lanes_columns_and_defects_and_groups_those_that_converged_alike():
    random = np.random.default_rng(0)
    bench = Bench(hypergraph(random, 9, 12))
    search, columns, tally = bench.search, np.array(region_of(bench, range(9))), bench.search.tally
    on = random.random((16, 12)) < 0.3
    on[[3, 9]] = on[12]
    fired = bench.syndrome(columns[on[12]])
    search.lanes.decisions[:] = (1 << np.arange(16)) @ on
    call(count_up, search.region, search.lanes, tally, checks(*fired), bench.mechanisms.salts)
    for lane in range(16):
        assert set(tally.columns[lane, : tally.column_counts[lane]]) == set(columns[on[lane]])
        assert set(tally.defects[lane, : tally.defect_counts[lane]]) == fired ^ bench.syndrome(columns[on[lane]])
    assert call(next_lanes, tally, 0xFFFF) == (12, 1 << 3 | 1 << 9 | 1 << 12, 3)


def test_legs_end_early_only_once_enough_lanes_satisfy_the_syndrome():
    bench = Bench(chain(*[0.05] * 9))
    search = bench.search
    plain_legs(bench, [3])
    iterations = call(run_legs, search.region, search.lanes, search.is_fired, 30, 16, 0xFFFF, 0)
    assert 1 < iterations < 30
    on = search.region.columns[np.flatnonzero(search.lanes.decisions)]
    assert bench.syndrome(on) == {3}


def forced(bench, estimate, is_graph=False):
    search, forcing, graph = bench.search, bench.search.forcing, bench.graph
    plain_legs(bench, bench.syndrome(estimate))
    bench.set_draft(estimate)
    arguments = search.weights, bench.settings._replace(max_forced_doubt=1e3), search.region, search.lanes, forcing
    queue = forcing.queue[: call(queue_columns, graph, bench.costs, *arguments, bench.draft, is_graph)]
    method, room = (
        (flip_cheapest_cycle, forcing.forest) if is_graph else (flip_cheapest_sum, search.completion.elimination)
    )
    found = call(method, graph, room, queue, forcing.changes, 1000, bench.draft)
    assert not (forcing.degrees.any() or forcing.forest.checks.any())
    return found


def test_a_forest_forces_the_same_cycle_as_elimination():
    random = np.random.default_rng(2)
    for _ in range(20):
        bench, drafts = Bench(grid(random, 5, 4)), []
        estimate = random.choice(bench.num_columns, 4, replace=False)
        for is_graph in False, True:
            assert forced(bench, estimate, is_graph)
            drafts.append(bench.drafted())
        assert drafts[0] == drafts[1]
        assert bench.syndrome(drafts[1]) == bench.syndrome(estimate)
        assert bench.flips(drafts[1]) != bench.flips(estimate)


def test_forcing_finds_another_class_whenever_there_is_one():
    random, outcomes = np.random.default_rng(1), set()
    for errors in [6, 7, 8, 10] * 4:
        bench = Bench(hypergraph(random, 7, errors))
        has_logical = any(not bench.syndrome(cycle) and bench.flips(cycle) for cycle in subsets(range(errors)))
        assert forced(bench, [0, 1]) == has_logical
        assert bench.syndrome(bench.drafted()) == bench.syndrome([0, 1])
        assert (bench.flips(bench.drafted()) != bench.flips([0, 1])) == has_logical
        outcomes.add(has_logical)
    assert outcomes == {False, True}


def test_forcing_takes_the_cheaper_logical_operator():
    bench = Bench("error(0.1) D0 D1; error(0.01) D0 D2 L0; error(0.01) D1 D2; error(0.05) D0 D3 L0; error(0.05) D1 D3")
    assert forced(bench, [bench.find(0, 1)])
    assert bench.drafted() == {bench.find(0, 3, logical=True), bench.find(1, 3)}
