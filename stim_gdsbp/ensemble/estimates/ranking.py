"""Keeps the best estimate of each of the likeliest logical classes, and weighs the classes against each other."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.estimates.merging import (
    Pieces,
    cheapest_logical_piece,
    compare,
    new_pieces,
    take_logical,
    take_savings,
)
from stim_gdsbp.ensemble.estimates.moves import Moves, descend, new_moves
from stim_gdsbp.ensemble.estimates.pairing import Pairing, adopt, new_pairing
from stim_gdsbp.ensemble.estimates.pool import (
    CANDIDATE,
    CHALLENGER,
    RANKED,
    Pool,
    add,
    clear,
    copy,
    cost_apart,
    distance,
    new_pool,
    toggle,
)
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, NONE, Graph, new_integers
from stim_gdsbp.ensemble.solvers.draft import Draft, is_on, listed
from stim_gdsbp.kernels.jit import inline, step


class RankingSettings(NamedTuple):
    close_lead: float = 10.0  # nats; a runner-up that costs at most this much more has its moves counted
    move_slack: float = 5.0  # nats; dearer moves add nothing to the entropy
    entropy_weight: float = 0.75  # its share in the lead


@dataclass
class Ranking:
    """The arrays are by row of the pool."""

    settings: RankingSettings
    pool: Pool
    pairing: Pairing
    pieces: Pieces
    moves: Moves
    is_used: np.ndarray
    classes: np.ndarray  # relative to the first estimate
    votes: np.ndarray  # the number of legs that ended in the class
    leads: np.ndarray  # ln(P(the best's class) / P(this class))
    entropies: np.ndarray  # the best's less this one's, where the two differ
    surveyed: np.ndarray  # the costs of the two when that was worked out
    best: int = NONE  # a row, once there is a whole estimate
    summed_rows: int = 0  # a bit for each row whose lead is a sum over errors, and no estimate


def new_ranking(graph: Graph, settings: RankingSettings) -> Ranking:
    return Ranking(
        settings=settings,
        pool=new_pool(graph),
        pairing=new_pairing(graph),
        pieces=new_pieces(graph),
        moves=new_moves(graph),
        is_used=np.zeros(RANKED, bool),
        classes=new_integers(RANKED),
        votes=new_integers(RANKED),
        leads=np.zeros(RANKED),
        entropies=np.zeros(RANKED),
        surveyed=new_integers(RANKED, 2),
    )


@inline
def reset(ranking: Ranking) -> None:
    ranking.best, ranking.summed_rows = NONE, 0
    for row in range(RANKED):
        ranking.is_used[row], ranking.surveyed[row, 0] = False, NONE


@inline
def is_rival(ranking: Ranking, row: int) -> bool:
    return ranking.is_used[row] and row != ranking.best


@inline
def distance_of(ranking: Ranking, row: int) -> int:
    """In how many mechanisms a rival differs from the best estimate, or 0 if its lead is a sum over errors."""
    return 0 if (ranking.summed_rows >> row) & 1 else distance(ranking.pool, ranking.best, row)


@inline
def _row_for(ranking: Ranking, flips: int) -> int:
    """The row of that class, or else a free row, or else the dearest."""
    chosen, dearest = NONE, -1
    for row in range(RANKED):
        if ranking.is_used[row] and ranking.classes[row] == flips:
            return row
        cost = ranking.pool.costs[row] if ranking.is_used[row] else 2**62
        if row != ranking.best and cost > dearest:
            chosen, dearest = row, cost
    return chosen


@inline
def add_votes(ranking: Ranking, flips: int, votes: int) -> None:
    for row in range(RANKED):
        if ranking.classes[row] == flips:
            ranking.votes[row] += votes


@step
def enter_candidate(graph: Graph, ranking: Ranking) -> int:
    """Merges the pool's candidate into the best estimate, and what it has of another class into that class.

    The first candidate must be whole, and later ones may have defects. Returns its class.
    """
    pool, pieces, best = ranking.pool, ranking.pieces, ranking.best
    if best == NONE:
        copy(graph, pool, CANDIDATE, 0)
        ranking.best, ranking.is_used[0], ranking.classes[0], ranking.votes[0] = 0, True, 0, 0
        return 0
    own = ranking.classes[best] ^ compare(graph, pool, pieces, CANDIDATE, best)
    take_savings(graph, pool, pieces, best, 1)
    logical = cheapest_logical_piece(pieces)
    if logical != NONE:
        copy(graph, pool, best, CHALLENGER)
        flips = ranking.classes[best] ^ take_logical(graph, pool, pieces, CHALLENGER, logical)
        row = _row_for(ranking, flips)
        is_known = ranking.is_used[row] and ranking.classes[row] == flips
        if is_known and not compare(graph, pool, pieces, CHALLENGER, row):
            take_savings(graph, pool, pieces, row, 1)
        if not ranking.is_used[row] or pool.costs[CHALLENGER] < pool.costs[row]:
            copy(graph, pool, CHALLENGER, row)
            if not is_known:
                ranking.is_used[row], ranking.classes[row], ranking.votes[row] = True, flips, 0
        if pool.costs[row] < pool.costs[best] and not is_known:
            ranking.best = row
    return own


@inline
def enter_draft(graph: Graph, ranking: Ranking, draft: Draft) -> int:
    """As `enter_candidate`, for a draft of columns."""
    adopt(graph, draft, ranking.pairing, ranking.pool, CANDIDATE)
    return enter_candidate(graph, ranking)


@step
def enter_mechanisms(graph: Graph, ranking: Ranking, draft: Draft) -> None:
    """The same for a draft of mechanisms."""
    clear(ranking.pool, CANDIDATE)
    for mechanism in listed(draft):
        if is_on(draft, mechanism):
            add(graph, ranking.pool, CANDIDATE, mechanism)
    enter_candidate(graph, ranking)


@step
def enter_logical_move(graph: Graph, ranking: Ranking) -> None:
    """Enters the cheapest rival that replaces one or two mechanisms of the best estimate by one or two others."""
    pool, moves, slack = ranking.pool, ranking.moves, int(ranking.settings.close_lead * COST_UNIT)
    descend(graph, pool, moves, ranking.best, NONE, slack)
    if moves.logical_saving > -slack:
        copy(graph, pool, ranking.best, CANDIDATE)
        for mechanism in moves.logical:
            if mechanism != NONE:
                toggle(graph, pool, CANDIDATE, mechanism)
        enter_candidate(graph, ranking)


@inline
def _share_savings(graph: Graph, ranking: Ranking) -> None:
    """Makes the estimates alike away from where they disagree, so that their costs compare fairly."""
    pool, pieces, best = ranking.pool, ranking.pieces, ranking.best
    for is_best_taking in True, False:
        for row in range(RANKED):
            if is_rival(ranking, row):
                new, old = (row, best) if is_best_taking else (best, row)
                flips = compare(graph, pool, pieces, new, old)
                take_savings(graph, pool, pieces, old, int(is_best_taking))  # a rival gives way in ties
                # At the open end of a window the difference can vanish.
                ranking.is_used[row], ranking.classes[row] = flips != 0, ranking.classes[best] ^ flips


@step
def entropy_lead(graph: Graph, ranking: Ranking, row: int) -> float:
    """What the best estimate's moves add to its lead over a row's. Both may get cheaper."""
    pool, best, settings = ranking.pool, ranking.best, ranking.settings
    if pool.costs[row] - pool.costs[best] >= settings.close_lead * COST_UNIT:
        return 0.0
    slack = int(settings.move_slack * COST_UNIT)
    theirs = descend(graph, pool, ranking.moves, row, best, slack)
    lead = settings.entropy_weight * (descend(graph, pool, ranking.moves, best, row, slack) - theirs)
    # Neither class can lead by more than the whole cost of the logical operator between them, which erasures make 0.
    least, most = -2 * cost_apart(graph, pool, row, best), 2 * cost_apart(graph, pool, best, row)
    return min(max(lead, least / COST_UNIT), most / COST_UNIT)


@inline
def choose_best(ranking: Ranking) -> None:
    """Makes the class with the least lead the best, and measures the leads from it."""
    leads = ranking.leads
    for row in range(RANKED):
        if ranking.is_used[row] and leads[row] < leads[ranking.best]:
            ranking.best = row
    least = leads[ranking.best]
    for row in range(RANKED):
        leads[row] -= least


@step
def rank(graph: Graph, ranking: Ranking) -> None:
    """Makes the likeliest class the best, and fills in the leads.

    A class is likelier the more likely errors it has, which its best estimate does not show. The entropy of that
    estimate's moves stands in for their number.
    """
    _share_savings(graph, ranking)
    costs, best, surveyed = ranking.pool.costs, ranking.best, ranking.surveyed
    ranking.entropies[best], surveyed[best, 0] = 0, NONE
    for row in range(RANKED):
        if is_rival(ranking, row) and (surveyed[row, 0] != costs[best] or surveyed[row, 1] != costs[row]):
            ranking.entropies[row] = entropy_lead(graph, ranking, row)
            surveyed[row, 0], surveyed[row, 1] = costs[best], costs[row]
    for row in range(RANKED):
        ranking.leads[row] = (costs[row] - costs[best]) / COST_UNIT + ranking.entropies[row]
    choose_best(ranking)
