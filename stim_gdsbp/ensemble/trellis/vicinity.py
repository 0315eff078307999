"""The *vicinity*: the checks nearest to where close estimates disagree, and the mechanisms that lie among those."""

import math
from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.estimates.pool import RANKED, Pool, members_of
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, IMPOSSIBLE_COST, Graph, longest, new_indices, new_integers
from stim_gdsbp.ensemble.solvers.heap import pop, push
from stim_gdsbp.kernels.jit import inline, int64, step, uint64


@dataclass
class Vicinity:
    """Its checks are numbered by *slot*, in the model's order, and its mechanisms are sorted by their first slot."""

    distances: np.ndarray  # by check, as are the slots: 1 + the value, and 0 between uses
    slots: np.ndarray
    reached: np.ndarray
    heap: np.ndarray
    checks: np.ndarray  # by slot
    is_fired: np.ndarray  # by slot: whether the best estimate's mechanisms in the vicinity flip it
    mechanisms: np.ndarray
    odds: np.ndarray
    starts: np.ndarray
    edge_slots: np.ndarray
    num_slots: int = 0
    num_mechanisms: int = 0


def new_vicinity(graph: Graph, most_checks: int) -> Vicinity:
    checks, slots = graph.num_checks, min(graph.num_checks, most_checks)
    edges = slots * longest(graph.mechanisms.items_at)
    return Vicinity(
        distances=new_integers(checks),
        slots=new_indices(checks),
        reached=new_indices(checks + 1),
        heap=new_integers(checks + edges + 2),
        checks=new_indices(slots),
        is_fired=np.zeros(slots, bool),
        mechanisms=new_indices(edges),
        odds=np.zeros(edges),
        starts=new_indices(edges + 1),
        edge_slots=new_indices(edges),
    )


@inline
def _reach(graph: Graph, near: Vicinity, size: int, count: int, mechanism: int, far: int) -> tuple[int, int]:
    """Returns the new sizes of the heap and of `reached`."""
    for check in graph.mechanisms.checks_of[mechanism]:
        if not 0 < near.distances[check] <= far and size < len(near.heap) - 1:
            near.reached[count] = check
            count += near.distances[check] == 0
            near.distances[check], size = far, push(near.heap, size, far, check)
    return size, count


@step
def _choose_checks(graph: Graph, pool: Pool, best: int, rows: int, near: Vicinity) -> None:
    """Dijkstra's search, in which the best estimate's own mechanisms cost nothing."""
    size = count = taken = 0
    for row in range(RANKED):
        for own, other in (row, best), (best, row):
            for mechanism in members_of(pool, own):
                if (rows >> row) & 1 and not pool.has[other, mechanism]:
                    size, count = _reach(graph, near, size, count, mechanism, 1)
    while size and taken < len(near.checks):
        size, distance, check = pop(near.heap, size)
        if distance > near.distances[check]:
            continue
        place, taken = taken, taken + 1
        while place and near.checks[place - 1] > check:
            near.checks[place], place = near.checks[place - 1], place - 1
        near.checks[place] = check
        for mechanism in graph.mechanisms.items_at[check]:
            if graph.costs[mechanism] < IMPOSSIBLE_COST:
                further = distance if pool.has[best, mechanism] else distance + graph.costs[mechanism]
                size, count = _reach(graph, near, size, count, mechanism, further)
    for check in near.reached[:count]:
        near.distances[check] = 0
    near.num_slots = taken


@step
def find_vicinity(graph: Graph, pool: Pool, best: int, rows: int, near: Vicinity) -> None:
    """`rows` has a bit for each estimate that is to be compared with the best."""
    _choose_checks(graph, pool, best, rows, near)
    for slot in range(near.num_slots):
        near.slots[near.checks[slot]], near.is_fired[slot] = slot + 1, False
    count = 0
    for check in near.checks[: near.num_slots]:
        for mechanism in graph.mechanisms.items_at[check]:
            edge = int64(near.starts[count])
            is_inside = graph.costs[mechanism] < IMPOSSIBLE_COST and not graph.is_open[mechanism]
            for other in graph.mechanisms.checks_of[mechanism]:
                is_inside &= near.slots[other] >= near.slots[check]
            if is_inside:
                for other in graph.mechanisms.checks_of[mechanism]:
                    slot = uint64(near.slots[other] - 1)
                    near.edge_slots[edge], edge = slot, edge + 1
                    near.is_fired[slot] ^= pool.has[best, mechanism]
                near.mechanisms[count], near.odds[count] = mechanism, math.exp(-graph.costs[mechanism] / COST_UNIT)
                near.starts[count + 1], count = edge, count + 1
    for check in near.checks[: near.num_slots]:
        near.slots[check] = 0
    near.num_mechanisms = count
