"""How likely each part is to hide a logical error that flips no check. No shot can be surer of the part than that.

A *risk* is -ln(P(the prediction is right)), which adds up over parts.
"""

import math
from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import COST_UNIT, IMPOSSIBLE_COST, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.rating.formula import protection
from stim_gdsbp.ensemble.solvers.cycles import Cycles, cheapest_cycle, flip_cycle, forget_cycles, new_cycles, span
from stim_gdsbp.ensemble.solvers.draft import Draft, is_on, listed, new_draft, wipe
from stim_gdsbp.kernels.engine import grouped, indices
from stim_gdsbp.kernels.jit import inline, kernel, step
from stim_gdsbp.kernels.packed import Packed, Rows
from stim_gdsbp.model.symptoms import rank_in_group

_BLOCK, _MOST_CYCLES = 1024, 32
_LEAST_ODDS = math.exp(-IMPOSSIBLE_COST / COST_UNIT)  # for the logical operators that we did not find


@dataclass
class Quiet:
    """By part."""

    operators: Rows  # the columns of the lightest logical operators that we found
    model_weights: np.ndarray  # their summed weight
    model_costs: np.ndarray  # and cost
    model_odds: np.ndarray  # of all the operators that we found
    expected_errors: np.ndarray  # in the model, as -ln(P(none)). These two have a second row for the watched sectors.
    num_checks: np.ndarray
    evenness: np.ndarray  # 1 if all errors are equally likely, and near 0 if a few make most of the noise
    risks: np.ndarray  # in the present shot
    watched: np.ndarray  # lists the parts that have observables
    total: float = 0.0
    more_errors: float = 0.0  # that the present shot expects than the model does, in all parts


def find_quiet(graph: Graph) -> Quiet:
    """Looks for logical operators among the lightest columns. A large hypergraph is taken in blocks of checks."""
    parts, checks_of = graph.parts, graph.columns.checks_of
    firsts, part_of_check = checks_of.values[checks_of.starts[:-1]], parts.of_check.astype(np.int64)
    part = part_of_check[firsts]
    block = np.where(parts.is_graph[part], 0, rank_in_group(part_of_check)[firsts] // _BLOCK)
    is_closed = ~graph.is_open[: graph.num_columns]
    chosen = np.flatnonzero(parts.has_observables[part] & graph.is_watched & is_closed)
    chosen = chosen[np.argsort(graph.weights[chosen], kind="stable")]
    blocks, block_of_chosen = np.unique((part << 32 | block)[chosen], return_inverse=True)
    cycles, count = new_cycles(graph, _BLOCK), len(parts.is_graph)
    cycles.changes[:] = graph.costs
    odds, is_in_lightest = np.zeros(len(blocks)), np.zeros(graph.num_columns, bool)
    queues = Packed(grouped(block_of_chosen, chosen, len(blocks)))
    _find_operators(Packed(graph), Packed(cycles), Packed(new_draft(graph)), queues, odds, is_in_lightest)

    likeliest = np.zeros(count)
    np.maximum.at(likeliest, blocks >> 32, odds)
    is_first = rank_in_group((blocks >> 32) * 2 + (odds == likeliest[blocks >> 32])) == 0
    kept = chosen[is_in_lightest[chosen] & (is_first & (odds == likeliest[blocks >> 32]))[block_of_chosen]]
    odds = np.bincount(blocks >> 32, odds, count).astype(float)
    weights, costs = (
        np.bincount(part[kept], own[kept], count).astype(np.int64) for own in (graph.weights, graph.costs)
    )
    rows, rates = graph.mechanisms.checks_of, np.log1p(np.exp(-graph.costs / COST_UNIT))
    owners, is_seen = part_of_check[rows.values[rows.starts[:-1]]], graph.is_watched[graph.columns_of].any(axis=1)
    expected = np.array([np.bincount(owners, own, count) for own in (rates, rates * is_seen)]) + _LEAST_ODDS
    sizes = np.array([np.bincount(part_of_check, own, count) for own in (None, graph.is_watched_check)], np.int64)
    squares, number = (np.bincount(owners, own, count) for own in (rates**2, None))
    evenness = expected[0] ** 2 / (squares * number + _LEAST_ODDS)
    watched = indices(np.flatnonzero(parts.has_observables))
    operators = grouped(part[kept], kept, count)
    return Quiet(operators, weights, costs, odds, expected, sizes, evenness, np.zeros(count), watched)


@kernel
def _find_operators(
    graph: Graph, cycles: Cycles, draft: Draft, queues: Rows, odds: np.ndarray, is_in_lightest: np.ndarray
) -> None:
    for block in range(len(odds)):
        check = graph.columns.checks_of[queues[block][0]][0]
        forget_cycles(cycles, graph.parts.is_graph[graph.parts.of_check[check]])
        span(graph, cycles, queues[block], graph.classes, _MOST_CYCLES, draft)
        for cycle in range(cycles.count):
            odds[block] += math.exp(-cycles.costs[cycle] / COST_UNIT)
        if cycles.count:
            flip_cycle(graph, cycles, cheapest_cycle(cycles), draft)
        for column in listed(draft):
            is_in_lightest[column] = is_on(draft, column)
        wipe(draft)


@step
def reprice_quiet(graph: Graph, quiet: Quiet, more_errors: float) -> None:
    """If the present priors make a part's lightest operator dearer, they are taken to do so for the others too."""
    quiet.total, quiet.more_errors = 0.0, more_errors
    for part in quiet.watched:
        saving = quiet.model_weights[part]
        for column in quiet.operators[part]:
            saving -= graph.weights[column]
        odds = quiet.model_odds[part] * math.exp(min(saving, 0) / WEIGHT_UNIT) + _LEAST_ODDS
        if saving > 0:
            odds += math.exp(min(saving / WEIGHT_UNIT - quiet.model_costs[part] / COST_UNIT, 0))
        quiet.risks[part] = math.log1p(min(odds, 1.0))
        quiet.total += quiet.risks[part]


@inline
def protection_of(quiet: Quiet, part: int) -> float:
    expected = quiet.expected_errors[0, part] + max(quiet.more_errors, 0)
    return protection(math.log(expected / quiet.num_checks[0, part]), len(quiet.operators[part]))
