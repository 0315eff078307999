"""Finds a rival for one observable after another, and rates each observable by those that flip it."""

import math

from stim_gdsbp.ensemble.estimates.merging import dearest_piece
from stim_gdsbp.ensemble.estimates.moves import descend
from stim_gdsbp.ensemble.estimates.pairing import adopt, flip_columns
from stim_gdsbp.ensemble.estimates.pool import CANDIDATE, RANKED, add, clear, distance, members_of
from stim_gdsbp.ensemble.estimates.ranking import Ranking, distance_of, entropy_lead, is_rival
from stim_gdsbp.ensemble.gaps.outward import find_operator, set_lengths
from stim_gdsbp.ensemble.gaps.state import Gaps
from stim_gdsbp.ensemble.problem.costs import Prices
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, NONE, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.problem.sites import Sites, cheapened_checks
from stim_gdsbp.ensemble.rating.evidence import NO_RIVAL, Notes, log_evidence
from stim_gdsbp.ensemble.rating.formula import Weights, odds_of_error
from stim_gdsbp.ensemble.shortcut.paths import cluster_gap, restore
from stim_gdsbp.ensemble.shortcut.settle import Shortcut, clean_up, grow_watched
from stim_gdsbp.ensemble.solvers.cycles import flip_cycle
from stim_gdsbp.ensemble.solvers.draft import Draft, wipe
from stim_gdsbp.kernels.jit import inline, step


@step
def _note_rival(graph: Graph, gaps: Gaps, ranking: Ranking, row: int, lead: float, apart: int) -> None:
    """Of the rivals of one class, only the likeliest counts."""
    bits, flips, rival = gaps.rival_bits, 0, 0
    for word in range(len(bits)):
        bits[word] = 0
    for own in row, ranking.best:
        for mechanism in members_of(ranking.pool, own):
            flips ^= graph.classes[mechanism]
            for word in range(len(bits)):
                bits[word] ^= gaps.bits[word, mechanism]
    while rival < gaps.num_rivals and gaps.classes[rival] != flips:
        rival += 1
    if rival == gaps.num_rivals:
        gaps.classes[rival], gaps.rival_odds[rival], gaps.num_rivals = flips, 0.0, rival + 1
    more = max(math.exp(-max(lead, 0)) - gaps.rival_odds[rival], 0)
    gaps.rival_odds[rival] += more
    for place in range(gaps.num_places):
        if (bits[place >> 6] >> (place & 63)) & 1:
            gaps.odds[place] += more
            if lead < gaps.leads[place]:
                gaps.leads[place], gaps.distances[place] = max(lead, 0), apart


@step
def start_rivals(graph: Graph, gaps: Gaps, ranking: Ranking, part: int) -> None:
    """Takes the rivals that the search has found."""
    gaps.num_rivals, gaps.place, gaps.num_places = 0, 0, len(gaps.observables[part])
    for place in range(gaps.num_places):
        gaps.leads[place], gaps.distances[place], gaps.odds[place] = NO_RIVAL, 0, 0.0
        gaps.shares[place] = 1 / min(gaps.num_places, 2)  # an unseen rival flips about half of the observables
    for row in range(RANKED):
        if is_rival(ranking, row):
            _note_rival(graph, gaps, ranking, row, ranking.leads[row], distance_of(ranking, row))


@step
def by_paths(graph: Graph, gaps: Gaps, shortcut: Shortcut, prices: Prices, sites: Sites, part: int) -> None:
    """Works out the cluster gap of every observable, however wide."""
    paths = gaps.paths
    grow_watched(graph, shortcut, sites)
    for place in range(gaps.num_places):
        paths.sheet, most = place, gaps.quiet_gaps[place, part]
        gap = cluster_gap(graph, shortcut.clusters, paths, cheapened_checks(prices, sites), most, 0)
        gaps.cluster_gaps[place], gaps.shares[place] = gap / WEIGHT_UNIT, 1.0
        restore(paths)
    clean_up(shortcut, sites)


@inline
def _price_cycle(graph: Graph, gaps: Gaps, ranking: Ranking, draft: Draft, cycle: int) -> None:
    pool = ranking.pool
    flip_columns(graph, pool, ranking.best, draft)
    flip_cycle(graph, gaps.cycles, cycle, draft)
    adopt(graph, draft, ranking.pairing, pool, CANDIDATE)
    wipe(draft)
    if pool.costs[CANDIDATE] - pool.costs[ranking.best] < gaps.settings.polished * COST_UNIT:
        descend(graph, pool, ranking.moves, CANDIDATE, ranking.best, 0)
    lead = entropy_lead(graph, ranking, CANDIDATE)  # first, since it may change the costs
    lead += (pool.costs[CANDIDATE] - pool.costs[ranking.best]) / COST_UNIT
    _note_rival(graph, gaps, ranking, CANDIDATE, lead, distance(pool, ranking.best, CANDIDATE))


@inline
def _note_nearby(graph: Graph, gaps: Gaps, ranking: Ranking, place: int) -> None:
    """Only the errors near an observable can hide a rival that flips it."""
    pool = ranking.pool
    clear(pool, CANDIDATE)
    for mechanism in members_of(pool, ranking.best):
        is_near = False
        for check in graph.mechanisms.checks_of[mechanism]:
            is_near |= gaps.reached.has[check]
        if is_near:
            add(graph, pool, CANDIDATE, mechanism)
    gaps.sizes[place], gaps.cores[place] = pool.sizes[CANDIDATE], dearest_piece(graph, pool, ranking.pieces, CANDIDATE)


@step
def by_forcing(graph: Graph, gaps: Gaps, ranking: Ranking, draft: Draft, part: int, num_checks: int) -> None:
    """Looks for the next observable's rival."""
    if not gaps.place:
        flip_columns(graph, ranking.pool, ranking.best, draft)
        set_lengths(graph, gaps, draft, part)
        wipe(draft)
    place, gaps.place = gaps.place, gaps.place + 1
    cycle = find_operator(graph, gaps, draft, part, place)
    if cycle != NONE and gaps.cycles.costs[cycle] / COST_UNIT < gaps.leads[place] + gaps.settings.margin:
        _price_cycle(graph, gaps, ranking, draft, cycle)
    gaps.shares[place] *= min(2 * gaps.reached.size / num_checks, 1)
    _note_nearby(graph, gaps, ranking, place)


@step
def rate_observables(gaps: Gaps, notes: Notes, weights: Weights, part: int, has_paths: bool) -> float:
    """Leaves each observable's odds of being wrong in `Gaps.odds`, and returns those of any being wrong.

    Follows the rating of the answer as a whole, whose evidence it adds to.
    """
    evidence, total, most = notes.present[0], 0.0, 0.0
    is_sought, evidence.is_sought, evidence.rivals = evidence.is_sought, False, 0.0
    for rival in range(gaps.num_rivals):
        evidence.rivals += gaps.rival_odds[rival]
    for place in range(gaps.num_places):
        if gaps.leads[place] < evidence.lead:
            evidence.lead, evidence.distance = gaps.leads[place], gaps.distances[place]
    together, crowding = odds_of_error(evidence, weights), evidence.crowding
    for place, observable in enumerate(gaps.observables[part]):
        evidence.rivals, evidence.lead, evidence.distance = gaps.odds[place], gaps.leads[place], gaps.distances[place]
        evidence.observable, evidence.share = observable, gaps.shares[place]
        evidence.crowding = crowding + math.log(gaps.shares[place])
        if has_paths:
            evidence.gap, evidence.is_gap_wider = gaps.cluster_gaps[place], False
        if is_sought:
            evidence.is_sought, evidence.mechanisms, evidence.core = (
                True,
                gaps.sizes[place],
                gaps.cores[place] / COST_UNIT,
            )
        log_evidence(notes)
        gaps.odds[place] = odds_of_error(evidence, weights)
        total, most = total + gaps.odds[place], max(most, gaps.odds[place])
    return total if has_paths else max(together, most)
