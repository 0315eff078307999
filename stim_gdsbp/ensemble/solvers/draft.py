"""A *draft* is an estimate as a set of columns or mechanisms. Its *defects* are the checks that it gets wrong."""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import Graph, new_indices
from stim_gdsbp.kernels.jit import inline, uint64, view

_OFF, _ON, _LISTED = 0, 1, 2


@dataclass
class Draft:
    """It is left empty between uses."""

    items: np.ndarray  # the first `size` are all that are on, and some that were
    states: np.ndarray  # by mechanism
    is_defect: np.ndarray
    size: int = 0


def new_draft(graph: Graph) -> Draft:
    count = len(graph.costs)
    return Draft(new_indices(count), np.zeros(count, np.uint8), np.zeros(graph.num_checks, bool))


@view
def listed(draft: Draft) -> np.ndarray:
    return draft.items[: draft.size]


@inline
def is_on(draft: Draft, item: int) -> bool:
    return (draft.states[uint64(item)] & _ON) != 0


@inline
def flip(draft: Draft, item: int) -> None:
    state = draft.states[uint64(item)]
    if state == _OFF:
        draft.items[uint64(draft.size)] = item
        draft.size += 1
    draft.states[uint64(item)] = (state ^ _ON) | _LISTED


@inline
def mark_defects(draft: Draft, checks: np.ndarray, is_defect: bool) -> None:
    for check in checks:
        draft.is_defect[check] = is_defect


@inline
def wipe(draft: Draft) -> None:
    for k in range(uint64(draft.size)):
        draft.states[draft.items[k]] = _OFF
    draft.size = 0
