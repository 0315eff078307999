"""Gaussian elimination over a growing set of checks, an item at a time. Items are columns or mechanisms."""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import NONE, Incidence, new_indices, new_integers
from stim_gdsbp.ensemble.solvers.draft import Draft, flip
from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.vectors import lowest_bit

TARGET, LAST_ITEM, _FREE = range(3)  # the rows of Basis.sums


@dataclass
class Basis:
    """Each check has a *slot*. A row of bits over slots names pivots, and free checks in the slots that have none."""

    checks: np.ndarray  # by slot
    slots: np.ndarray  # by check: 1 + its slot, or 0
    pivots: np.ndarray  # by slot: an item
    images: np.ndarray  # by word and slot: the row that sums to this slot's check
    sums: np.ndarray  # the rows that sum to the defects and to the last item, and the row of the free slots
    size: int = 0


def new_basis(num_checks: int, room: int) -> Basis:
    """For up to `room` checks at a time. It takes memory quadratic in that."""
    room = min(num_checks, room)
    words = (room + 63) // 64
    return Basis(
        new_indices(room), new_indices(num_checks), new_indices(room), new_integers(words, room), new_integers(3, words)
    )


@inline
def admit(basis: Basis, check: int, is_defect: bool) -> None:
    slot = basis.size
    basis.checks[slot], basis.slots[check], basis.size = check, slot + 1, slot + 1
    word, bit = slot >> 6, 1 << (slot & 63)
    if not slot & 63:
        for row in range(slot):
            basis.images[word, row] = 0
        basis.sums[TARGET, word] = basis.sums[_FREE, word] = 0
    for other in range(word):
        basis.images[other, slot] = 0
    basis.images[word, slot] = bit
    basis.sums[TARGET, word] |= bit * is_defect
    basis.sums[_FREE, word] |= bit


@step
def add_item(matrix: Incidence, basis: Basis, item: int) -> bool:
    """Makes the item a pivot if it is independent. If it is not, leaves the pivots that sum to it in LAST_ITEM."""
    count, sums = basis.size, basis.sums
    words, pivot = (count + 63) >> 6, NONE
    for word in range(uint64(words)):
        image = 0
        for check in matrix.checks_of[item]:
            image ^= basis.images[word, uint64(basis.slots[check] - 1)]
        sums[LAST_ITEM, word] = image
        if image & sums[_FREE, word]:
            pivot = 64 * int64(word) + lowest_bit(image & sums[_FREE, word])
    if pivot == NONE:
        return False
    at, bit = pivot >> 6, 1 << (pivot & 63)
    basis.pivots[pivot] = item
    sums[_FREE, at] ^= bit
    sums[LAST_ITEM, at] ^= bit  # this bit stays set in what it is added to, where it now means the item
    shift, tests = 63 - (pivot & 63), basis.images[uint64(at)]
    for word in range(words):
        image, targets = sums[LAST_ITEM, uint64(word)], basis.images[uint64(word)]
        if image and word != at:
            for row in range(uint64(count)):
                targets[row] ^= image & ((tests[row] << shift) >> 63)
    image = sums[LAST_ITEM, at]  # the word that tells which rows change goes last
    if image:
        for row in range(uint64(count)):
            tests[row] ^= image & ((tests[row] << shift) >> 63)
    if sums[TARGET, at] & bit:
        for word in range(words):
            sums[TARGET, word] ^= sums[LAST_ITEM, word]
    return True


@inline
def spans_target(basis: Basis) -> bool:
    left = 0
    for word in range((basis.size + 63) >> 6):
        left |= basis.sums[TARGET, word] & basis.sums[_FREE, word]
    return left == 0


@step
def flip_pivots(basis: Basis, row: int, draft: Draft) -> None:
    for word in range((basis.size + 63) >> 6):
        bits = basis.sums[row, word]
        while bits:
            flip(draft, basis.pivots[uint64(64 * word + lowest_bit(bits))])
            bits &= bits - 1


@inline
def release(basis: Basis) -> None:
    for slot in range(uint64(basis.size)):
        basis.slots[basis.checks[slot]] = 0
    basis.size = 0
