"""How likely each part is to hide a logical error that flips no check. No shot can be surer of the part than that.

A *risk* is -ln(P(the prediction is right)), which adds up over parts.
"""

import math
from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import COST_UNIT, IMPOSSIBLE_COST, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.search.runner_up import ForcingSettings
from stim_gdsbp.ensemble.solvers.cycles import Cycles, cheapest_cycle, flip_cycle, forget_cycles, new_cycles, span
from stim_gdsbp.ensemble.solvers.draft import Draft, is_on, listed, new_draft, wipe
from stim_gdsbp.kernels.engine import grouped, indices
from stim_gdsbp.kernels.jit import kernel, step
from stim_gdsbp.kernels.packed import Packed, Rows
from stim_gdsbp.model.symptoms import rank_in_group

_BLOCK = 1024
_LEAST_ODDS = math.exp(-IMPOSSIBLE_COST / COST_UNIT)  # for the logical operators that we did not find


@dataclass
class Quiet:
    """By part."""

    operators: Rows  # the columns of the lightest logical operators that we found
    model_weights: np.ndarray  # their summed weight
    model_odds: np.ndarray
    expected_errors: np.ndarray  # in the model, as -ln(P(none))
    num_checks: np.ndarray
    risks: np.ndarray  # in the present shot
    watched: np.ndarray  # lists the parts that have observables
    total: float = 0.0
    more_errors: float = 0.0  # that the present shot expects than the model does, in all parts


def find_quiet(graph: Graph) -> Quiet:
    """Looks for logical operators among the lightest columns. A large hypergraph is taken in blocks of checks."""
    settings, parts, checks_of = ForcingSettings(), graph.parts, graph.columns.checks_of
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
    _find_operators(
        Packed(graph), Packed(cycles), Packed(new_draft(graph)), queues, settings.max_cycles, odds, is_in_lightest
    )

    likeliest = np.zeros(count)
    np.maximum.at(likeliest, blocks >> 32, odds)
    is_first = rank_in_group((blocks >> 32) * 2 + (odds == likeliest[blocks >> 32])) == 0
    kept = chosen[is_in_lightest[chosen] & (is_first & (odds == likeliest[blocks >> 32]))[block_of_chosen]]
    odds = np.bincount(blocks >> 32, odds, count) + _LEAST_ODDS * parts.has_observables
    weights = np.bincount(part[kept], graph.weights[kept], count).astype(np.int64)
    rows, rates = graph.mechanisms.checks_of, np.log1p(np.exp(-graph.costs / COST_UNIT))
    expected = np.bincount(part_of_check[rows.values[rows.starts[:-1]]], rates, count) + _LEAST_ODDS
    sizes = np.bincount(part_of_check, minlength=count).astype(np.int64)
    watched = indices(np.flatnonzero(parts.has_observables))
    return Quiet(grouped(part[kept], kept, count), weights, odds, expected, sizes, np.zeros(count), watched)


@kernel
def _find_operators(
    graph: Graph, cycles: Cycles, draft: Draft, queues: Rows, most: int, odds: np.ndarray, is_in_lightest: np.ndarray
) -> None:
    for block in range(len(odds)):
        check = graph.columns.checks_of[queues[block][0]][0]
        forget_cycles(cycles, graph.parts.is_graph[graph.parts.of_check[check]])
        span(graph, cycles, queues[block], graph.classes, most, draft)
        for cycle in range(cycles.count):
            odds[block] += math.exp(-cycles.costs[cycle] / COST_UNIT)
        if cycles.count:
            flip_cycle(graph, cycles, cheapest_cycle(cycles), draft)
        for column in listed(draft):
            is_in_lightest[column] = is_on(draft, column)
        wipe(draft)


@step
def reprice_quiet(graph: Graph, quiet: Quiet, more_errors: float) -> None:
    """Scales each part's odds by those of its lightest operator under the present priors."""
    quiet.total, quiet.more_errors = 0.0, more_errors
    for part in quiet.watched:
        saving = quiet.model_weights[part]
        for column in quiet.operators[part]:
            saving -= graph.weights[column]
        odds = quiet.model_odds[part] * math.exp(min(max(saving / WEIGHT_UNIT, -500), 500))
        quiet.risks[part] = math.log1p(min(odds, 1.0))
        quiet.total += quiet.risks[part]
