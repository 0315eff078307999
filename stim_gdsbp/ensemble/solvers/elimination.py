"""Mends defects on a hypergraph, as in localized statistics decoding (arXiv:2406.18655).

A cluster grows from one defect, in order of distance, until Gaussian elimination finds that its items can mend all the
defects in it.
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import Graph, Incidence, new_indices
from stim_gdsbp.ensemble.solvers.basis import TARGET, Basis, add_item, admit, flip_pivots, release, spans_target
from stim_gdsbp.ensemble.solvers.draft import Draft
from stim_gdsbp.kernels.jit import inline, step, uint64

MENDED, STUCK, TOO_LARGE, PAUSED = range(4)  # STUCK if it has used every item that it may
NO_LIMIT = 2**30
QUEUE_LENGTH = 1024


@dataclass
class Frontier:
    """The items that a cluster may take next, in a ring of lists by distance."""

    firsts: np.ndarray  # by distance: an offer, or 0
    offers: np.ndarray  # from row 1: (item, the next offer at its distance, that distance)
    is_offered: np.ndarray  # by item
    offered: int = 0
    taken: int = 0
    distance: int = 0
    # The caller sets these.
    most_doubt: int = 0  # items with more are passed over
    doubt_shift: int = 0  # distances are this many bits coarser than doubts
    most_checks: int = 0
    most_items: int = 0  # before it pauses


def new_frontier(graph: Graph) -> Frontier:
    count = len(graph.costs)
    return Frontier(new_indices(QUEUE_LENGTH), new_indices(count + 2, 3), np.zeros(count, bool))


@inline
def offer_items(items: np.ndarray, doubts: np.ndarray, frontier: Frontier) -> None:
    """Offers those that have not been, each as far beyond the last one taken as it is doubtful."""
    offered, cap, shift, distance = frontier.offered, frontier.most_doubt, frontier.doubt_shift, frontier.distance
    for item in items:  # each is written down, and then counted or not, as a branch is a coin toss
        frontier.offers[uint64(offered + 1), 0] = item
        offered += (doubts[item] <= cap) & (not frontier.is_offered[item])
    for offer in range(uint64(frontier.offered + 1), uint64(offered + 1)):
        item = frontier.offers[offer, 0]
        place = uint64((distance + min(doubts[item] >> shift, QUEUE_LENGTH - 1)) & (QUEUE_LENGTH - 1))
        frontier.offers[offer, 1], frontier.offers[offer, 2] = frontier.firsts[place], place
        frontier.firsts[place], frontier.is_offered[item] = offer, True
    frontier.offered = offered


@inline
def take_nearest(frontier: Frontier) -> int:
    distance = frontier.distance
    while not frontier.firsts[uint64(distance)]:
        distance = (distance + 1) & (QUEUE_LENGTH - 1)
    offer = frontier.firsts[uint64(distance)]
    frontier.firsts[uint64(distance)], frontier.distance = frontier.offers[offer, 1], distance
    frontier.taken += 1
    return frontier.offers[offer, 0]


@inline
def clear_frontier(frontier: Frontier) -> None:
    for offer in range(uint64(1), uint64(frontier.offered + 1)):
        frontier.is_offered[frontier.offers[offer, 0]], frontier.firsts[frontier.offers[offer, 2]] = False, 0
    frontier.offered = frontier.taken = frontier.distance = 0


@inline
def _reach(matrix: Incidence, doubts: np.ndarray, frontier: Frontier, basis: Basis, draft: Draft, check: int) -> None:
    admit(basis, check, draft.is_defect[check])
    offer_items(matrix.items_at[check], doubts, frontier)


@inline
def _grow(matrix: Incidence, doubts: np.ndarray, frontier: Frontier, basis: Basis, draft: Draft) -> int:
    room = min(frontier.most_checks, len(basis.checks))
    for _ in range(frontier.most_items):
        if frontier.taken == frontier.offered:
            return STUCK
        item = take_nearest(frontier)
        for check in matrix.checks_of[item]:
            if not basis.slots[check]:
                if basis.size >= room:
                    return TOO_LARGE
                _reach(matrix, doubts, frontier, basis, draft, check)
        if add_item(matrix, basis, item) and spans_target(basis):
            return MENDED
    return PAUSED


@step
def eliminate(
    matrix: Incidence, doubts: np.ndarray, frontier: Frontier, basis: Basis, draft: Draft, defect: int
) -> int:
    """Mends a defect, and maybe others. If it has PAUSED, the same call again goes on from there."""
    if not basis.size:
        _reach(matrix, doubts, frontier, basis, draft, defect)
    outcome = _grow(matrix, doubts, frontier, basis, draft)
    if outcome == PAUSED:
        return outcome
    if outcome == MENDED:
        flip_pivots(basis, TARGET, draft)
        for slot in range(uint64(basis.size)):
            draft.is_defect[basis.checks[slot]] = False
    clear_frontier(frontier)
    release(basis)
    return outcome
