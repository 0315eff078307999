"""Tells whether the errors around some checks can form a logical operator, by Gaussian elimination.

The *vicinity* of a set of checks is every error that flips one of them. If no sum of those errors flips an observable
and no check, then all the estimates within the vicinity that have one syndrome make the same prediction.
"""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.batch import Observables
from stim_gdsbp.kernels.engine import indices
from stim_gdsbp.kernels.jit import inline, int64, step
from stim_gdsbp.kernels.vectors import lowest_bit
from stim_gdsbp.model.symptoms import Symptoms

_CHECK_WORDS = 16
MOST_CHECKS = 64 * _CHECK_WORDS  # that a vicinity's errors may flip; a larger one is not examined
_UNSEEN = -1


class Vicinity(NamedTuple):
    """A model's errors, and room to eliminate. A row has a bit for each check seen, and then for each observable."""

    check_starts: np.ndarray
    check_errors: np.ndarray
    error_starts: np.ndarray
    error_checks: np.ndarray
    is_centre: np.ndarray  # by check: the set that is asked about
    bit_of_check: np.ndarray
    basis: np.ndarray  # by bit: the row whose lowest bit it is, if any; the last row is the one being reduced
    in_basis: np.ndarray


def new_vicinity(errors: Symptoms) -> Vicinity:
    by_error, by_check = errors.detectors, errors.detectors.T.tocsr()
    checks, observables = by_check.shape[0], errors.observables.shape[1]
    bits = min(checks, MOST_CHECKS)
    return Vicinity(
        check_starts=indices(by_check.indptr),
        check_errors=indices(by_check.indices),
        error_starts=indices(by_error.indptr),
        error_checks=indices(by_error.indices),
        is_centre=np.zeros(checks, bool),
        bit_of_check=np.zeros(checks, np.int32),
        basis=np.zeros((bits + 1, _CHECK_WORDS + (observables + 63) // 64), np.int64),
        in_basis=np.zeros(bits, bool),
    )


@step
def add_neighbours(vicinity: Vicinity, check: int) -> None:
    """Makes a centre of each check that shares an error with this one."""
    for place in range(vicinity.check_starts[check], vicinity.check_starts[check + 1]):
        error = int64(vicinity.check_errors[place])
        for k in range(vicinity.error_starts[error], vicinity.error_starts[error + 1]):
            vicinity.is_centre[vicinity.error_checks[k]] = True


@inline
def _reduces_to_a_logical(vicinity: Vicinity) -> bool:
    """Reduces the last row, and adds it to the basis if it still flips a check."""
    basis, row = vicinity.basis, len(vicinity.basis) - 1
    for word in range(basis.shape[1]):
        while basis[row, word]:
            if word >= _CHECK_WORDS:
                return True
            bit = 64 * word + lowest_bit(basis[row, word])
            if not vicinity.in_basis[bit]:
                vicinity.in_basis[bit] = True
                for k in range(basis.shape[1]):
                    basis[bit, k] = basis[row, k]
            for k in range(word, basis.shape[1]):
                basis[row, k] ^= basis[bit, k]
    return False


@step
def is_harmless(vicinity: Vicinity, observables: Observables) -> bool:
    """Whether the vicinity of the checks in `is_centre` is small, and holds no logical operator."""
    basis, row, seen = vicinity.basis, len(vicinity.basis) - 1, 0
    vicinity.bit_of_check[:] = _UNSEEN
    vicinity.in_basis[:] = False
    for word in range(basis.shape[1]):
        basis[row, word] = 0  # each reduction leaves it so
    for centre in range(len(vicinity.is_centre)):
        if not vicinity.is_centre[centre]:
            continue
        for place in range(vicinity.check_starts[centre], vicinity.check_starts[centre + 1]):
            error = int64(vicinity.check_errors[place])
            for k in range(vicinity.error_starts[error], vicinity.error_starts[error + 1]):
                check = vicinity.error_checks[k]
                if vicinity.bit_of_check[check] == _UNSEEN:
                    if seen == MOST_CHECKS:
                        return False
                    vicinity.bit_of_check[check], seen = seen, seen + 1
                bit = int64(vicinity.bit_of_check[check])
                basis[row, bit >> 6] ^= 1 << (bit & 63)
            for k in range(observables.starts[error], observables.starts[error + 1]):
                bit = MOST_CHECKS + int64(observables.indices[k])
                basis[row, bit >> 6] ^= 1 << (bit & 63)
            if _reduces_to_a_logical(vicinity):
                return False
    return True
