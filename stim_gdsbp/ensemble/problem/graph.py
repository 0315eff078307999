"""The factored model as the kernels see it, and the units that they count in."""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.packed import Rows

NONE = -1
COST_UNIT = 1024  # a nat, in the exact costs of mechanisms
WEIGHT_SHIFT = 5  # messages and the weights of columns are this many bits coarser
WEIGHT_UNIT = COST_UNIT >> WEIGHT_SHIFT
IMPOSSIBLE_COST = 120 * COST_UNIT


class Incidence(NamedTuple):
    """A check matrix, both ways round. Its items are columns or mechanisms."""

    checks_of: Rows
    items_at: Rows


class Keys(NamedTuple):
    """Finds a mechanism by its checks. The key of a set of checks is the XOR of their random keys."""

    of_check: np.ndarray
    of_mechanism: np.ndarray
    buckets: Rows  # mechanisms, by the low bits of their keys
    may_exist: np.ndarray  # by more low bits: false if no mechanism has such a key


class Parts(NamedTuple):
    """A part is a set of checks that shares no mechanism with the rest. Each is decoded by itself."""

    of_check: np.ndarray
    firsts: np.ndarray  # a check of each
    is_graph: np.ndarray  # all its checks are graphlike
    has_observables: np.ndarray
    is_separable: np.ndarray  # its watched sectors can be decoded alone, since the others have errors for any syndrome
    usual_checks: np.ndarray  # the mean number in a column
    bundles: np.ndarray  # rows of bits over the checks, each for some parts that fit in the CPU's cache together


class Graph(NamedTuple):
    """Mechanism m is column m alone if m is below the number of columns, and else a link between two columns."""

    columns: Incidence
    mechanisms: Incidence
    keys: Keys
    parts: Parts
    columns_of: np.ndarray  # by mechanism: rows of two, which are equal for a column alone
    links_of: Rows  # by column
    partners_of: Rows  # beside `links_of`: the column at the other end, in descending order
    neighbours: Rows  # beside `columns.items_at`: the edge's other check, or the number of checks for the boundary
    near: Rows  # by check: those with which it shares a column
    is_graphlike: np.ndarray  # by check: nearly all of its sector's errors are edges. The rest lead back to it.
    is_watched: np.ndarray  # by column: it reaches a sector with observables, or its part has none
    is_watched_check: np.ndarray
    is_open: np.ndarray  # by mechanism: it also flips checks beyond the end of a window
    classes: np.ndarray  # by mechanism: a linear hash of the observables that it flips
    salts: np.ndarray  # by column: random numbers
    costs: np.ndarray  # by mechanism, in the present shot
    weights: np.ndarray  # by column: its cost by any of its mechanisms, in the present shot

    @property
    def num_checks(self) -> int:
        return len(self.is_graphlike)

    @property
    def num_columns(self) -> int:
        return len(self.weights)


def new_indices(*shape: int) -> np.ndarray:
    """Unsigned, so that kernels need not allow for negative indexing. The system backs only the pages that get used."""
    return np.zeros(shape, np.uint32)


def new_integers(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.int64)


def longest(rows: Rows) -> int:
    return int(np.diff(rows.starts).max(initial=0))
