"""Writes down what the rating needs to know of a search."""

import math

from stim_gdsbp.ensemble.estimates.merging import dearest_piece
from stim_gdsbp.ensemble.estimates.pool import RANKED, members_of
from stim_gdsbp.ensemble.estimates.ranking import Ranking, distance_of, is_rival
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.rating.evidence import LEGS, LOOKUP, NO_RIVAL, Evidence
from stim_gdsbp.ensemble.search.state import WHOLE, Search
from stim_gdsbp.ensemble.solvers.lookup import KEPT_CLASSES
from stim_gdsbp.kernels.jit import inline, step

_HEAVIEST = 80.0  # a logical operator is taken to weigh no more, as we may have missed a lighter one
_MOST_CORRELATION, _MOST_DENSITY, _MOST_UNSEEN = 5.0, 1.5, 3.0  # the fit has seen little beyond
_BURST = -18.0  # the log-odds that a shot is coin tosses, which the model does not describe


@inline
def _note_rivals(ranking: Ranking, evidence: Evidence) -> None:
    evidence.rivals, evidence.lead, evidence.distance = 0.0, NO_RIVAL, 0.0
    for row in range(RANKED):
        if is_rival(ranking, row):
            evidence.rivals += math.exp(-ranking.leads[row])
            if ranking.leads[row] < evidence.lead:
                evidence.lead, evidence.distance = ranking.leads[row], distance_of(ranking, row)


@inline
def _note_estimate(graph: Graph, search: Search, ranking: Ranking, evidence: Evidence) -> None:
    pool, best, classes = ranking.pool, ranking.best, 0
    correlation, columns = search.correlation, 1  # the estimate's columns are a sample under the shot's own priors
    for mechanism in members_of(pool, best):
        classes ^= graph.classes[mechanism]
        for column in graph.columns_of[mechanism]:
            if graph.is_watched[column]:
                correlation += graph.costs[column] / COST_UNIT - graph.weights[column] / WEIGHT_UNIT
                columns += 1
    evidence.correlation = min(correlation / columns, _MOST_CORRELATION)
    evidence.mechanisms, evidence.cost, evidence.flips = (
        pool.sizes[best],
        pool.costs[best] / COST_UNIT,
        classes & 0xFFFFFFFF,
    )
    evidence.core = dearest_piece(graph, pool, ranking.pieces, best) / COST_UNIT


@inline
def _log_odds_of_so_many(count: float, expected: float) -> float:
    return count * math.log(expected) - math.lgamma(count + 1)


@inline
def _note_model(search: Search, evidence: Evidence) -> None:
    quiet, part, sectors = search.quiet, search.part, int(search.scope != WHOLE)
    length, expected = len(quiet.operators[part]), quiet.expected_errors[sectors, part] + max(quiet.more_errors, 0)
    checks, excess = quiet.num_checks[sectors, part], math.log(expected / quiet.expected_errors[sectors, part])
    evidence.length, evidence.depth, evidence.rate = length, search.depth, math.log(expected / checks)
    # The shot's own priors are taken to raise the odds of that operator's mechanisms as much as they do on average.
    weight = max(quiet.model_weights[part] / WEIGHT_UNIT - length * excess, 0)
    evidence.weight = min(weight, _HEAVIEST) if length else _HEAVIEST
    evidence.density = min(evidence.cost / checks, _MOST_DENSITY)
    odds = expected + 3 * max(quiet.more_errors, 0)  # an erasure adds 0.75 errors, but odds of 3
    evidence.most_unseen = min(evidence.cost + _log_odds_of_so_many(search.depth + 1, odds) + odds, _MOST_UNSEEN)

    # A small dense code has many rivals that are each too unlikely to find. A graph's errors are not evenly spread.
    untried = search.depth + (search.lookup.count < KEPT_CLASSES)
    count = max(max(untried, evidence.mechanisms), max(length - evidence.mechanisms, expected))
    by_errors = _log_odds_of_so_many(count, expected * quiet.evenness[part]) - math.log(2) * checks
    by_burst = _BURST - math.log(2) * search.legs.region.num_checks if evidence.mechanisms > 2 else -math.inf
    evidence.crowding = min(evidence.cost + max(by_burst, -math.inf if search.is_graph else by_errors), 0)
    if search.lookup.count == KEPT_CLASSES:  # one that it dropped may be as likely as the last that it kept
        dearest = 0
        for cost in search.lookup.costs:
            dearest = max(dearest, cost)
        evidence.crowding = max(evidence.crowding, min(evidence.cost - dearest / COST_UNIT, 0) - 1)


@step
def note_search(graph: Graph, search: Search, ranking: Ranking) -> None:
    evidence, legs = search.notes.present[0], search.legs
    _note_rivals(ranking, evidence)
    _note_estimate(graph, search, ranking, evidence)
    _note_model(search, evidence)
    evidence.source, evidence.region = LEGS if legs.steps else LOOKUP, legs.region.num_checks
    evidence.converged = search.completion.converged
    # With no observables all legs end in one class, and only those that converged speak for the estimate.
    evidence.votes = ranking.votes[ranking.best] if search.has_observables else search.completion.converged
