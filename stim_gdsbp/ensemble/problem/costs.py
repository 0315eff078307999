"""Turns the priors of nodes into the costs of mechanisms, with work that follows the number of priors that change.

Costs are relative to the likeliest error of all, the *baseline*, so that none is negative.
"""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.problem.factoring import Factoring
from stim_gdsbp.ensemble.problem.graph import (
    COST_UNIT,
    IMPOSSIBLE_COST,
    NONE,
    WEIGHT_SHIFT,
    WEIGHT_UNIT,
    Graph,
    new_indices,
)
from stim_gdsbp.ensemble.problem.layout import rows_of
from stim_gdsbp.kernels.engine import grouped, indices
from stim_gdsbp.kernels.index_set import IndexSet, empty, include, new_index_set
from stim_gdsbp.kernels.jit import inline, kernel, step, uint64
from stim_gdsbp.kernels.packed import Packed, Rows
from stim_gdsbp.kernels.vectors import LANES, floats, lane_array, load, log2, store
from stim_gdsbp.model.nodes import Nodes

DECISIVE_ERRORS = 4  # an answer that ignores correlations must lead by what they are worth on so many errors
_SQUEEZED_ABOVE = 30.0  # nats; rarer errors keep their order, but cost less than twice this
_RARE = math.exp(-_SQUEEZED_ABOVE)


class Outcomes(NamedTuple):
    """How the matrix's nodes make the graph's mechanisms. An outcome is named by 4 * its node + its value."""

    of_mechanism: Rows
    mechanisms: np.ndarray  # by node and value, or NONE
    unseen: np.ndarray  # those that flip an observable and no check
    checks: Rows  # by an outcome's index in the matrix
    priors: np.ndarray  # the model's, by node and value


@dataclass
class Prices:
    """The priors of the present shot, and what follows from them besides the graph's costs and weights."""

    outcomes: Outcomes
    priors: np.ndarray
    baseline: np.ndarray  # by node
    likely: np.ndarray  # the first `num_likely` are the outcomes of the baseline
    odds: np.ndarray  # by mechanism
    representatives: np.ndarray  # by mechanism: its likeliest outcome
    model_weights: np.ndarray
    marginal_costs: np.ndarray  # by mechanism: as in the graph, but a column has its weight
    changed: np.ndarray  # the first `num_changed` are the nodes whose priors are not the model's
    nodes: IndexSet  # these three hold what the last change touched
    mechanisms: IndexSet
    columns: IndexSet
    scratch: np.ndarray  # rows of 16 floats
    num_likely: int = 0
    num_changed: int = 0
    num_impossible: int = 0  # columns that cannot happen alone
    cheapest: int = 0  # no mechanism costs less
    model_cheapest: int = IMPOSSIBLE_COST
    lightest: int = 0  # the same two for the marginal costs
    model_lightest: int = IMPOSSIBLE_COST
    more_errors: float = 0.0  # than the model expects
    unseen_odds: float = 0.0  # that an outcome which no check sees has flipped an observable


def lay_out_outcomes(nodes: Nodes, factoring: Factoring, priors: np.ndarray) -> Outcomes:
    node, value = nodes.node_and_value()
    names, mechanisms = 4 * node + value, factoring.mechanism_of_outcome
    by_node = np.full(priors.shape, NONE, np.int32)
    by_node[node, value] = mechanisms
    return Outcomes(
        of_mechanism=grouped(mechanisms[mechanisms >= 0], names[mechanisms >= 0], factoring.mechanisms.shape[0]),
        mechanisms=by_node,
        unseen=indices(names[(mechanisms < 0) & (np.diff(nodes.outcomes.observables.indptr) > 0)]),
        checks=rows_of(nodes.outcomes.detectors),
        priors=priors,
    )


def price(graph: Graph, outcomes: Outcomes) -> Prices:
    """Fills in the graph's costs and weights with the model's priors."""
    nodes, count = len(outcomes.priors), len(graph.costs)
    prices = Packed(
        Prices(
            outcomes=outcomes,
            priors=outcomes.priors.copy(),
            baseline=np.zeros(nodes, np.uint8),
            likely=new_indices(nodes),
            odds=np.zeros(count, np.float32),
            representatives=new_indices(count),
            model_weights=graph.weights,
            marginal_costs=graph.costs.copy(),
            changed=new_indices(nodes),
            nodes=IndexSet(indices(np.arange(nodes + 1)), np.ones(nodes, bool), nodes),
            mechanisms=new_index_set(count),
            columns=new_index_set(graph.num_columns),
            scratch=lane_array(count // LANES + 1, np.float32),
        )
    )
    _price_all(Packed(graph), prices)
    prices.model_cheapest, prices.model_lightest = prices.cheapest, prices.lightest
    return prices.current()


def correlation_of(graph: Graph) -> float:
    """By how many nats a typical watched column costs more alone than it weighs. Under Y-biased noise that is a lot."""
    weights = graph.weights[graph.is_watched] / WEIGHT_UNIT
    excess = graph.costs[: graph.num_columns][graph.is_watched] / COST_UNIT - weights
    return float(np.average(excess, weights=np.exp(-weights))) if len(weights) else 0.0


def copy_for_one_thread(graph: Graph, prices: Prices) -> tuple[Graph, Prices]:
    constant = {id(part): part for part in (prices.outcomes, prices.model_weights)}
    return graph._replace(costs=graph.costs.copy(), weights=graph.weights.copy()), copy.deepcopy(prices, constant)


@inline
def odds_of(prices: Prices, outcome: int) -> float:
    node = uint64(outcome >> 2)
    return (
        prices.priors[node, uint64((outcome & 3) ^ prices.baseline[node])] / prices.priors[node, prices.baseline[node]]
    )


@inline
def _update_baseline(prices: Prices) -> None:
    kept = 0
    for k in range(prices.num_likely):
        if not prices.nodes.has[prices.likely[k] >> 2]:
            prices.likely[kept], kept = prices.likely[k], kept + 1
    for k in range(uint64(prices.nodes.size)):
        node, likeliest = prices.nodes.members[k], 0
        for value in range(1, 4):
            if prices.priors[node, value] > prices.priors[node, uint64(likeliest)]:
                likeliest = value
            if prices.outcomes.mechanisms[node, value] != NONE:
                include(prices.mechanisms, prices.outcomes.mechanisms[node, value])
        prices.baseline[node] = likeliest
        if likeliest:
            prices.likely[kept], kept = 4 * node + likeliest, kept + 1
    prices.num_likely = kept


@inline
def _update_odds(prices: Prices, mechanism: int) -> float:
    odds, largest = 0.0, -1.0
    for outcome in prices.outcomes.of_mechanism[mechanism]:
        more = odds_of(prices, outcome)
        odds = (odds + more) / (1 + odds * more) if odds else more
        if more > largest:
            largest, prices.representatives[uint64(mechanism)] = more, outcome
    if 0 < odds < _RARE:
        odds = math.exp(-_SQUEEZED_ABOVE * (2 + _SQUEEZED_ABOVE / math.log(odds)))
    prices.odds[uint64(mechanism)] = odds
    return odds


@step
def _take_logarithms(scratch: np.ndarray, changed: IndexSet, shift: int, costs: np.ndarray) -> None:
    """Turns the odds in the scratch into the costs of the changed entries."""
    for row in range(changed.size // LANES + 1):
        store(scratch, row, log2(load(scratch, row)) * floats(-COST_UNIT * math.log(2)))
    for k in range(uint64(changed.size)):
        cost = max(int(scratch[k // uint64(LANES), k % uint64(LANES)] + 0.5), 0)
        costs[changed.members[k]] = (cost if cost <= 2 * _SQUEEZED_ABOVE * COST_UNIT else IMPOSSIBLE_COST) >> shift


@inline
def _count_impossible(graph: Graph, columns: IndexSet) -> int:
    count = 0
    for k in range(uint64(columns.size)):
        count += graph.costs[columns.members[k]] == IMPOSSIBLE_COST
    return count


@step
def _update(graph: Graph, prices: Prices) -> None:
    """Works out all that depends on the priors of `prices.nodes`."""
    mechanisms, columns, scratch = prices.mechanisms, prices.columns, prices.scratch
    _update_baseline(prices)
    for k in range(uint64(mechanisms.size)):
        mechanism = mechanisms.members[k]
        scratch[k // uint64(LANES), k % uint64(LANES)] = _update_odds(prices, mechanism)
        include(columns, graph.columns_of[mechanism, 0])
        include(columns, graph.columns_of[mechanism, 1])
    prices.num_impossible -= _count_impossible(graph, columns)
    _take_logarithms(scratch, mechanisms, 0, graph.costs)
    prices.num_impossible += _count_impossible(graph, columns)
    for k in range(uint64(columns.size)):
        odds = prices.odds[columns.members[k]]
        for link in graph.links_of[columns.members[k]]:
            odds += prices.odds[link]
        scratch[k // uint64(LANES), k % uint64(LANES)] = odds
    _take_logarithms(scratch, columns, WEIGHT_SHIFT, graph.weights)
    prices.cheapest, prices.lightest, prices.unseen_odds = prices.model_cheapest, prices.model_lightest, 0.0
    for mechanism in mechanisms.members[: mechanisms.size]:
        prices.marginal_costs[mechanism] = graph.costs[mechanism]
        prices.cheapest = min(prices.cheapest, graph.costs[mechanism])
    for column in columns.members[: columns.size]:
        prices.marginal_costs[column] = graph.weights[column] << WEIGHT_SHIFT
        prices.lightest = min(prices.lightest, prices.marginal_costs[column])
    for outcome in prices.outcomes.unseen:
        prices.unseen_odds += odds_of(prices, outcome)


@kernel
def _price_all(graph: Graph, prices: Prices) -> None:
    _update(graph, prices)
    empty(prices.columns)


@step
def change_priors(graph: Graph, prices: Prices, nodes: np.ndarray, priors: np.ndarray) -> None:
    """Gives these nodes the rows of `priors`, and all others the model's. `prices.columns` has any that changed."""
    empty(prices.nodes)
    empty(prices.mechanisms)
    empty(prices.columns)
    model, count, prices.more_errors = prices.outcomes.priors, 0, 0.0
    for k in range(uint64(prices.num_changed)):
        node = prices.changed[k]
        include(prices.nodes, node)
        for value in range(4):
            prices.priors[node, value] = model[node, value]
    for k in range(uint64(len(nodes))):
        node, differs, usual, own = nodes[k], False, 0.0, 0.0
        for value in range(4):
            prices.priors[node, value] = priors[k, value]
            differs |= priors[k, value] != model[node, value]
            usual, own = max(usual, model[node, value]), max(own, priors[k, value])
        prices.more_errors += usual - own
        if differs:
            include(prices.nodes, node)
            prices.changed[uint64(count)], count = node, count + 1
    prices.num_changed = count
    _update(graph, prices)
