"""Merges estimates piece by piece.

Two estimates of one syndrome differ in connected *pieces*, each of which flips no check. So each piece can be taken
or left by its own cost, and the result beats both estimates. This is the synthesis of Libra (arXiv:2408.12135).
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.estimates.pool import Pool, members_of, toggle
from stim_gdsbp.ensemble.problem.graph import NONE, Graph, new_indices, new_integers
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

_BROKEN = 2**60


@dataclass
class Pieces:
    """The mechanisms in which two estimates differ, as a union-find forest. Totals are kept at the roots."""

    mechanisms: np.ndarray
    roots: np.ndarray
    is_open: np.ndarray
    place_of_check: np.ndarray  # NONE between uses
    cost_changes: np.ndarray
    classes: np.ndarray  # a hash of the observables that it flips; 0 if it is open, as they then mean nothing
    keys: np.ndarray  # not 0 if it flips checks, as where one of the estimates has a defect
    size: int = 0


def new_pieces(graph: Graph) -> Pieces:
    count, places = len(graph.costs), np.full(graph.num_checks, NONE, np.int32)
    return Pieces(new_indices(count + 1), new_indices(count), np.zeros(count, bool), places, *new_integers(3, count))


@inline
def _root(pieces: Pieces, start: int) -> int:
    place = uint64(start)
    while pieces.roots[place] != place:
        pieces.roots[place] = pieces.roots[pieces.roots[place]]
        place = uint64(pieces.roots[place])
    return int64(place)


@inline
def _connect(graph: Graph, pieces: Pieces) -> None:
    """Joins the listed mechanisms that share a check, and points each to its root."""
    for place in range(pieces.size):
        pieces.roots[place] = place
        for check in graph.mechanisms.checks_of[pieces.mechanisms[place]]:
            if pieces.place_of_check[check] != NONE:
                first, second = _root(pieces, place), _root(pieces, pieces.place_of_check[check])
                pieces.roots[max(first, second)] = min(first, second)
            pieces.place_of_check[check] = place
    for place in range(pieces.size):
        for check in graph.mechanisms.checks_of[pieces.mechanisms[place]]:
            pieces.place_of_check[check] = NONE
        pieces.roots[place] = _root(pieces, place)


@step
def dearest_piece(graph: Graph, pool: Pool, pieces: Pieces, row: int) -> int:
    """The largest cost of a connected set of the row's mechanisms."""
    pieces.size, dearest = pool.sizes[row], 0
    for place in range(pieces.size):
        pieces.mechanisms[place], pieces.cost_changes[place] = pool.members[row, place], 0
    _connect(graph, pieces)
    for place in range(pieces.size):
        pieces.cost_changes[pieces.roots[place]] += graph.costs[pieces.mechanisms[place]]
        dearest = max(dearest, pieces.cost_changes[pieces.roots[place]])
    return dearest


@step
def compare(graph: Graph, pool: Pool, pieces: Pieces, new: int, old: int) -> int:
    """Splits the difference into pieces. Returns the class of their product, which is 0 if the two predict alike."""
    count = flips = 0
    for row, other in (new, old), (old, new):
        for mechanism in members_of(pool, row):
            pieces.mechanisms[uint64(count)] = mechanism
            count += not pool.has[uint64(other), mechanism]
    pieces.size = count
    _connect(graph, pieces)
    for place in range(count):
        mechanism, root = pieces.mechanisms[place], pieces.roots[place]
        pieces.cost_changes[place] = graph.costs[mechanism] if pool.has[new, mechanism] else -graph.costs[mechanism]
        pieces.classes[place], pieces.is_open[place] = graph.classes[mechanism], graph.is_open[mechanism]
        pieces.keys[place] = graph.keys.of_mechanism[mechanism]
        if root != place:
            pieces.cost_changes[root] += pieces.cost_changes[place]
            pieces.classes[root] ^= pieces.classes[place]
            pieces.keys[root] ^= pieces.keys[place]
            pieces.is_open[root] |= pieces.is_open[place]
    for place in range(count):
        if pieces.roots[place] == place:
            if pieces.keys[place]:
                pieces.cost_changes[place] = _BROKEN
            if pieces.is_open[place] or pieces.keys[place]:
                pieces.classes[place] = 0
            flips ^= pieces.classes[place]
    return flips


@step
def take_savings(graph: Graph, pool: Pool, pieces: Pieces, row: int, least: int) -> None:
    """Takes each piece that saves at least this much, and flips no observable."""
    for place in range(uint64(pieces.size)):
        root = pieces.roots[place]
        if pieces.cost_changes[root] <= -least and not pieces.classes[root]:
            toggle(graph, pool, row, pieces.mechanisms[place])


@inline
def cheapest_logical_piece(pieces: Pieces) -> int:
    """The root of the best piece that flips an observable, or NONE."""
    best, least = NONE, _BROKEN
    for place in range(pieces.size):
        if pieces.roots[place] == place and pieces.classes[place] and pieces.cost_changes[place] < least:
            best, least = place, pieces.cost_changes[place]
    return best


@step
def take_logical(graph: Graph, pool: Pool, pieces: Pieces, row: int, logical: int) -> int:
    """Takes that piece, and each other that flips an observable and saves cost. Returns the class of their product."""
    flips = 0
    for place in range(pieces.size):
        root = pieces.roots[place]
        if root == logical or (pieces.cost_changes[root] < 0 and pieces.classes[root]):
            toggle(graph, pool, row, pieces.mechanisms[place])
            flips ^= graph.classes[pieces.mechanisms[place]]
    return flips
