"""Writes down what the rating needs to know of a search."""

import math

from stim_gdsbp.ensemble.estimates.merging import dearest_piece
from stim_gdsbp.ensemble.estimates.pool import RANKED, members_of
from stim_gdsbp.ensemble.estimates.ranking import Ranking, distance_of, is_rival
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.rating.evidence import LEGS, LOOKUP, NO_RIVAL, Evidence
from stim_gdsbp.ensemble.search.state import WHOLE, Search
from stim_gdsbp.kernels.jit import inline, step

_HEAVIEST = 80.0  # a logical operator is taken to weigh no more, as we may have missed a lighter one
_MOST_CORRELATION, _MOST_DENSITY, _MOST_UNSEEN = 5.0, 1.5, 3.0  # the fit has seen little beyond these
_BURST = -20.0  # the log-odds that a shot is coin tosses, which the model does not describe


@inline
def _note_rivals(ranking: Ranking, evidence: Evidence) -> None:
    evidence.rivals, evidence.lead, evidence.distance = 0.0, NO_RIVAL, 0.0
    for row in range(RANKED):
        if is_rival(ranking, row):
            evidence.rivals += math.exp(-ranking.leads[row])
            if ranking.leads[row] < evidence.lead:
                evidence.lead, evidence.distance = ranking.leads[row], distance_of(ranking, row)


@inline
def _note_estimate(graph: Graph, ranking: Ranking, evidence: Evidence) -> None:
    pool, best, classes = ranking.pool, ranking.best, 0
    for mechanism in members_of(pool, best):
        classes ^= graph.classes[mechanism]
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
    checks, evidence.quiet = quiet.num_checks[sectors, part], math.log(quiet.risks[part] + 1e-60)
    # The shot's own priors are taken to raise the odds of each mechanism of that operator as they do on average.
    saving = length * math.log(expected / quiet.expected_errors[sectors, part])
    evidence.weight = min(max(quiet.model_weights[part] / WEIGHT_UNIT - saving, 0), _HEAVIEST) if length else _HEAVIEST
    evidence.density = min(evidence.cost / checks, _MOST_DENSITY)
    evidence.correlation = min(search.correlation, _MOST_CORRELATION)
    odds = expected + 3 * max(quiet.more_errors, 0)  # an erasure adds 0.75 errors, but odds of 3
    evidence.most_unseen = min(evidence.cost + _log_odds_of_so_many(search.depth + 1, odds) + odds, _MOST_UNSEEN)

    # A small dense code has many rivals that are each too unlikely to find. A graph's errors are not evenly spread.
    count = max(max(search.depth + 1, evidence.mechanisms), max(length - evidence.mechanisms, expected))
    by_errors = _log_odds_of_so_many(count, expected * quiet.evenness[part]) - math.log(2) * checks
    fewest = max(search.depth + 1, length - evidence.mechanisms)
    evidence.nearby = evidence.cost + fewest * math.log(expected / checks)
    evidence.x_spread, evidence.x_extra, evidence.x_length = evidence.cost + by_errors, saving / max(length, 1), length
    evidence.x_depth, evidence.x_rate = search.depth, math.log(expected / checks)
    by_burst = _BURST - math.log(2) * search.legs.region.num_checks if evidence.mechanisms > 2 else -math.inf
    evidence.crowding = min(evidence.cost + max(by_burst, -math.inf if search.is_graph else by_errors), 0)


@step
def note_search(graph: Graph, search: Search, ranking: Ranking) -> None:
    evidence, legs = search.notes.present[0], search.legs
    _note_rivals(ranking, evidence)
    _note_estimate(graph, ranking, evidence)
    _note_model(search, evidence)
    evidence.source, evidence.region = LEGS if legs.steps else LOOKUP, legs.region.num_checks
    evidence.converged = search.completion.converged
    # With no observables all legs end in one class, and only those that converged speak for the estimate.
    evidence.votes = ranking.votes[ranking.best] if search.has_observables else search.completion.converged
    untried = max((search.depth + 1) * search.cheapest / COST_UNIT, evidence.weight - evidence.cost)
    evidence.beyond_lookup = max(untried - evidence.cost, 0)
