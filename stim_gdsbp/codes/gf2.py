"""Linear algebra over GF(2), with each row held as one Python integer (bit j is column j)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from stim_gdsbp import _limits


def checked_sparse(name: str, value: Any) -> scipy.sparse.csr_array:
    """A copy. scipy lets indices be out of range unless it is asked to look."""
    if value.ndim != 2:
        raise ValueError(f"{name} must be a 2-D matrix, but has shape {value.shape}.")
    copy = value.copy()
    if hasattr(copy, "check_format"):
        copy.check_format(full_check=True)
    return scipy.sparse.csr_array(copy)


def as_matrix(name: str, value: Any, largest: int = 1) -> np.ndarray:
    """A dense copy of a dense or sparse matrix, whose entries must be whole numbers from 0 to `largest`."""
    if scipy.sparse.issparse(value):
        _limits.enforce("CODE_ENTRIES", value.shape[0] * value.shape[-1], name)
        value = checked_sparse(name, value).toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: give every row the same length.") from None
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a 2-D matrix of numbers, but has shape {array.shape} and type {array.dtype}.")
    wrong = np.argwhere(~np.isin(array, range(largest + 1)))
    if len(wrong):
        row, column = wrong[0]
        allowed = "0 and 1" if largest == 1 else f"0 to {largest}"
        raise ValueError(f"{name} may hold only {allowed}, but row {row}, column {column} is {array[row, column]}.")
    return array.astype(np.uint8)


def product(left: Any, right: Any) -> np.ndarray:
    """The dense matrix product mod 2 of two matrices that are mostly zero."""
    counts = scipy.sparse.csr_array(left, dtype=np.uint8) @ scipy.sparse.csr_array(right, dtype=np.uint8)
    return counts.toarray() & 1  # uint8 wraps at 256, which keeps the parity


def to_ints(matrix: np.ndarray) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(matrix, axis=1, bitorder="little")]


def from_ints(rows: list[int], width: int) -> np.ndarray:
    size = (width + 7) // 8
    packed = np.frombuffer(b"".join(row.to_bytes(size, "little") for row in rows), np.uint8)
    return np.unpackbits(packed.reshape(len(rows), size), axis=1, count=width, bitorder="little")


class Span:
    """The span of the rows added so far, which remembers how each of its vectors is made from them."""

    def __init__(self, rows: Iterable[int] = ()) -> None:
        self._by_top_bit: dict[int, tuple[int, int]] = {}
        self._added = 0
        self.relations: list[int] = []  # sets of added rows that sum to zero
        for row in rows:
            self.add(row)

    @property
    def rank(self) -> int:
        return len(self._by_top_bit)

    def _reduce(self, vector: int) -> tuple[int, int]:
        recipe = 0
        while (pivot := self._by_top_bit.get(vector.bit_length())) is not None:
            vector ^= pivot[0]
            recipe ^= pivot[1]
        return vector, recipe

    def add(self, row: int) -> bool:
        """Adds a row, and tells whether it was independent."""
        rest, recipe = self._reduce(row)
        recipe ^= 1 << self._added
        self._added += 1
        if rest:
            self._by_top_bit[rest.bit_length()] = rest, recipe
        else:
            self.relations.append(recipe)
        return rest != 0

    def express(self, vector: int) -> int | None:
        """A set of added rows that sums to the vector, or None if there is none."""
        rest, recipe = self._reduce(vector)
        return None if rest else recipe
