"""Mends defects on a hypergraph, as in localized statistics decoding (arXiv:2406.18655).

A cluster grows from one defect, in order of distance, until Gaussian elimination finds that its columns can mend all
the defects in it.
"""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.draft import IMPOSSIBLE, MENDED, OUT_OF_ROOM, TOO_FAR, Draft, flip
from stim_gdsbp.ensemble.graph import Graph
from stim_gdsbp.kernels.jit import inline, step, uint64
from stim_gdsbp.kernels.vectors import lowest_bit

QUEUE_LENGTH = 1024
_DISTANCE_SHIFT = 3  # the queue's distances are this many bits coarser than doubts
ANY_DOUBT = 2**30


class Elimination(NamedTuple):
    firsts: np.ndarray  # a queue by distance, in a ring: the first offer at each, or 0
    offers: np.ndarray  # from row 1: (column, the next offer at its distance, its place in the ring)
    is_offered: np.ndarray  # by column
    reached: np.ndarray  # the checks in the cluster
    slots: np.ndarray  # by check: 1 + its place in `reached`, or 0
    pivots: np.ndarray  # by slot: a column
    images: np.ndarray  # by word and slot, as bits over slots: pivots to flip, and other checks, that sum to this check
    sums: np.ndarray  # three such rows: the defects, one column, and the slots that are no pivot


@inline
def admit(cluster: Elimination, draft: Draft, check: int, slot: int) -> None:
    """Gives a newly reached check its bit."""
    cluster.reached[slot], cluster.slots[check] = check, slot + 1
    word, bit = slot >> 6, 1 << (slot & 63)
    if not slot & 63:
        for row in range(slot):
            cluster.images[word, row] = 0
        cluster.sums[0, word] = cluster.sums[2, word] = 0
    for other in range(word):
        cluster.images[other, slot] = 0
    cluster.images[word, slot] = bit
    cluster.sums[0, word] |= bit * draft.is_defect[check]
    cluster.sums[2, word] |= bit


@inline
def _offer(
    graph: Graph, doubts: np.ndarray, cluster: Elimination, check: int, distance: int, cap: int, offered: int
) -> int:
    """Queues those of a check's columns that no earlier check has, and returns the new number of offers."""
    first = offered + 1
    for edge in range(uint64(graph.check_starts[check]), uint64(graph.check_starts[check + 1])):
        column = cluster.offers[uint64(offered + 1), 0] = graph.check_columns[edge]
        offered += (doubts[column] <= cap) & (not cluster.is_offered[column])
    for offer in range(uint64(first), uint64(offered + 1)):
        column = cluster.offers[offer, 0]
        place = uint64((distance + min(doubts[column] >> _DISTANCE_SHIFT, QUEUE_LENGTH - 1)) & (QUEUE_LENGTH - 1))
        cluster.offers[offer, 1], cluster.offers[offer, 2] = cluster.firsts[place], place
        cluster.firsts[place], cluster.is_offered[column] = offer, True
    return offered


@inline
def add_column(graph: Graph, cluster: Elimination, column: int, count: int) -> bool:
    """Makes the column a pivot if it is independent. If it is not, leaves in `sums` the pivots that sum to it."""
    words, pivot, sums = (count + 63) >> 6, -1, cluster.sums
    for word in range(words):
        image = 0
        for k in range(graph.column_starts[column], graph.column_starts[column + 1]):
            image ^= cluster.images[word, uint64(cluster.slots[graph.column_checks[k]] - 1)]
        sums[1, word] = image
        if image & sums[2, word]:
            pivot = 64 * word + lowest_bit(image & sums[2, word])
    if pivot < 0:
        return False
    at, bit = pivot >> 6, 1 << (pivot & 63)
    cluster.pivots[pivot] = column
    sums[2, at] ^= bit
    sums[1, at] ^= bit  # this bit stays set in what it is added to, where it now means the column
    shift = 63 - (pivot & 63)
    for turn in range(1, words + 1):
        word = uint64(at + turn - words * (at + turn >= words))  # the word that tells which rows change goes last
        image, targets, tests = sums[1, word], cluster.images[word], cluster.images[uint64(at)]
        if image and turn < words:
            for row in range(uint64(count)):
                targets[row] ^= image & ((tests[row] << shift) >> 63)
        elif image:
            for row in range(uint64(count)):
                targets[row] ^= image & ((targets[row] << shift) >> 63)
    if sums[0, at] & bit:
        for word in range(words):
            sums[0, word] ^= sums[1, word]
    return True


@inline
def _can_mend(cluster: Elimination, count: int) -> bool:
    left = 0
    for word in range((count + 63) >> 6):
        left |= cluster.sums[0, word] & cluster.sums[2, word]
    return left == 0


@step
def eliminate(
    graph: Graph, doubts: np.ndarray, cluster: Elimination, draft: Draft, defect: int, limit: int, cap: int
) -> int:
    """Mends a defect, and maybe others, with a cluster of at most `limit` checks and no doubt above `cap`."""
    admit(cluster, draft, defect, 0)
    offered, taken, count, distance, outcome = _offer(graph, doubts, cluster, defect, 0, cap, 0), 0, 1, 0, IMPOSSIBLE
    while taken < offered and outcome == IMPOSSIBLE:
        while not cluster.firsts[uint64(distance)]:
            distance = (distance + 1) & (QUEUE_LENGTH - 1)
        offer, taken = cluster.firsts[uint64(distance)], taken + 1
        column, cluster.firsts[uint64(distance)] = cluster.offers[offer, 0], cluster.offers[offer, 1]
        for k in range(graph.column_starts[column], graph.column_starts[column + 1]):
            check = graph.column_checks[k]
            if not cluster.slots[check]:
                if count >= min(limit, cluster.images.shape[1]):
                    outcome = TOO_FAR if count >= limit else OUT_OF_ROOM
                    break
                admit(cluster, draft, check, count)
                offered, count = _offer(graph, doubts, cluster, check, distance, cap, offered), count + 1
        if outcome == IMPOSSIBLE and add_column(graph, cluster, column, count) and _can_mend(cluster, count):
            outcome = MENDED
    for offer in range(uint64(1), uint64(offered + 1)):
        cluster.is_offered[cluster.offers[offer, 0]], cluster.firsts[cluster.offers[offer, 2]] = False, 0
    if outcome == MENDED:
        for slot in range(count):
            draft.is_defect[cluster.reached[slot]] = False
            if (cluster.sums[0, slot >> 6] >> (slot & 63)) & 1:
                flip(draft, cluster.pivots[slot])
    for slot in range(count):
        cluster.slots[cluster.reached[slot]] = 0
    return TOO_FAR if outcome == IMPOSSIBLE and cap < ANY_DOUBT else outcome
