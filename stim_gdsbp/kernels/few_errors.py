"""An exhaustive search for a cheap estimate with very few errors.

When two rare errors partly cancel, propagation can miss them for three common ones in every leg. That would be a
floor under the error rate at low noise, where such shots are the ones that matter.
"""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.completion import Draft, flip
from stim_gdsbp.kernels.jit import inline, int64, step
from stim_gdsbp.kernels.min_sum import Chains, ColumnGraph

MOST_ERRORS = 4
_CURSOR, _STOP, _CHOICE, _COST, _DEFECTS, _LISTED, _FOUND = range(7)
STACK_ROWS = 7


class Search(NamedTuple):
    """Whole mechanisms, not split into columns, and the space to search them in."""

    check_starts: np.ndarray
    check_mechanisms: np.ndarray
    mechanism_starts: np.ndarray
    mechanism_checks: np.ndarray
    mechanism_columns: np.ndarray  # the column itself, or one of a link's two
    heaviest: int  # the most checks that a mechanism has
    listed: np.ndarray  # every check that is or has been a defect
    stack: np.ndarray  # a column a level


@inline
def _toggle(search: Search, draft: Draft, mechanism: int, listed: int) -> int:
    for k in range(search.mechanism_starts[mechanism], search.mechanism_starts[mechanism + 1]):
        draft.is_defect[search.mechanism_checks[k]] ^= True
        search.listed[listed] = search.mechanism_checks[k]
        listed += 1
    return listed


@inline
def _enter_level(search: Search, draft: Draft, level: int, cost: int, defects: int, listed: int) -> None:
    """Some error must flip the first defect, so only those that do are tried."""
    place, stack = 0, search.stack
    while not draft.is_defect[search.listed[place]]:
        place += 1
    check = search.listed[place]
    stack[_CURSOR, level], stack[_STOP, level] = search.check_starts[check], search.check_starts[check + 1]
    stack[_COST, level], stack[_DEFECTS, level], stack[_LISTED, level] = cost, defects, listed


@step
def _search_to_depth(
    search: Search, draft: Draft, costs: np.ndarray, fired: int, depth: int, bound: int, budget: int
) -> tuple[int, int]:
    """The number of errors in the cheapest estimate under the bound, or 0, and the budget that is left."""
    stack, level, found = search.stack, 0, 0
    _enter_level(search, draft, 0, 0, fired, fired)
    while level >= 0:
        if stack[_CURSOR, level] == stack[_STOP, level] or budget <= 0:
            level -= 1
            if level >= 0:
                _toggle(search, draft, stack[_CHOICE, level], stack[_LISTED, level])
            continue
        mechanism = search.check_mechanisms[stack[_CURSOR, level]]
        stack[_CURSOR, level] += 1
        budget -= 1
        cost, defects = stack[_COST, level] + costs[mechanism], stack[_DEFECTS, level]
        for k in range(search.mechanism_starts[mechanism], search.mechanism_starts[mechanism + 1]):
            defects += 1 - 2 * draft.is_defect[search.mechanism_checks[k]]
        if cost >= bound or defects > (depth - level - 1) * search.heaviest:
            continue
        stack[_CHOICE, level] = mechanism
        if defects:
            listed = _toggle(search, draft, mechanism, stack[_LISTED, level])
            level += 1
            _enter_level(search, draft, level, cost, defects, listed)
        else:
            bound, found = cost, level + 1
            for k in range(found):
                stack[_FOUND, k] = stack[_CHOICE, k]
    return found, budget


@step
def draft_few_errors(
    graph: ColumnGraph,
    chains: Chains,
    search: Search,
    draft: Draft,
    costs: np.ndarray,
    lane: int,
    most: int,
    bound: int,
) -> bool:
    """Tells whether it left in the draft an estimate of at most `most` errors that costs less than the bound."""
    fired = found = 0
    for check in range(len(chains.syndromes)):
        if (int64(chains.syndromes[check]) >> lane) & 1:
            search.listed[fired], draft.is_defect[check] = check, True
            fired += 1
    budget = 2 * len(search.check_mechanisms) + 1000  # about the work of a few legs
    for depth in range(1, most + 1):
        if not found and 0 < fired <= depth * search.heaviest:
            found, budget = _search_to_depth(search, draft, costs, fired, depth, bound, budget)
    for place in range(fired):
        draft.is_defect[search.listed[place]] = False
    for k in range(found):
        mechanism = search.stack[_FOUND, k]
        flip(draft, search.mechanism_columns[mechanism])
        if graph.mechanism_partners[mechanism]:
            flip(draft, search.mechanism_columns[mechanism] ^ graph.mechanism_partners[mechanism])
    return found > 0
