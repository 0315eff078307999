"""Belief propagation: the region, min-sum, the legs' perturbations and the tally."""

import numpy as np
import pytest
from steps import Bench, call, chain, checks, hypergraph, subsets

from stim_gdsbp.ensemble.bp.legs import run_legs
from stim_gdsbp.ensemble.bp.min_sum import iterate
from stim_gdsbp.ensemble.bp.region import empty, extend, warm
from stim_gdsbp.ensemble.bp.tally import count_up, next_lanes
from stim_gdsbp.ensemble.problem.graph import NONE, WEIGHT_SHIFT, WEIGHT_UNIT


def region_of(bench, hot, reach=0, is_narrow=False):
    region = bench.search.legs.region
    for check in hot:
        call(warm, region, check, reach)
    call(extend, bench.graph, region, is_narrow, 0)
    return region.columns[: region.num_columns].tolist()


def test_the_region_grows_from_hot_checks_and_across_cheap_columns():
    bench = Bench(chain(0.01, 0.01, 0.01, 0.4, 0.4, 0.01, 0.01, 0.01))
    first = region_of(bench, [2])
    assert set(first) == {bench.find(1, 2), bench.find(2, 3)}
    wider = region_of(bench, [2], WEIGHT_UNIT)
    assert wider == [*first, bench.find(3, 4), bench.find(4, 5)]
    call(empty, bench.graph, bench.search.legs.region)
    assert set(region_of(bench, [6])) == {bench.find(5, 6), bench.find(6)}


def test_a_narrow_region_leaves_out_columns_that_are_mostly_cold_until_it_is_extended_again():
    bench = Bench("error(0.01) D0 D1 D2; error(0.01) D1 D3 D4")
    assert region_of(bench, [0, 1], is_narrow=True) == [bench.find(0, 1, 2)]
    assert region_of(bench, []) == [bench.find(0, 1, 2), bench.find(1, 3, 4)]


@pytest.mark.parametrize(("most_cancelled", "is_widened"), [(0, True), (1, False)])
def test_a_narrow_region_stands_only_if_few_flips_cancel_in_it(most_cancelled, is_widened):
    bench = Bench("error(0.01) D0 D1 D2 L0; error(0.01) D2 D3 D4; error(0.01) D0 D5 D6")
    legs, fired = bench.search.legs, checks(0, 1, 3, 4)
    for check in fired:
        call(warm, legs.region, check, 0)
    call(run_legs, bench.graph, legs, fired, most_cancelled)
    assert (legs.region.num_columns, legs.steps) == (2 + is_widened, 1)


def test_a_link_is_in_the_region_once_both_its_columns_are():
    bench = Bench("error(0.01) D0 D1; error(0.01) D2 D3; error(0.01) D0 D1 D2 D3")
    for check, links in (0, 0), (3, 1):
        region_of(bench, [check])
        assert bench.search.legs.region.num_links == links


def plain_legs(bench, fired, iterations=10, fresh=0xFFFF):
    """With no perturbation. Returns each column's posterior on each lane."""
    legs, lanes = bench.search.legs, bench.search.legs.lanes
    columns = region_of(bench, range(len(legs.is_fired)))
    legs.is_fired[:] = np.isin(range(len(legs.is_fired)), list(fired))
    lanes.knobs[:] = lanes.shrink = lanes.memory_centre = 0
    call(iterate, legs.region, lanes, legs.is_fired, iterations, 17, fresh, 0b0110)
    return lanes.posteriors[np.argsort(columns)]


TREE_WITH_LINKS = (
    "error(0.01) D0; error(0.02) D0 D1; error(0.05) D1; error(0.03) D2; error(0.004) D2 D3; error(0.02) D3;"
    "error(0.03) D0 D1 D2 D3"
)


@pytest.mark.parametrize("text", [chain(0.01, 0.1, 0.02, 0.05, 0.2), TREE_WITH_LINKS])
def test_min_sum_is_exact_on_a_tree(text):
    bench = Bench(text)
    costs, errors = bench.costs >> WEIGHT_SHIFT, []
    for chosen in subsets(range(len(costs))):
        columns = [column for m in chosen for column in set(bench.graph.columns_of[m])]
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
    region, lanes = bench.search.legs.region, bench.search.legs.lanes
    for hot in random.permutation(12):
        columns = region_of(bench, [hot])
        call(iterate, region, lanes, bench.search.legs.is_fired, 0, 17, 0, 0)
        for place, check in enumerate(region.checks[: region.num_checks]):
            for k in range(*region.check_starts[place : place + 2]):
                edge = check, columns[region.check_columns[k]]
                assert lanes.messages[k].tolist() == [known.get(edge, 0)] * 16
                lanes.messages[k] = known[edge] = random.integers(1, 1000)
    assert len(known) == len(bench.graph.columns.items_at.values)


def test_each_lane_and_step_is_perturbed_differently():
    bench, knobs = Bench(chain(*[0.05] * 9)), []
    region_of(bench, range(8))
    for _ in range(2):
        call(run_legs, bench.graph, bench.search.legs, checks(3), NONE)
        knobs += map(tuple, bench.search.legs.lanes.knobs.T)
    assert len(set(knobs)) == 32


def test_the_tally_lists_each_lanes_columns_and_defects_and_groups_those_that_converged_alike():
    random = np.random.default_rng(0)
    bench = Bench(hypergraph(random, 9, 12))
    legs, columns, tally = bench.search.legs, np.array(region_of(bench, range(9))), bench.search.legs.tally
    on = random.random((16, 12)) < 0.3
    on[[3, 9]] = on[12]
    fired = bench.syndrome(columns[on[12]])
    legs.lanes.decisions[:] = (1 << np.arange(16)) @ on
    call(count_up, bench.graph, legs.region, legs.lanes, tally, checks(*fired))
    for lane in range(16):
        assert set(tally.columns[lane, : tally.column_counts[lane]]) == set(columns[on[lane]])
        assert set(tally.defects[lane, : tally.defect_counts[lane]]) == fired ^ bench.syndrome(columns[on[lane]])
    assert call(next_lanes, tally, 0xFFFF) == (12, 1 << 3 | 1 << 9 | 1 << 12, 3)


def test_legs_end_early_only_once_enough_lanes_satisfy_the_syndrome():
    bench = Bench(chain(*[0.05] * 9))
    legs = bench.search.legs
    plain_legs(bench, [3])
    iterations = call(iterate, legs.region, legs.lanes, legs.is_fired, 30, 16, 0xFFFF, 0)
    assert 1 < iterations < 30
    on = legs.region.columns[np.flatnonzero(legs.lanes.decisions)]
    assert bench.syndrome(on) == {3}
