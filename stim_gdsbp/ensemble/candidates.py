"""Turns the legs of a step, and the other sources of estimates, into candidates for the ranking."""

import numpy as np

from stim_gdsbp.ensemble.completion import complete, forget_doubts, read_doubts
from stim_gdsbp.ensemble.draft import IMPOSSIBLE, MENDED, TOO_FAR, Draft, flip, is_on, mark_defects, wipe
from stim_gdsbp.ensemble.elimination import ANY_DOUBT
from stim_gdsbp.ensemble.few_errors import cheapest_triple, find_explanations, key_of
from stim_gdsbp.ensemble.forcing import flip_cheapest_logical, queue_columns
from stim_gdsbp.ensemble.graph import COST_UNIT, IMPOSSIBLE_COST, NONE, WEIGHT_UNIT, Graph, Mechanisms
from stim_gdsbp.ensemble.heap import LARGEST_KEY
from stim_gdsbp.ensemble.linking import adopt
from stim_gdsbp.ensemble.moves import LOGICAL, descend, make_move
from stim_gdsbp.ensemble.perturbation import draw_for
from stim_gdsbp.ensemble.pool import CANDIDATE, Pool, add, clear, copy, members_of, toggle
from stim_gdsbp.ensemble.ranking import add_votes, enter_candidate
from stim_gdsbp.ensemble.region import warm
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.ensemble.state import (
    CONVERGED,
    FAILURES,
    FRESH,
    HAS_GAP,
    HAS_OBSERVABLES,
    IS_GRAPH,
    LAST_FAILURES,
    LEGS,
    STEPS,
    Search,
)
from stim_gdsbp.ensemble.tally import ALL_LANES, next_lanes
from stim_gdsbp.kernels.jit import inline, step


@inline
def _sum_of(costs: np.ndarray, pair: np.ndarray) -> int:
    return costs[pair[0]] + costs[pair[1]] * (pair[1] != NONE)


@inline
def _class_of(graph: Graph, pair: np.ndarray) -> int:
    return graph.classes[pair[0]] ^ graph.classes[pair[1]] * (pair[1] != NONE)


@inline
def enter_few_errors(
    graph: Graph, mechanisms: Mechanisms, costs: np.ndarray, search: Search, fired: np.ndarray
) -> None:
    """Enters the cheapest estimate of one or two mechanisms in each class."""
    found, pool = search.moves.found, search.ranking.pool
    count = find_explanations(mechanisms, costs, key_of(mechanisms, fired), fired[0], IMPOSSIBLE_COST, found)
    while count:
        cheapest = left = 0
        for k in range(count):
            cheapest = k if _sum_of(costs, found[k]) < _sum_of(costs, found[cheapest]) else cheapest
        clear(pool, CANDIDATE)
        for mechanism in found[cheapest]:
            if mechanism != NONE:
                add(pool, costs, CANDIDATE, mechanism)
        enter_candidate(graph, mechanisms, costs, search.ranking, 0)
        flips = _class_of(graph, found[cheapest])
        for k in range(count):
            found[left, 0], found[left, 1] = found[k, 0], found[k, 1]
            left += _class_of(graph, found[k]) != flips
        count = left


@inline
def enter_triples(
    graph: Graph, mechanisms: Mechanisms, costs: np.ndarray, settings: Settings, search: Search, fired: np.ndarray
) -> None:
    """Enters the cheapest estimate of three mechanisms if it beats the best, and then that of another class."""
    ranking, pool = search.ranking, search.ranking.pool
    for is_other in range(2):
        excluded = 0 if is_other else NONE
        for mechanism in members_of(pool, ranking.best[0]):
            excluded ^= graph.classes[mechanism] * is_other
        bound = pool.costs[ranking.best[0]] + int(settings.close_lead * COST_UNIT) * is_other
        triple = cheapest_triple(graph, mechanisms, costs, fired, search.is_fired, excluded, bound, search.moves.found)
        if triple[0] != NONE:
            clear(pool, CANDIDATE)
            for member in triple:
                toggle(pool, costs, CANDIDATE, member)
            enter_candidate(graph, mechanisms, costs, ranking, 0)


@inline
def enter_moves(graph: Graph, mechanisms: Mechanisms, costs: np.ndarray, settings: Settings, search: Search) -> None:
    """Makes the best estimate's moves that save cost, and enters its best move into another class."""
    ranking, slack = search.ranking, int(settings.logical_slack * COST_UNIT)
    descend(graph, mechanisms, costs, ranking.pool, search.moves, ranking.best[0], NONE, slack)
    if search.moves.cheapest[LOGICAL, 0] < slack:
        copy(ranking.pool, costs, ranking.best[0], CANDIDATE)
        make_move(costs, ranking.pool, search.moves, LOGICAL, CANDIDATE)
        enter_candidate(graph, mechanisms, costs, ranking, 0)


@inline
def _flip_row(graph: Graph, mechanisms: Mechanisms, pool: Pool, row: int, draft: Draft, with_watched: bool) -> None:
    for mechanism in members_of(pool, row):
        first, second = mechanisms.columns[mechanism, 0], mechanisms.columns[mechanism, 1]
        for column in mechanisms.columns[mechanism, : 1 + (first != second)]:
            if with_watched or not graph.column_is_watched[column]:
                flip(draft, column)


@inline
def enter_forced(graph: Graph, mechanisms: Mechanisms, costs: np.ndarray, settings: Settings, search: Search) -> None:
    draft, ranking, forcing, is_graph = search.draft, search.ranking, search.forcing, search.counts[IS_GRAPH] != 0
    _flip_row(graph, mechanisms, ranking.pool, ranking.best[0], draft, True)
    length = queue_columns(
        graph, costs, search.weights, settings, search.region, search.lanes, forcing, draft, is_graph
    )
    cluster = search.completion.elimination
    if flip_cheapest_logical(graph, settings, forcing, cluster, length, forcing.changes, draft, is_graph):
        adopt(graph, costs, draft, search.pairing, ranking.pool, CANDIDATE)
        enter_candidate(graph, mechanisms, costs, ranking, 0)
    wipe(draft)


@inline
def _complete_leg(graph: Graph, settings: Settings, search: Search, lane: int, is_first: bool) -> int:
    number, defects = search.counts[STEPS], search.tally.defects[lane, : search.tally.defect_counts[lane]]
    limit, cap = settings.max_cluster_checks, int(settings.max_doubt * WEIGHT_UNIT)
    if is_first:  # pieces can be merged only into a whole estimate, so we try ever harder to get one
        limit, cap = LARGEST_KEY if _is_last_resort(settings, number) else limit << min(number, 16), ANY_DOUBT
    read_doubts(search.region, search.lanes, lane, search.completion)
    mark_defects(search.draft, defects, True)
    outcome = complete(
        graph, search.completion, search.draft, defects, limit, cap, draw_for(settings.seed, number, lane)
    )
    mark_defects(search.draft, defects, False)
    if outcome == TOO_FAR:
        search.counts[FAILURES] += 1
        search.counts[LAST_FAILURES] += 1
        for check in defects:
            warm(search.region, check, 0)
    return outcome


@inline
def _is_last_resort(settings: Settings, number: int) -> bool:
    return 2 * (number + 1) >= settings.max_steps


@inline
def _enter_draft(
    graph: Graph, mechanisms: Mechanisms, costs: np.ndarray, search: Search, votes: int, count: int
) -> int:
    """A draft that the step has entered before only votes. Returns the new count of those entered."""
    draft, entered, fingerprint = search.draft, search.tally.entered, 0
    for column in draft.columns[: draft.size[0]]:
        fingerprint ^= mechanisms.salts[column] * is_on(draft, column)
    for k in range(count):
        if entered[k, 0] == fingerprint:
            add_votes(search.ranking, entered[k, 1], votes)
            return count
    adopt(graph, costs, draft, search.pairing, search.ranking.pool, CANDIDATE)
    entered[count, 0], entered[count, 1] = fingerprint, enter_candidate(graph, mechanisms, costs, search.ranking, votes)
    return count + 1


@step
def enter_legs(graph: Graph, mechanisms: Mechanisms, costs: np.ndarray, settings: Settings, search: Search) -> int:
    """Completes and enters the lanes' estimates, those with fewest defects first.

    Returns MENDED, OUT_OF_ROOM, or IMPOSSIBLE with the best that could be done as the pool's candidate.
    """
    tally, draft, ranking, counts = search.tally, search.draft, search.ranking, search.counts
    waiting, completed, entered, outcome = ALL_LANES, 0, 0, MENDED
    most = settings.graph_completed_lanes if counts[IS_GRAPH] else settings.completed_lanes
    most = settings.gap_completed_lanes if counts[HAS_GAP] else most
    enough = counts[CONVERGED] + settings.enough_lanes
    counts[FRESH] = counts[LAST_FAILURES] = 0
    while waiting and outcome in (MENDED, TOO_FAR):
        lane, alike, legs = next_lanes(tally, waiting)
        if tally.defect_counts[lane] and counts[CONVERGED] >= enough and not counts[HAS_OBSERVABLES]:
            break  # with no classes to compare, the legs that converged will do
        waiting, has_best, is_mixed = waiting ^ alike, ranking.best[0] != NONE, False
        for column in tally.columns[lane, : tally.column_counts[lane]]:
            is_mixed |= not graph.column_is_watched[column]
            flip(draft, column)
        is_first = not has_best and not completed
        if not tally.defect_counts[lane]:
            outcome, counts[CONVERGED], counts[LEGS] = MENDED, counts[CONVERGED] + legs, counts[LEGS] + legs
            counts[FRESH] |= alike  # a lane that has converged would only repeat itself
        elif completed < most or (is_first and _is_last_resort(settings, counts[STEPS])):
            outcome = _complete_leg(graph, settings, search, lane, is_first)
            completed, counts[LEGS] = completed + 1, counts[LEGS] + 1
        else:
            outcome = TOO_FAR
        is_entered = outcome == MENDED or (outcome == TOO_FAR and has_best)
        for turn in range(is_entered + (is_entered and has_best and is_mixed and settings.borrows_sectors)):
            if turn:  # a good piece is often tied to a poor one in a sector that does not bear on the prediction
                for column in draft.columns[: draft.size[0]]:
                    if is_on(draft, column) and not graph.column_is_watched[column]:
                        flip(draft, column)
                _flip_row(graph, mechanisms, ranking.pool, ranking.best[0], draft, False)
            entered = _enter_draft(graph, mechanisms, costs, search, legs * (outcome == MENDED and not turn), entered)
        if outcome == IMPOSSIBLE:
            adopt(graph, costs, draft, search.pairing, ranking.pool, CANDIDATE)
        wipe(draft)
    if completed:
        forget_doubts(search.region, search.completion)
    return MENDED if outcome == TOO_FAR else outcome
