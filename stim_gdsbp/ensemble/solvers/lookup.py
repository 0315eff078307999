"""Finds the ways in which a few mechanisms flip a given set of checks.

Some mechanism must flip each of the checks, so we try all those of one check, and go on with what is left. The last
mechanism is looked up by its key.
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import NONE, Graph, longest, new_indices, new_integers
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

MOST_DEPTH = 8
KEPT_CLASSES = 4
# The columns of Lookup.levels, which has a row for each mechanism that has been chosen and then one for the next.
# Each holds the check to mend there, the place in its list, the mechanism, and the state before the choice.
_CHECK, _PLACE, _MECHANISM, _KEY, _COST, _CLASS, _DEFECTS, _TOUCHED = range(8)


@dataclass
class Lookup:
    pairs: np.ndarray  # what `find_pairs` has found
    levels: np.ndarray
    is_defect: np.ndarray  # by check, and false between uses
    touched: np.ndarray  # checks, among which are all the defects
    members: np.ndarray  # by class that `find_few` has found: its cheapest error, padded with NONE
    classes: np.ndarray
    costs: np.ndarray
    widest: int  # the most checks that a mechanism has
    count: int = 0  # of those classes
    tried: int = 0  # mechanisms, since the caller last set this to 0
    bound: int = 0  # dearer errors are not wanted


def new_pairs(graph: Graph) -> np.ndarray:
    return new_integers((1 + longest(graph.keys.buckets)) * longest(graph.mechanisms.items_at), 2)


def new_lookup(graph: Graph) -> Lookup:
    widest = longest(graph.mechanisms.checks_of)
    return Lookup(
        pairs=new_pairs(graph),
        levels=new_integers(MOST_DEPTH, _TOUCHED + 1),
        is_defect=np.zeros(graph.num_checks, bool),
        touched=new_indices(graph.num_checks + MOST_DEPTH * widest),
        members=new_integers(KEPT_CLASSES, MOST_DEPTH),
        classes=new_integers(KEPT_CLASSES),
        costs=new_integers(KEPT_CLASSES),
        widest=widest,
    )


@inline
def may_exist(graph: Graph, key: int) -> bool:
    return graph.keys.may_exist[uint64(key & (len(graph.keys.may_exist) - 1))]


@inline
def bucket_of(graph: Graph, key: int) -> int:
    """The row of `Keys.buckets` that has all mechanisms with this key."""
    return key & (len(graph.keys.buckets.starts) - 2)


@step
def find_pairs(graph: Graph, key: int, check: int, bound: int, pairs: np.ndarray) -> int:
    """Fills rows (mechanism, mechanism or NONE) that cost less than the bound, and returns their number.

    The set of checks is given by its key and by one of its members, which just one of two mechanisms can flip.
    """
    count, keys, costs = 0, graph.keys.of_mechanism, graph.costs
    for first in graph.mechanisms.items_at[check]:
        rest = key ^ keys[first]
        if may_exist(graph, rest) and costs[first] < bound:
            if not rest:
                pairs[count, 0], pairs[count, 1] = first, NONE
                count += 1
            for second in graph.keys.buckets[bucket_of(graph, rest)]:
                if keys[second] == rest and int64(costs[first]) + costs[second] < bound:
                    pairs[count, 0], pairs[count, 1] = first, second
                    count += 1
    return count


@inline
def _keep(lookup: Lookup, chosen: int, pair: int, cost: int, flips: int, slack: int) -> None:
    """Keeps an error if it is the cheapest of its class, in place of the dearest class if there is no room."""
    row = lookup.count
    for known in range(lookup.count):
        if lookup.classes[known] == flips:
            row = known
            break
        if lookup.count == KEPT_CLASSES and (known == 0 or lookup.costs[known] > lookup.costs[row]):
            row = known
    if row == lookup.count or cost < lookup.costs[row]:
        for k in range(MOST_DEPTH):
            lookup.members[row, k] = lookup.levels[k, _MECHANISM] if k < chosen else NONE
        lookup.members[row, chosen], lookup.members[row, chosen + 1] = lookup.pairs[pair, 0], lookup.pairs[pair, 1]
        lookup.classes[row], lookup.costs[row], lookup.count = flips, cost, max(lookup.count, row + 1)
        lookup.bound = min(lookup.bound, cost + slack)


@inline
def _finish_by_pairs(graph: Graph, lookup: Lookup, chosen: int, slack: int) -> None:
    level = lookup.levels[chosen]
    for pair in range(find_pairs(graph, level[_KEY], level[_CHECK], lookup.bound - level[_COST], lookup.pairs)):
        cost, flips = level[_COST], level[_CLASS]
        for mechanism in lookup.pairs[pair]:
            if mechanism != NONE:
                cost, flips = cost + graph.costs[mechanism], flips ^ graph.classes[mechanism]
        _keep(lookup, chosen, pair, cost, flips, slack)


@inline
def _rarest_defect(graph: Graph, lookup: Lookup, touched: int) -> int:
    best, fewest = NONE, 2**62
    for k in range(uint64(touched)):
        check = lookup.touched[k]
        degree = len(graph.mechanisms.items_at[check]) if lookup.is_defect[check] else 2**62
        if degree < fewest:
            best, fewest = int64(check), degree
    return best


@inline
def _toggle(graph: Graph, lookup: Lookup, mechanism: int, touched: int) -> int:
    for check in graph.mechanisms.checks_of[mechanism]:
        lookup.is_defect[check] = not lookup.is_defect[check]
        lookup.touched[uint64(touched)], touched = check, touched + 1
    return touched


@inline
def _descend(graph: Graph, lookup: Lookup, chosen: int, left: int, cheapest: int) -> bool:
    """Chooses the level's next mechanism after which `left` more could suffice, and tells whether there was one."""
    level, below = lookup.levels[chosen], lookup.levels[chosen + 1]
    options = graph.mechanisms.items_at[level[_CHECK]]
    while level[_PLACE] < len(options):
        mechanism, defects = int64(options[level[_PLACE]]), level[_DEFECTS]
        level[_PLACE] += 1
        for check in graph.mechanisms.checks_of[mechanism]:
            defects += -1 if lookup.is_defect[check] else 1
        cost = level[_COST] + graph.costs[mechanism]
        needed = max((defects + lookup.widest - 1) // lookup.widest, 2)  # one would have been found with this one
        if defects and needed <= left and cost + needed * cheapest < lookup.bound:
            level[_MECHANISM], below[_PLACE], below[_COST], below[_DEFECTS] = mechanism, 0, cost, defects
            below[_KEY] = level[_KEY] ^ graph.keys.of_mechanism[mechanism]
            below[_CLASS] = level[_CLASS] ^ graph.classes[mechanism]
            below[_TOUCHED] = _toggle(graph, lookup, mechanism, level[_TOUCHED])
            below[_CHECK] = _rarest_defect(graph, lookup, below[_TOUCHED])
            return True
    return False


@step
def find_few(
    graph: Graph, lookup: Lookup, defects: np.ndarray, depth: int, cheapest: int, slack: int, work: int
) -> int:
    """Finds the cheapest error of up to `depth` mechanisms in each of the cheapest classes.

    It wants none that costs `lookup.bound`, or `slack` more than another, and no mechanism costs less than `cheapest`.
    It gives up once it has tried `work` mechanisms, and returns the work that is left.
    """
    lookup.count, top = 0, lookup.levels[0]
    if not 0 < len(defects) <= depth * lookup.widest:
        return work
    top[_PLACE] = top[_KEY] = top[_COST] = top[_CLASS] = 0
    top[_DEFECTS] = top[_TOUCHED] = len(defects)
    for k in range(len(defects)):
        lookup.touched[k], lookup.is_defect[defects[k]] = defects[k], True
        top[_KEY] ^= graph.keys.of_check[defects[k]]
    top[_CHECK], chosen = _rarest_defect(graph, lookup, len(defects)), 0
    while chosen >= 0:
        if not lookup.levels[chosen, _PLACE]:
            _finish_by_pairs(graph, lookup, chosen, slack)
            tried = len(graph.mechanisms.items_at[lookup.levels[chosen, _CHECK]])
            work, lookup.tried = work - tried, lookup.tried + tried
        if chosen + 2 < depth and work > 0 and _descend(graph, lookup, chosen, depth - chosen - 1, cheapest):
            chosen += 1
        else:
            chosen -= 1
            if chosen >= 0:
                _toggle(graph, lookup, lookup.levels[chosen, _MECHANISM], lookup.levels[chosen, _TOUCHED])
    for check in defects:
        lookup.is_defect[check] = False
    return work
