"""The pool holds a shot's estimates as sets of mechanisms, one in each row."""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.problem.graph import IMPOSSIBLE_COST, Graph, new_indices, new_integers
from stim_gdsbp.kernels.jit import inline, step, uint64, view

RANKED = 4  # the first rows hold the best estimates of as many logical classes
CANDIDATE, CHALLENGER, ANSWER = range(RANKED, RANKED + 3)
_ROWS = RANKED + 3


class Pool(NamedTuple):
    has: np.ndarray  # by row and mechanism
    members: np.ndarray
    sizes: np.ndarray
    costs: np.ndarray


def new_pool(graph: Graph) -> Pool:
    count = len(graph.costs)
    return Pool(np.zeros((_ROWS, count), bool), new_indices(_ROWS, count), new_integers(_ROWS), new_integers(_ROWS))


@view
def members_of(pool: Pool, row: int) -> np.ndarray:
    return pool.members[row, : pool.sizes[row]]


@inline
def clear(pool: Pool, row: int) -> None:
    for mechanism in members_of(pool, row):
        pool.has[uint64(row), mechanism] = False
    pool.sizes[row] = pool.costs[row] = 0


@inline
def add(graph: Graph, pool: Pool, row: int, mechanism: int) -> None:
    at, own = uint64(row), uint64(mechanism)
    pool.members[at, uint64(pool.sizes[at])], pool.has[at, own] = mechanism, True
    pool.sizes[at] += 1
    pool.costs[at] += graph.costs[own]


@step
def toggle(graph: Graph, pool: Pool, row: int, mechanism: int) -> None:
    if not pool.has[row, mechanism]:
        add(graph, pool, row, mechanism)
        return
    place = 0
    while pool.members[row, place] != mechanism:
        place += 1
    pool.sizes[row] -= 1
    pool.members[row, place], pool.has[row, mechanism] = pool.members[row, pool.sizes[row]], False
    pool.costs[row] -= graph.costs[mechanism]


@step
def copy(graph: Graph, pool: Pool, source: int, target: int) -> None:
    clear(pool, target)
    for mechanism in members_of(pool, source):
        add(graph, pool, target, mechanism)


@step
def distance(pool: Pool, one: int, other: int) -> int:
    """The number of mechanisms that just one of the rows has."""
    shared = 0
    for mechanism in members_of(pool, one):
        shared += pool.has[uint64(other), mechanism]
    return pool.sizes[one] + pool.sizes[other] - 2 * shared


@inline
def cost_apart(graph: Graph, pool: Pool, row: int, other: int) -> int:
    """The cost of what the other row lacks."""
    cost = 0
    for mechanism in members_of(pool, row):
        cost += 0 if pool.has[uint64(other), mechanism] else graph.costs[mechanism]
    return cost


@step
def is_possible(graph: Graph, pool: Pool, row: int) -> bool:
    for mechanism in members_of(pool, row):  # noqa: SIM110
        if graph.costs[mechanism] == IMPOSSIBLE_COST:
            return False
    return True
