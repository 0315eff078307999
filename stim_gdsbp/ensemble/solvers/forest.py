"""Gaussian elimination on a graph, where it is Kruskal's algorithm.

Edges join a spanning forest in the order given. Each edge that is left over closes one cycle in it.
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import Graph, new_indices, new_integers
from stim_gdsbp.ensemble.solvers.draft import Draft, flip
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

# The columns of Forest.checks. _ROOT is 1 + a check nearer the root of its set, and _CLASS that of the path to it.
# _VIA is the XOR of its edges, which leaves that to its parent once its children have been peeled off, in _TURN.
_ROOT, _CLASS, _DEGREE, _VIA, _TURN = range(5)
_FIELDS = 5


@dataclass
class Forest:
    checks: np.ndarray  # zero between uses; the last row is the boundary
    reached: np.ndarray  # the first `size` are in use
    size: int = 0


def new_forest(graph: Graph) -> Forest:
    return Forest(new_integers(graph.num_checks + 1, _FIELDS), new_indices(graph.num_checks + 2))


@inline
def _ends(graph: Graph, forest: Forest, column: int) -> tuple[int, int]:
    checks = graph.columns.checks_of[column]
    return int64(checks[0]), int64(checks[1]) if len(checks) == 2 else len(forest.checks) - 1


@inline
def _across(graph: Graph, forest: Forest, check: int, column: int) -> int:
    one, other = _ends(graph, forest, column)
    return one ^ other ^ check


@inline
def _find(checks: np.ndarray, check: int) -> tuple[int, int]:
    """The root of the check's set, and the class of the path to it."""
    flips, here = 0, uint64(check)
    while checks[here, _ROOT]:
        above = uint64(checks[here, _ROOT] - 1)
        if checks[above, _ROOT]:
            checks[here, _ROOT] = checks[above, _ROOT]
            checks[here, _CLASS] ^= checks[above, _CLASS]
        flips, here = flips ^ checks[here, _CLASS], uint64(checks[here, _ROOT] - 1)
    return int64(here), flips


@inline
def add_edge(graph: Graph, forest: Forest, column: int, flips: int) -> int:
    """Given the edge's class, returns that of the cycle which it closes, or 0 if it joins the forest."""
    checks, ends = forest.checks, _ends(graph, forest, column)
    (one, one_flips), (other, other_flips) = _find(checks, ends[0]), _find(checks, ends[1])
    flips ^= one_flips ^ other_flips
    if one == other:
        return flips
    checks[min(one, other), _ROOT], checks[min(one, other), _CLASS] = max(one, other) + 1, flips
    for check in ends:
        forest.reached[uint64(forest.size)] = check
        forest.size += checks[uint64(check), _DEGREE] == 0
        checks[uint64(check), _DEGREE] += 1
        checks[uint64(check), _VIA] ^= column
    return 0


@inline
def peel(graph: Graph, forest: Forest) -> None:
    """Numbers the checks from the leaves in, so that each comes before its parent. No edge can be added after it."""
    checks, turn = forest.checks, 0
    for k in range(forest.size):
        check = int64(forest.reached[k])
        checks[check, _TURN] = checks[check, _TURN] or len(checks) + 1
        while checks[check, _DEGREE] == 1:
            turn += 1
            checks[check, _TURN], checks[check, _DEGREE], via = turn, 0, checks[check, _VIA]
            check = _across(graph, forest, check, via)
            checks[check, _DEGREE] -= 1
            checks[check, _VIA] ^= via


@step
def go_round(graph: Graph, forest: Forest, changes: np.ndarray, column: int, draft: Draft, is_taken: bool) -> int:
    """The summed changes of the cycle that the column closes, which on request is flipped in the draft."""
    (one, other), change = _ends(graph, forest, column), 0
    while True:
        change += changes[uint64(column)]
        if is_taken:
            flip(draft, column)
        if one == other:
            return change
        if forest.checks[uint64(one), _TURN] > forest.checks[uint64(other), _TURN]:
            one, other = other, one
        column = forest.checks[uint64(one), _VIA]
        one = _across(graph, forest, one, column)


@inline
def fell(forest: Forest) -> None:
    for k in range(forest.size):
        for field in range(_FIELDS):
            forest.checks[forest.reached[k], field] = 0
    forest.size = 0
