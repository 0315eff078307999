"""Named families of codes."""

from collections.abc import Iterable, Sequence

import numpy as np

from stim_gdsbp import _limits, _validate
from stim_gdsbp.codes.code import Code
from stim_gdsbp.codes.paulis import X, Z


def _plaquette_code(size: int, *, periodic: bool, twisted: bool) -> Code:
    """Qubits on a square grid, and a check on each face. Faces alternate X and Z; twisted, each reads as below.

    X - Z
    |   |
    Z - X
    """
    _limits.enforce("CODE_ENTRIES", size**4, "The code")
    checks, coordinates = [], []
    faces = range(0 if periodic else -1, size)
    for row in faces:
        for column in faces:
            colour = X if (row + column) % 2 == 0 else Z
            if not periodic:
                cut_row, cut_column = row in (-1, size - 1), column in (-1, size - 1)
                if (cut_row and colour != X) or (cut_column and colour != Z):
                    continue
            check = np.zeros((size, size), np.uint8)
            for r, c, own in (row, column, X), (row, column + 1, Z), (row + 1, column, Z), (row + 1, column + 1, X):
                if periodic or (0 <= r < size and 0 <= c < size):
                    check[r % size, c % size] = own if twisted else colour
            checks.append(check.ravel())
            coordinates.append((column + 0.5, row + 0.5))
    return Code(np.array(checks), coordinates=coordinates)


def rotated_toric(size: int) -> Code:
    """The [[L^2, 2, L]] rotated toric code for even L, with all L^2 checks.

    >>> rotated_toric(4)
    <Code [[16,2]] with 16 checks>
    """
    if _validate.integer("The size L", size, 2) % 2:
        raise ValueError(f"The rotated toric code needs an even size L, but L is {size}.")
    return _plaquette_code(size, periodic=True, twisted=False)


def rotated_surface(distance: int) -> Code:
    """The [[d^2, 1, d]] rotated surface code."""
    return _plaquette_code(_validate.integer("distance", distance, 2), periodic=False, twisted=False)


def xzzx(distance: int, *, periodic: bool = False) -> Code:
    """The XZZX code on d x d qubits (arXiv:2009.07851): planar, or on a torus."""
    return _plaquette_code(_validate.integer("distance", distance, 2), periodic=periodic, twisted=True)


def bivariate_bicycle(x_order: int, y_order: int, a: Iterable[Sequence[int]], b: Iterable[Sequence[int]]) -> Code:
    """The code with hx = [A B] and hz = [B' A'] (arXiv:2308.07915). A term (i, j) of `a` or `b` is x^i y^j."""
    orders = _validate.integer("x_order", x_order, 1), _validate.integer("y_order", y_order, 1)
    size = orders[0] * orders[1]
    _limits.enforce("CODE_ENTRIES", 4 * size**2, "The code")
    cells = np.arange(size).reshape(orders)

    def polynomial(name: str, terms: Iterable[Sequence[int]]) -> np.ndarray:
        matrix = np.zeros((size, size), np.uint8)
        for term in terms:
            if np.shape(term) != (2,):
                raise ValueError(f"Each term of {name} must be a pair of exponents (i, j), but one is {term!r}.")
            shift = [-_validate.integer(f"An exponent of {name}", power, 0) for power in term]
            matrix[cells.ravel(), np.roll(cells, shift, axis=(0, 1)).ravel()] ^= 1
        return matrix

    left, right = polynomial("a", a), polynomial("b", b)
    return Code.from_css(np.hstack([left, right]), np.hstack([right.T, left.T]))


def generalized_bicycle(order: int, a: Iterable[int], b: Iterable[int]) -> Code:
    """The bicycle code of two polynomials mod x^order - 1, each given by its exponents (arXiv:1904.02703)."""
    return bivariate_bicycle(_validate.integer("order", order, 1), 1, [(i, 0) for i in a], [(i, 0) for i in b])


def gb126() -> Code:
    """The [[126,28,8]] generalized bicycle code, with all 126 checks."""
    return generalized_bicycle(63, (0, 1, 14, 16, 22), (0, 3, 13, 20, 42))


def _ibm_bicycle(x_order: int) -> Code:
    return bivariate_bicycle(x_order, 6, [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])


def bb72() -> Code:
    """The [[72,12,6]] bivariate bicycle code."""
    return _ibm_bicycle(6)


def bb144() -> Code:
    """The [[144,12,12]] bivariate bicycle code, also called the gross code."""
    return _ibm_bicycle(12)
