"""A *move* replaces one or two of an estimate's mechanisms by one or two others with the same checks and class.

Moves that save cost improve the estimate. The rest show how many other likely errors its class has.
"""

import math
from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.estimates.pool import Pool, members_of, toggle
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, NONE, Graph, new_indices, new_integers
from stim_gdsbp.ensemble.solvers.lookup import find_pairs, new_pairs
from stim_gdsbp.kernels.jit import inline, int64, step


@dataclass
class Moves:
    pairs: np.ndarray
    holders: np.ndarray  # by check: 1 + a mechanism of the estimate that flips it; 0 between uses
    partners: np.ndarray
    best: np.ndarray  # the move that saves most: two mechanisms that go and two that come, or NONE
    logical: np.ndarray  # the same for the moves that would change the class
    saving: int = 0
    logical_saving: int = 0
    slack: int = 0  # dearer moves are not looked for


def new_moves(graph: Graph) -> Moves:
    return Moves(
        new_pairs(graph), new_indices(graph.num_checks), new_indices(graph.num_checks + 2), *new_integers(2, 4)
    )


@inline
def _rarest_check(graph: Graph, one: int, other: int) -> int:
    """Of the checks that just one of the two flips, that with fewest mechanisms. NONE if there is no such check."""
    best, fewest = NONE, 2**32
    for own, rest in (one, other), (other, one):
        if own != NONE:
            for check in graph.mechanisms.checks_of[own]:
                degree = len(graph.mechanisms.items_at[check])
                if rest != NONE:
                    for shared in graph.mechanisms.checks_of[rest]:
                        degree += 2**32 * (shared == check)
                if degree < fewest:
                    best, fewest = int64(check), degree
    return best


@inline
def _try_replacing(graph: Graph, pool: Pool, moves: Moves, row: int, one: int, other: int) -> float:
    """The summed odds of the moves that take out these mechanisms."""
    key, cost, flips = graph.keys.of_mechanism[one], int64(graph.costs[one]), graph.classes[one]
    if other != NONE:
        key, cost, flips = key ^ graph.keys.of_mechanism[other], cost + graph.costs[other], flips ^ graph.classes[other]
    check, odds = _rarest_check(graph, one, other), 0.0
    if check == NONE:
        return odds
    for k in range(find_pairs(graph, key, check, cost + moves.slack, moves.pairs)):
        first, second = moves.pairs[k, 0], moves.pairs[k, 1]
        saving, left, is_held = cost - graph.costs[first], flips ^ graph.classes[first], pool.has[row, first]
        if second != NONE:
            saving, left = saving - graph.costs[second], left ^ graph.classes[second]
            is_held |= pool.has[row, second]
        if is_held:
            continue
        if not left:
            odds += math.exp(min(saving, 0) / COST_UNIT)
            if saving > moves.saving:
                moves.saving = saving
                moves.best[0], moves.best[1], moves.best[2], moves.best[3] = one, other, first, second
        elif saving > moves.logical_saving:
            moves.logical_saving = saving
            moves.logical[0], moves.logical[1], moves.logical[2], moves.logical[3] = one, other, first, second
    return odds


@inline
def _list_partners(graph: Graph, pool: Pool, moves: Moves, row: int, one: int) -> int:
    """Lists the mechanism, and those of the estimate that are at most one column away. Returns their number."""
    count, moves.partners[0] = 1, one
    for check in graph.mechanisms.checks_of[one]:
        for near in graph.near[check]:
            other = int64(moves.holders[near]) - 1
            if other != NONE and pool.has[row, other]:
                moves.partners[count], place = other, 0
                while moves.partners[place] != other:
                    place += 1
                count += place == count
    return count


@inline
def _hold_checks(graph: Graph, moves: Moves, mechanism: int, holder: int) -> None:
    for check in graph.mechanisms.checks_of[mechanism]:
        moves.holders[check] = holder + 1


@inline
def _survey(graph: Graph, pool: Pool, moves: Moves, row: int, other_row: int, one: int) -> float:
    """Tries the moves of one mechanism, and returns its share of their odds."""
    odds = 0.0
    for k in range(_list_partners(graph, pool, moves, row, one)):
        other = int64(moves.partners[k])
        if other >= one or other_row != NONE:
            is_met_once = other == one or (other_row != NONE and pool.has[other_row, other])
            share = 1.0 if is_met_once else 0.5
            odds += share * _try_replacing(graph, pool, moves, row, one, NONE if other == one else other)
    return odds


@step
def descend(graph: Graph, pool: Pool, moves: Moves, row: int, other_row: int, slack: int) -> float:
    """Makes the moves that save cost, among those of the mechanisms that the other row, if any, does not have.

    Returns the *entropy* there: ln(1 + the odds of its moves that cost less than `slack`), summed over the mechanisms.
    """
    entropy, is_changed, moves.slack = 0.0, True, slack
    while is_changed:
        entropy, is_changed, place, moves.logical_saving = 0.0, False, 0, -slack
        for mechanism in members_of(pool, row):
            _hold_checks(graph, moves, mechanism, mechanism)
        while place < pool.sizes[row]:
            one, moves.saving, place = pool.members[row, place], 0, place + 1
            if other_row == NONE or not pool.has[other_row, one]:
                entropy += math.log1p(_survey(graph, pool, moves, row, other_row, one))
            if moves.saving:
                is_changed = True
                for mechanism in moves.best:
                    if mechanism != NONE:
                        if pool.has[row, mechanism]:
                            _hold_checks(graph, moves, mechanism, NONE)
                        toggle(graph, pool, row, mechanism)
        for mechanism in members_of(pool, row):
            _hold_checks(graph, moves, mechanism, NONE)
    return entropy
