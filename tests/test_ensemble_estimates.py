"""Pairing, merging, moves and the ranking of classes."""

import numpy as np
import pytest
from steps import Bench, call, change, grid, subsets

from stim_gdsbp.ensemble.estimates.merging import compare, take_savings
from stim_gdsbp.ensemble.estimates.moves import descend
from stim_gdsbp.ensemble.estimates.pairing import adopt
from stim_gdsbp.ensemble.estimates.pool import CANDIDATE
from stim_gdsbp.ensemble.estimates.ranking import enter_candidate, rank, reset
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, NONE


def test_pairing_gives_up_the_best_link_for_two_that_save_more():
    columns = [f"error(0.01) D{k} D{k + 1}" for k in (0, 2, 4, 6)]
    links = ["error(0.005) D0 D1 D2 D3", "error(0.009) D2 D3 D4 D5", "error(0.005) D4 D5 D6 D7"]
    bench = Bench(";".join(columns + links))
    for on, expected in (
        ([2, 4], [(2, 3, 4, 5)]),
        ([0, 2, 4, 6], [(0, 1, 2, 3), (4, 5, 6, 7)]),
        ([0, 6], [(0, 1), (6, 7)]),
    ):
        bench.set_draft([bench.find(k, k + 1) for k in on])
        call(adopt, bench.graph, bench.draft, bench.ranking.pairing, bench.pool, 0)
        assert bench.row(0) == {bench.find(*fired) for fired in expected}


def triangles(*rates):
    """Rings of three checks. In each, the first error has the symptom of the other two together."""
    return ";".join(
        f"error({one}) D{k} D{k + 1}; error({two}) D{k} D{k + 2}; error({two}) D{k + 1} D{k + 2}"
        for k, (one, two) in zip(range(0, 99, 3), rates)
    )


def test_merging_takes_the_cheaper_side_of_each_piece_unless_it_is_broken_or_logical():
    bench = Bench(triangles(*[(0.1, 0.1)] * 3) + "; error(0.01) D9 D10; error(0.2) D9 D10 L0")
    short = [bench.find(k, k + 1) for k in (0, 3, 6)]
    long = [[bench.find(k, k + 2), bench.find(k + 1, k + 2)] for k in (0, 3, 6)]
    bench.set_row(0, [short[0], *long[1], *long[2], bench.find(9, 10)])
    bench.set_row(1, [*long[0], short[1], long[2][0], bench.find(9, 10, logical=True)])
    assert call(compare, bench.graph, bench.pool, bench.ranking.pieces, 1, 0) != 0
    call(take_savings, bench.graph, bench.pool, bench.ranking.pieces, 0, 1)
    assert bench.row(0) == {short[0], short[1], *long[2], bench.find(9, 10)}


def descended(bench, estimate, other=()):
    bench.set_row(0, estimate)
    bench.set_row(1, other)
    arguments = bench.graph, bench.pool, bench.ranking.moves
    return call(descend, *arguments, 0, 1 if other else NONE, 20 * COST_UNIT)


def test_descent_keeps_the_syndrome_and_class_and_leaves_no_move_that_saves():
    random, improved = np.random.default_rng(1), 0
    bench = Bench(grid(random, 3, 3))
    for _ in range(200):
        start = random.choice(bench.num_columns, 2, replace=False)
        descended(bench, start)
        end = bench.row(0)
        alike = [
            e
            for e in subsets(range(bench.num_columns), 2)
            if e and (bench.syndrome(e), bench.flips(e)) == (bench.syndrome(start), bench.flips(start))
        ]
        assert (bench.syndrome(end), bench.flips(end)) == (bench.syndrome(start), bench.flips(start))
        one, other = (bench.symptoms[m] for m in start)
        is_near = one & other and one - other and other - one  # partners are found by a check of their own
        assert bench.nats(end) <= (min(map(bench.nats, alike)) if is_near else bench.nats(start))
        improved += end != set(start)
    assert improved > 10


def test_entropy_counts_the_moves_of_what_the_other_estimate_lacks():
    bench = Bench(triangles((0.02, 0.1), (0.1, 0.1)) + "; error(0.1) D6 L0; error(0.01) D6")
    first, second, third = bench.find(0, 1), bench.find(3, 4), bench.find(6, logical=True)
    expected = np.log1p(np.exp(bench.nats([first]) - bench.nats([bench.find(0, 2), bench.find(1, 2)])))
    assert descended(bench, [first, second, third], [second]) == pytest.approx(expected)


def ranked(bench, *candidates, **changes):
    ranking = bench.ranking
    change(ranking, **changes)
    call(reset, ranking)
    for estimate in candidates:
        bench.set_row(CANDIDATE, estimate)
        call(enter_candidate, bench.graph, ranking)
    call(rank, bench.graph, ranking)
    return sorted((ranking.leads[row], bench.row(row)) for row in np.flatnonzero(ranking.is_used))


def test_the_ranking_keeps_each_classes_best_and_shares_savings_between_them():
    bench = Bench(triangles((0.1, 0.1)) + "; error(0.01) D3; error(0.1) D3 L0")
    short, long = bench.find(0, 1), [bench.find(0, 2), bench.find(1, 2)]
    dear, cheap = bench.find(3), bench.find(3, logical=True)
    # With no moves, which would find the saving too.
    best, runner_up = ranked(bench, [*long, dear], [*long, cheap], [short, cheap], close_lead=0.0)
    assert best == (0, {short, cheap})
    assert runner_up == (pytest.approx(bench.nats([dear]) - bench.nats([cheap])), {short, dear})


def test_a_class_with_many_ways_beats_one_with_a_slightly_likelier_error():
    ways = [f"error(0.1) D0 D{k}; error(0.1) D{k} D1" for k in range(2, 8)]
    bench = Bench(";".join([*ways, "error(0.02) D0 D1 L0"]))
    one, two = [bench.find(0, 1, logical=True)], [bench.find(0, 2), bench.find(2, 1)]
    assert ranked(bench, one, two)[0][1] == set(two)
    assert ranked(bench, one, two, entropy_weight=0.0)[0][1] == set(one)
