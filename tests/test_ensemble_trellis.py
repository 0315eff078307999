"""The sum over the classes of a close call, against sums over every error."""

import collections

import numpy as np
import pytest
from steps import Bench, call, chain, grid, hypergraph, subsets

from stim_gdsbp.ensemble.estimates.pool import CANDIDATE
from stim_gdsbp.ensemble.estimates.ranking import enter_candidate, reset
from stim_gdsbp.ensemble.trellis.lookahead import look_ahead
from stim_gdsbp.ensemble.trellis.summing import sum_classes
from stim_gdsbp.ensemble.trellis.vicinity import find_vicinity, new_vicinity
from stim_gdsbp.kernels.packed import Packed

BEST = "gds-ensemble-best"


def classes_by_syndrome(bench):
    """For each syndrome and class, all its errors, the likeliest first."""
    table = collections.defaultdict(lambda: collections.defaultdict(list))
    for error in sorted(subsets(range(len(bench.costs))), key=bench.nats):
        table[bench.syndrome(error)][bench.flips(error)].append(error)
    return {fired: list(classes.values()) for fired, classes in table.items() if fired and len(classes) == 2}


def summed(bench, one, other, **changes):
    """ln(P(the class of one) / P(the class of the other)), or None if the sum is given up."""
    ranking = bench.ranking
    call(reset, ranking)
    bench.set_row(CANDIDATE, one)
    call(enter_candidate, bench.graph, ranking)
    bench.set_row(1, other)
    ranking.is_used[1], ranking.classes[1], ranking.leads[:2] = True, bench.flips(one) ^ bench.flips(other), (0, 1)
    sums = bench.sums.contents
    sum_classes(bench.graph, ranking, Packed(sums._replace(settings=sums.settings._replace(**changes))))
    is_summed = ranking.summed_rows != 0
    assert not (bench.sums.table.any() or bench.sums.vicinity.slots.any())
    assert ranking.leads[ranking.best] == 0
    assert is_summed or ranking.leads[:2].tolist() == [0, 1]
    return ranking.leads[1] - ranking.leads[0] if is_summed else None


@pytest.mark.parametrize("make", [lambda random: hypergraph(random, 6, 12), lambda random: grid(random, 2, 3)])
def test_a_wide_beam_gives_the_exact_odds(make):
    random, tried = np.random.default_rng(0), 0
    for _ in range(3):
        bench = Bench(make(random), BEST)
        for classes in classes_by_syndrome(bench).values():
            one, other = (sum(np.exp(-bench.nats(error)) for error in errors) for errors in classes)
            assert summed(bench, classes[0][0], classes[1][0], beam_depth=80.0) == pytest.approx(np.log(one / other))
            tried += 1
    assert tried > 50


def test_a_beam_that_loses_a_known_estimate_leaves_the_ranking_alone():
    bench = Bench(chain(*[0.01] * 7), BEST)
    left = [bench.find(0, logical=True), bench.find(0, 1)]
    right = sorted(set(range(7)) - set(left))
    assert summed(bench, left, right, beam_depth=80.0) == pytest.approx(bench.nats(right) - bench.nats(left))
    assert summed(bench, left, right, beam_depth=3.0) is None


def test_the_sum_spans_several_words_and_is_given_up_if_the_vicinity_cannot_hold_the_disagreement():
    for length, fits in (200, True), (300, False):
        bench = Bench(chain(*[0.3] * length), BEST)
        left = [bench.find(0, logical=True), *(bench.find(k, k + 1) for k in range(length // 2 - 2))]
        right = sorted(set(range(length)) - set(left))
        expected = pytest.approx(bench.nats(right) - bench.nats(left)) if fits else None
        assert summed(bench, left, right, beam_depth=300.0) == expected


def vicinity_of(bench, one, other, slots):
    near = Packed(new_vicinity(bench.graph.contents, slots))
    bench.set_row(0, one)
    bench.set_row(1, other)
    call(find_vicinity, bench.graph, bench.pool, 0, 0b11, near)
    return near


def test_the_vicinity_takes_the_nearest_checks_and_follows_the_best_estimate_for_free():
    bench = Bench(chain(*[0.01] * 20), BEST)
    kept = [bench.find(10, 11), bench.find(11, 12), bench.find(13, 14)]
    near = vicinity_of(bench, [bench.find(9, 10), *kept], kept, 7)
    assert near.checks.tolist() == [8, 9, 10, 11, 12, 13, 14]
    assert near.mechanisms[: near.num_mechanisms].tolist() == [bench.find(k, k + 1) for k in range(8, 14)]
    assert near.checks[near.is_fired[:7]].tolist() == [9, 12, 13, 14]


def test_the_lookahead_is_exact_on_a_tree():
    bench = Bench(chain(0.1, 0.2, 0.05, 0.3), BEST)
    near, ahead = vicinity_of(bench, [bench.find(0, logical=True)], [], 3), bench.sums.lookahead
    call(look_ahead, near, ahead, 60, 1.0)
    # The only way to flip D0 and nothing else, but for the first error, is the rest of the chain.
    first, rest = (
        np.exp(-bench.nats(chosen))
        for chosen in ([bench.find(0, logical=True)], [bench.find(0, 1), bench.find(1, 2), bench.find(2)])
    )
    assert ahead.by_slot[0] == pytest.approx((first + rest) / (1 + first * rest))
