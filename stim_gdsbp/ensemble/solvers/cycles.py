"""Lists logical operators among a queue of columns, as ordered statistics decoding does (arXiv:1904.02703).

Elimination takes the columns in order. Each that depends on earlier ones closes a *cycle*, which flips no check.
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import NONE, Graph, Incidence, new_indices, new_integers
from stim_gdsbp.ensemble.solvers.basis import LAST_ITEM, Basis, add_item, admit, flip_pivots, new_basis, release
from stim_gdsbp.ensemble.solvers.draft import Draft, flip
from stim_gdsbp.ensemble.solvers.forest import Forest, add_edge, fell, go_round, new_forest, peel
from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.vectors import lowest_bit


@dataclass
class Cycles:
    forest: Forest
    basis: Basis
    changes: np.ndarray  # by column, from the caller: what flipping it adds to the cost
    columns: np.ndarray  # by cycle, as is the next: the column that closes it
    costs: np.ndarray
    count: int = 0
    is_graph: bool = False


def new_cycles(graph: Graph, most_checks: int) -> Cycles:
    """Elimination takes time cubic in its checks, so it passes over columns that would take it past `most_checks`."""
    count, basis = len(graph.costs), new_basis(graph.num_checks, most_checks)
    return Cycles(new_forest(graph), basis, np.zeros(count, np.int32), new_indices(count), new_integers(count))


@inline
def _note(cycles: Cycles, column: int, cost: int) -> None:
    cycles.columns[cycles.count], cycles.costs[cycles.count] = column, cost
    cycles.count += 1


@inline
def _span_graph(graph: Graph, cycles: Cycles, queue: np.ndarray, classes: np.ndarray, most: int, draft: Draft) -> None:
    for column in queue:
        if len(graph.columns.checks_of[column]) <= 2:
            flips = add_edge(graph, cycles.forest, column, classes[column])
            if flips:
                _note(cycles, column, 0)
                if cycles.count == most:
                    break
    if cycles.count:
        peel(graph, cycles.forest)
    for k in range(cycles.count):
        cycles.costs[k] = go_round(graph, cycles.forest, cycles.changes, cycles.columns[k], draft, False)


@step
def span_items(matrix: Incidence, cycles: Cycles, queue: np.ndarray, classes: np.ndarray) -> None:
    """As `span`, by elimination, for columns or for mechanisms."""
    basis = cycles.basis
    for column in queue:
        fits = True
        for check in matrix.checks_of[column]:
            if not basis.slots[check] and basis.size < len(basis.checks):
                admit(basis, check, False)
            fits &= basis.slots[check] != 0
        if fits and not add_item(matrix, basis, column):
            flips, cost = classes[column], int64(cycles.changes[column])
            for word in range((basis.size + 63) >> 6):
                bits = basis.sums[LAST_ITEM, word]
                while bits:
                    pivot, bits = basis.pivots[uint64(64 * word + lowest_bit(bits))], bits & (bits - 1)
                    flips, cost = flips ^ classes[pivot], cost + cycles.changes[pivot]
            if flips:
                _note(cycles, column, cost)


@inline
def forget_cycles(cycles: Cycles, is_graph: bool) -> None:
    """Starts another list. For a graph it is made with a forest, which passes over any hyperedges."""
    fell(cycles.forest)
    release(cycles.basis)
    cycles.count, cycles.is_graph = 0, is_graph


@step
def span(
    graph: Graph, cycles: Cycles, queue: np.ndarray, classes: np.ndarray, most_on_graph: int, draft: Draft
) -> None:
    """Lists the cycles whose classes are not 0.

    It follows `forget_cycles`, or goes on from a call that listed none.
    """
    if cycles.is_graph:
        _span_graph(graph, cycles, queue, classes, most_on_graph, draft)
    else:
        span_items(graph.columns, cycles, queue, classes)


@inline
def cheapest_cycle(cycles: Cycles) -> int:
    """NONE if there is none."""
    best = NONE
    for k in range(cycles.count):
        if best == NONE or cycles.costs[k] < cycles.costs[best]:
            best = k
    return best


@inline
def flip_items(matrix: Incidence, cycles: Cycles, cycle: int, draft: Draft) -> None:
    """For a cycle of `span_items`."""
    flip(draft, cycles.columns[cycle])
    add_item(matrix, cycles.basis, cycles.columns[cycle])
    flip_pivots(cycles.basis, LAST_ITEM, draft)


@step
def flip_cycle(graph: Graph, cycles: Cycles, cycle: int, draft: Draft) -> None:
    if cycles.is_graph:
        go_round(graph, cycles.forest, cycles.changes, cycles.columns[cycle], draft, True)
    else:
        flip_items(graph.columns, cycles, cycle, draft)
