"""Turns the legs of a step into estimates. Where one leaves checks unsatisfied, we flip its least reliable columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.bp.legs import Legs, draw_for
from stim_gdsbp.ensemble.bp.region import warm
from stim_gdsbp.ensemble.bp.tally import ALL_LANES, next_lanes
from stim_gdsbp.ensemble.estimates.ranking import Ranking, add_votes, enter_draft, enter_mechanisms
from stim_gdsbp.ensemble.problem.graph import IMPOSSIBLE_COST, NONE, WEIGHT_SHIFT, WEIGHT_UNIT, Graph, new_integers
from stim_gdsbp.ensemble.solvers.basis import Basis, new_basis
from stim_gdsbp.ensemble.solvers.clusters import Clusters, dissolve, grow, new_clusters
from stim_gdsbp.ensemble.solvers.draft import Draft, flip, is_on, listed, mark_defects, wipe
from stim_gdsbp.ensemble.solvers.elimination import (
    MENDED,
    NO_LIMIT,
    PAUSED,
    STUCK,
    TOO_LARGE,
    Frontier,
    eliminate,
    new_frontier,
)
from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.vectors import LANES

_DOUBT_SHIFT = 3
_MOST_DOUBLINGS = 2  # except to get the first estimate
_ITEMS_BETWEEN_PAUSES = 64


class CompletionSettings(NamedTuple):
    lanes: int = 10  # completed in each step, of those that have defects
    outside_doubt: float = 1.0  # nats; added to the weight of a column outside the region, for each of its checks
    max_doubt: float = 10.0  # nats; elimination passes over columns with more, except to get the first estimate
    max_checks: int = 60  # elimination gives up at this size, which doubles while the legs are lost
    room: int = 4096  # it takes memory quadratic in its checks, so more is made only for a shot that needs it


@dataclass
class Completion:
    settings: CompletionSettings
    doubts: np.ndarray  # by column: what it costs to flip it
    resting_doubts: np.ndarray  # the same while it is outside the region
    clusters: Clusters
    frontier: Frontier
    basis: Basis
    entered: np.ndarray  # rows (fingerprint, class) of the drafts that the step has entered in the ranking
    num_entered: int = 0
    doublings: int = 0  # of `max_checks`: one for each step after which the legs had confirmed no estimate
    tried: int = 0  # legs of the search that converged, or that we tried to complete
    converged: int = 0  # those that satisfied the syndrome by themselves
    is_hopeless: bool = False  # only the last resort can give a first estimate
    next_defect: int = NONE  # of the last resort, while that runs
    is_impossible: bool = False  # the last resort has found that no possible error has these defects


def new_completion(graph: Graph, settings: CompletionSettings) -> Completion:
    surcharges = int(settings.outside_doubt * WEIGHT_UNIT) * np.diff(graph.columns.checks_of.starts)
    doubts, basis = (graph.weights + surcharges).astype(np.int32), new_basis(graph.num_checks, settings.room)
    return Completion(
        settings, doubts, doubts.copy(), new_clusters(graph), new_frontier(graph), basis, new_integers(LANES, 2)
    )


@inline
def reweigh(graph: Graph, completion: Completion, column: int) -> None:
    """For a column whose weight has changed."""
    surcharge = int(completion.settings.outside_doubt * WEIGHT_UNIT) * len(graph.columns.checks_of[column])
    completion.doubts[uint64(column)] = completion.resting_doubts[uint64(column)] = (
        graph.weights[uint64(column)] + surcharge
    )


@inline
def _mend(graph: Graph, completion: Completion, draft: Draft, defects: np.ndarray, draw: int) -> int:
    """Returns MENDED, or else how an attempt failed. Clusters of elimination start in a random order."""
    outcome = MENDED if grow(graph, completion.doubts, completion.clusters, draft, defects) else STUCK
    dissolve(completion.clusters)
    count = len(defects)
    for k in range(count):
        defect = defects[((draw >> 32) + (k if draw & 1 else count - k)) % count]
        if draft.is_defect[defect] and outcome == MENDED:
            outcome = eliminate(graph.columns, completion.doubts, completion.frontier, completion.basis, draft, defect)
    return outcome


@step
def _complete(graph: Graph, completion: Completion, legs: Legs, draft: Draft, lane: int, is_first: bool) -> bool:
    settings, frontier, region = completion.settings, completion.frontier, legs.region
    frontier.most_doubt = int(settings.max_doubt * WEIGHT_UNIT)
    frontier.most_checks = settings.max_checks << min(completion.doublings, _MOST_DOUBLINGS)
    frontier.doubt_shift, frontier.most_items = _DOUBT_SHIFT, NO_LIMIT
    if is_first:  # pieces can be merged only into a whole estimate, so we try ever harder to get one
        frontier.most_doubt = NO_LIMIT
        frontier.most_checks = min(settings.max_checks << completion.doublings, settings.room)
    for column in range(uint64(region.num_columns)):
        completion.doubts[region.columns[column]] = abs(int64(legs.lanes.posteriors[column, uint64(lane)])) + 1
    defects = legs.tally.defects[lane, : legs.tally.defect_counts[lane]]
    mark_defects(draft, defects, True)
    outcome = _mend(graph, completion, draft, defects, draw_for(legs, lane))
    mark_defects(draft, defects, False)
    if outcome != MENDED:
        completion.is_hopeless |= is_first and (outcome == STUCK or frontier.most_checks == settings.room)
        for check in defects:
            warm(region, check, 0)
    return outcome == MENDED


@inline
def _enter_once(graph: Graph, completion: Completion, ranking: Ranking, draft: Draft) -> int:
    """Returns the draft's class, and enters it unless the step has done so before."""
    entered, fingerprint = completion.entered, 0
    for column in listed(draft):
        if is_on(draft, column):
            fingerprint ^= graph.salts[column]
    for k in range(completion.num_entered):
        if entered[k, 0] == fingerprint:
            return entered[k, 1]
    flips = enter_draft(graph, ranking, draft)
    entered[completion.num_entered, 0], entered[completion.num_entered, 1] = fingerprint, flips
    completion.num_entered += 1
    return flips


@step
def enter_legs(
    graph: Graph, completion: Completion, legs: Legs, ranking: Ranking, draft: Draft, has_classes: bool
) -> None:
    """Completes and enters the lanes' estimates, those with fewest defects first."""
    tally, waiting, completed, converged = legs.tally, ALL_LANES, 0, 0
    completion.num_entered = 0
    while waiting:
        lane, alike, count = next_lanes(tally, waiting)
        waiting, is_whole = waiting ^ alike, tally.defect_counts[lane] == 0
        if is_whole:
            converged += count
        elif converged >= legs.settings.enough_lanes and not has_classes:
            break
        for k in range(tally.column_counts[lane]):
            flip(draft, tally.columns[lane, k])
        if not is_whole and completed < completion.settings.lanes:
            is_whole = _complete(graph, completion, legs, draft, lane, ranking.best == NONE and not completed)
            completed += 1
        if is_whole:
            add_votes(ranking, _enter_once(graph, completion, ranking, draft), count)
        elif ranking.best != NONE:
            _enter_once(graph, completion, ranking, draft)  # some of its pieces may be whole
        wipe(draft)
    completion.converged += converged
    completion.tried += converged + completed
    if completed:
        for k in range(uint64(legs.region.num_columns)):
            completion.doubts[legs.region.columns[k]] = completion.resting_doubts[legs.region.columns[k]]


@step
def last_resort(graph: Graph, completion: Completion, ranking: Ranking, draft: Draft, defects: np.ndarray) -> int:
    """Eliminates over whole mechanisms, which finds a possible error if there is one, and enters that.

    Call it again while it has PAUSED, or after giving the basis more room if it is TOO_LARGE.
    """
    frontier = completion.frontier
    if completion.next_defect == NONE:
        mark_defects(draft, defects, True)
        completion.next_defect, frontier.most_doubt, frontier.most_checks = 0, IMPOSSIBLE_COST - 1, NO_LIMIT
        frontier.doubt_shift, frontier.most_items = _DOUBT_SHIFT + WEIGHT_SHIFT, _ITEMS_BETWEEN_PAUSES
    while completion.next_defect < len(defects) and not draft.is_defect[defects[completion.next_defect]]:
        completion.next_defect += 1
    if completion.next_defect < len(defects):
        defect = defects[completion.next_defect]
        outcome = eliminate(graph.mechanisms, graph.costs, frontier, completion.basis, draft, defect)
        if outcome == STUCK:
            completion.is_impossible, draft.is_defect[defect] = True, False
        return TOO_LARGE if outcome == TOO_LARGE else PAUSED
    if ranking.best == NONE or not completion.is_impossible:
        enter_mechanisms(graph, ranking, draft)
    wipe(draft)
    completion.next_defect = NONE
    return MENDED
