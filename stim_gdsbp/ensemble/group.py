"""Takes one group of sites through its stages: first to an answer, and only then to what the caller has asked for."""

import math

from stim_gdsbp.ensemble.estimates.moves import descend
from stim_gdsbp.ensemble.estimates.pairing import adopt, flip_columns
from stim_gdsbp.ensemble.estimates.pool import ANSWER, copy
from stim_gdsbp.ensemble.estimates.ranking import reset
from stim_gdsbp.ensemble.gaps.rivals import by_forcing, by_paths, rate_observables, start_rivals
from stim_gdsbp.ensemble.gaps.state import Gaps
from stim_gdsbp.ensemble.problem.graph import NONE, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.rating.evidence import CLUSTERS, NO_RIVAL, log_evidence
from stim_gdsbp.ensemble.rating.formula import odds_of_error
from stim_gdsbp.ensemble.search import steps
from stim_gdsbp.ensemble.search.evidence import note_search
from stim_gdsbp.ensemble.search.state import UNWATCHED, WATCHED, WHOLE
from stim_gdsbp.ensemble.search.stopping import is_seldom_in_doubt, needs_correlations
from stim_gdsbp.ensemble.shortcut.settle import SETTLED, SPLIT, UNSAFE, is_sparse, try_shortcut, write_out
from stim_gdsbp.ensemble.shot import Workspace, doubt_observable, record_answer
from stim_gdsbp.ensemble.solvers.draft import wipe
from stim_gdsbp.ensemble.trellis.summing import close_rows
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.jit import inline
from stim_gdsbp.kernels.vectors import LANES

# Workspace.stage. The caller of the kernel meets the two needs.
NEXT_SHOT, NEXT_GROUP, NEEDS_ROOM, NEEDS_SUM, _SEARCHING, _SEARCHED, _ANSWERED, _FINDING_GAPS, _RATED = range(9)
WORK_OF_A_SITE = 100  # in edge updates, roughly


@inline
def _graph_in_use(space: Workspace) -> Graph:
    return space.graph if space.search.scope == WHOLE else space.marginal


@inline
def _begin_search(space: Workspace, scope: int) -> int:
    graph = space.graph if scope == WHOLE else space.marginal
    status = steps.begin(graph, space.prices, space.sites, space.search, space.ranking, scope)
    return _SEARCHED if status == steps.DONE else _SEARCHING


@inline
def _has_paths(gaps: Gaps | None, part: int) -> bool:
    """With `gaps` as an argument, here and below, numba leaves out the code for them if it is None."""
    if gaps is None:
        return False
    return gaps.paths.sheets.counts[part] > 0


@inline
def _take_settled(space: Workspace, batch: Batch, part: int) -> None:
    shortcut, evidence = space.shortcut, space.search.notes.present[0]
    space.search.part, space.search.scope = part, WHOLE
    evidence.source, evidence.gap, evidence.is_gap_wider = CLUSTERS, shortcut.gap / WEIGHT_UNIT, shortcut.is_gap_wider
    evidence.rivals, evidence.lead, evidence.distance, evidence.crowding = 0.0, NO_RIVAL, 0.0, -math.inf
    evidence.most_unseen = 0.0
    needs_whole = batch.estimates.shape[1] > 0 or (space.wants_gaps and not _has_paths(space.gaps, part))
    write_out(space.graph, shortcut, space.sites, space.ranking, needs_whole)
    if needs_whole and space.polishes:
        descend(space.graph, space.ranking.pool, space.ranking.moves, space.ranking.best, NONE, 0)


@inline
def _start(space: Workspace, batch: Batch, shot: int) -> int:
    graph, sites, evidence, outcome = space.graph, space.sites, space.search.notes.present[0], UNSAFE
    stop, part = sites.stops[sites.first], graph.parts.of_check[sites.checks[sites.first]]
    if sites.checks[sites.first] >= space.num_due:
        sites.first = stop
        return NEXT_GROUP
    reset(space.ranking)
    evidence.shot, evidence.observable, evidence.is_final, evidence.is_sought, evidence.share = shot, NONE, 0, 0, 1
    is_easy = is_sparse(graph, space.shortcut, sites)
    if is_easy and graph.parts.is_graph[part]:
        may_split = space.may_search and sites.first >= space.split_until
        outcome = try_shortcut(graph, space.shortcut, space.prices, sites, space.ranking, may_split)
    space.is_settled = outcome == SETTLED
    if outcome == SETTLED:
        _take_settled(space, batch, part)
        return _ANSWERED
    if outcome == SPLIT:
        space.split_until = stop
    elif not space.may_search:
        batch.converged[shot], sites.first = False, sites.count
    else:
        is_separable = graph.parts.is_separable[part] and not (
            space.prices.num_impossible or graph.parts.is_graph[part]
        )
        is_easy = is_easy and is_separable and is_seldom_in_doubt(space.search, part)
        return _begin_search(space, WATCHED if is_easy else WHOLE)
    return NEXT_GROUP


@inline
def _take_step(space: Workspace) -> int:
    search, region = space.search, space.search.legs.region
    status = steps.take_step(_graph_in_use(space), search, space.ranking)
    space.work += (region.num_edges + region.num_links + WORK_OF_A_SITE) * search.legs.settings.iterations
    space.work += search.completion.basis.size**2 + search.lookup.tried
    search.lookup.tried = 0
    return NEEDS_ROOM if status == steps.NEEDS_ROOM else _SEARCHED if status == steps.DONE else _SEARCHING


@inline
def _join_sectors(space: Workspace) -> None:
    """Adds the estimate of the unwatched sectors to the answer, with links where they save cost."""
    graph, ranking, draft = space.graph, space.ranking, space.search.draft
    flip_columns(graph, ranking.pool, ANSWER, draft)
    flip_columns(graph, ranking.pool, ranking.best, draft)
    adopt(graph, draft, ranking.pairing, ranking.pool, ANSWER)
    wipe(draft)
    if space.polishes:
        descend(graph, ranking.pool, ranking.moves, ANSWER, NONE, 0)


@inline
def _end_search(space: Workspace, batch: Batch, shot: int) -> int:
    search, ranking = space.search, space.ranking
    if search.scope == UNWATCHED:
        _join_sectors(space)
        return _RATED
    batch.iterations[shot] += search.legs.iterations * LANES
    if search.scope == WATCHED:
        note_search(space.marginal, search, ranking)
        if not (search.completion.is_impossible or needs_correlations(search)):
            return _ANSWERED
        log_evidence(search.notes)
        reset(ranking)
        return _begin_search(space, WHOLE)
    batch.converged[shot] &= not search.completion.is_impossible
    return NEEDS_SUM if batch.converged[shot] and close_rows(ranking, space.summed_lead) else _ANSWERED


@inline
def _rate(space: Workspace, gaps: Gaps | None, batch: Batch, shot: int) -> int:
    graph, search, ranking, evidence = _graph_in_use(space), space.search, space.ranking, space.search.notes.present[0]
    copy(graph, ranking.pool, ranking.best, ANSWER)
    if not graph.parts.has_observables[search.part]:
        return _RATED
    if not space.is_settled:
        note_search(graph, search, ranking)
    evidence.is_final = True
    log_evidence(search.notes)
    if gaps is None:
        risk = math.log1p(odds_of_error(evidence, search.weights))
        batch.error_probabilities[shot] += max(risk - search.quiet.risks[search.part], 0)
        return _RATED
    start_rivals(graph, gaps, ranking, search.part)
    return _FINDING_GAPS


@inline
def _find_gap(space: Workspace, gaps: Gaps | None, batch: Batch, shot: int) -> int:
    if gaps is None:
        return _RATED
    graph, search, part = _graph_in_use(space), space.search, space.search.part
    has_paths = space.is_settled and _has_paths(gaps, part)
    if has_paths:
        by_paths(graph, gaps, space.shortcut, space.prices, space.sites, part)
    elif space.sites.first >= space.split_until:  # this covers the whole part, so not for each group of a split
        by_forcing(graph, gaps, space.ranking, search.draft, part, search.quiet.num_checks[0, part])
        search.notes.present[0].is_sought = True
        space.work += gaps.cycles.basis.size**2 + WORK_OF_A_SITE * gaps.reached.size + gaps.num_places
        if gaps.place < gaps.num_places:
            return _FINDING_GAPS
    batch.error_probabilities[shot] += math.log1p(rate_observables(gaps, search.notes, search.weights, part, has_paths))
    for place, observable in enumerate(gaps.observables[part]):
        doubt_observable(batch, shot, observable, gaps.odds[place])
    return _RATED


@inline
def _finish(space: Workspace, batch: Batch, shot: int) -> int:
    if space.search.scope == WATCHED and batch.estimates.shape[1]:
        reset(space.ranking)
        return _begin_search(space, UNWATCHED)
    record_answer(space, batch, shot)
    space.sites.first = space.sites.stops[space.sites.first]
    return NEXT_GROUP


@inline
def advance(space: Workspace, batch: Batch, shot: int) -> int:
    """Does the next piece of work on the present group, and returns the stage that follows."""
    stage = space.stage
    if stage == NEXT_GROUP:
        return _start(space, batch, shot)
    if stage in (_SEARCHING, NEEDS_ROOM):
        return _take_step(space)
    if stage == _SEARCHED:
        return _end_search(space, batch, shot)
    if stage in (_ANSWERED, NEEDS_SUM):
        return _rate(space, space.gaps, batch, shot)
    if stage == _FINDING_GAPS:
        return _find_gap(space, space.gaps, batch, shot)
    return _finish(space, batch, shot)
