"""Each *step* of a search runs a leg on every lane, and enters their estimates in the ranking."""

from stim_gdsbp.ensemble.bp.legs import forget, run_legs
from stim_gdsbp.ensemble.bp.region import warm
from stim_gdsbp.ensemble.estimates.pool import CANDIDATE, RANKED, clear, is_possible, members_of, toggle
from stim_gdsbp.ensemble.estimates.ranking import Ranking, enter_candidate, enter_logical_move, rank
from stim_gdsbp.ensemble.problem.costs import Prices
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, IMPOSSIBLE_COST, NONE, WEIGHT_SHIFT, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.problem.sites import Sites, present_group
from stim_gdsbp.ensemble.rating.evidence import log_evidence
from stim_gdsbp.ensemble.search.completion import enter_legs, last_resort
from stim_gdsbp.ensemble.search.evidence import note_search
from stim_gdsbp.ensemble.search.runner_up import enter_forced, enter_linked
from stim_gdsbp.ensemble.search.state import UNWATCHED, WATCHED, WHOLE, Search, defects_of
from stim_gdsbp.ensemble.search.stopping import is_done, note_standing
from stim_gdsbp.ensemble.solvers.cycles import forget_cycles
from stim_gdsbp.ensemble.solvers.elimination import MENDED, NO_LIMIT, PAUSED
from stim_gdsbp.ensemble.solvers.lookup import MOST_DEPTH, find_few
from stim_gdsbp.kernels.jit import inline, step

SEARCHING, DONE, NEEDS_ROOM = range(3)
_LONGEST_MOVE = 4  # mechanisms
_FEW_VOTES = 3


@inline
def _cheapest_row(ranking: Ranking) -> int:
    cheapest = ranking.best
    for row in range(RANKED):
        if ranking.is_used[row] and ranking.pool.costs[row] < ranking.pool.costs[cheapest]:
            cheapest = row
    return cheapest


@step
def _look_deeper(graph: Graph, search: Search, ranking: Ranking, slack: int, work: int) -> int:
    """Enters the cheapest errors of one more mechanism than before. Returns the work that is left."""
    lookup, pool = search.lookup, ranking.pool
    lookup.bound = IMPOSSIBLE_COST if ranking.best == NONE else pool.costs[_cheapest_row(ranking)] + slack
    work = find_few(graph, lookup, defects_of(search), search.depth + 1, search.cheapest, slack, work)
    if work > 0:
        search.depth += 1
    for found in range(lookup.count):
        clear(pool, CANDIDATE)
        for mechanism in lookup.members[found]:
            if mechanism != NONE:
                toggle(graph, pool, CANDIDATE, mechanism)
        enter_candidate(graph, ranking)
    return work


@inline
def _is_proven(search: Search, ranking: Ranking) -> bool:
    """Whether every error that the lookup has not seen costs as much as an estimate."""
    return ranking.pool.costs[_cheapest_row(ranking)] <= (search.depth + 1) * search.cheapest


@inline
def _is_small_and_proven(graph: Graph, search: Search, ranking: Ranking) -> bool:
    """An estimate of one or two mechanisms needs no legs if the lookup proves it, and has seen rivals of one more."""
    settings = search.settings
    if ranking.best == NONE or search.cheapest <= settings.reach * COST_UNIT:
        return False
    size = ranking.pool.sizes[_cheapest_row(ranking)]
    has_rivals_of_three = size == 1 and len(search.quiet.operators[search.part]) == 4
    if size == 2 or has_rivals_of_three or (size < 2 and not _is_proven(search, ranking)):
        _look_deeper(graph, search, ranking, int(settings.slack * COST_UNIT), settings.small_work)
    return size < search.depth and _is_proven(search, ranking)


@inline
def _has_cheap_column(graph: Graph, check: int, reach: int) -> bool:
    lightest = reach + 1
    for column in graph.columns.items_at[check]:
        lightest = min(lightest, graph.weights[column])
    return lightest <= reach


@inline
def _most_cancelled(search: Search) -> int:
    """NONE if a narrow region is unsafe, or would be no narrower, or if chance makes more cancellations than that."""
    settings, quiet = search.settings, search.quiet
    most = (len(quiet.operators[search.part]) - settings.narrow_distance) // settings.faults_per_cancellation
    by_chance = (search.num_defects << (search.scope != WHOLE)) ** 2 // (
        4 * quiet.num_checks[0, search.part]
    )  # in one of two sectors
    return NONE if search.is_graph or by_chance > most else most


@inline
def _forget(graph: Graph, search: Search, part: int) -> None:
    completion = search.completion
    forget(graph, search.legs)
    forget_cycles(search.forcing.cycles, True)
    completion.doublings = completion.tried = completion.converged = search.num_defects = search.standing = 0
    completion.is_hopeless = completion.is_impossible = search.is_chain = search.has_looked = False
    search.last_cost, search.depth, search.part = NONE, 1, part


@step
def begin(graph: Graph, prices: Prices, sites: Sites, search: Search, ranking: Ranking, scope: int) -> int:
    """Starts on the present group. The ranking may hold estimates already. Returns SEARCHING or DONE."""
    settings, group = search.settings, present_group(sites)
    part, reach = graph.parts.of_check[group[0]], int(settings.reach * WEIGHT_UNIT)
    _forget(graph, search, part)
    search.legs.lightest = prices.lightest >> WEIGHT_SHIFT
    search.scope, search.cheapest = scope, prices.cheapest if scope == WHOLE else prices.lightest
    search.is_complete = True
    search.has_observables = graph.parts.has_observables[part] and scope != UNWATCHED
    search.is_graph = graph.parts.is_graph[part]
    for check in group:
        if scope != WHOLE and graph.is_watched_check[check] != (scope == WATCHED):
            continue
        if not sites.calm.has[check]:
            search.defects[search.num_defects] = check
            search.num_defects += 1
        if not sites.calm.has[check] or (search.has_observables and _has_cheap_column(graph, check, reach)):
            warm(search.legs.region, check, reach)
    search.most_cancelled = _most_cancelled(search)
    if not search.num_defects and ranking.best == NONE:
        clear(ranking.pool, CANDIDATE)
        enter_candidate(graph, ranking)
    _look_deeper(graph, search, ranking, int(settings.slack * COST_UNIT), NO_LIMIT)
    if search.legs.region.num_hot and not _is_small_and_proven(graph, search, ranking):
        return SEARCHING
    rank(graph, ranking)
    return DONE


@inline
def _warm_estimates(graph: Graph, search: Search, ranking: Ranking) -> None:
    """Takes the good estimates into the region, and more of the surroundings where they disagree or cancel."""
    settings, pool, best = search.settings, ranking.pool, ranking.best
    for row in range(RANKED):
        if ranking.is_used[row] and pool.costs[row] - pool.costs[best] < settings.warm_lead * COST_UNIT:
            for mechanism in members_of(pool, row):
                reach = (
                    0 if pool.has[best, mechanism] and not search.is_chain else int(settings.close_reach * WEIGHT_UNIT)
                )
                for check in graph.mechanisms.checks_of[mechanism]:
                    warm(search.legs.region, check, reach)


@inline
def _warm_detours(graph: Graph, search: Search, ranking: Ranking) -> bool:
    """Whether a chain of cheap columns, too long for the region, could replace a dear one of the best estimate."""
    region, has_grown = search.legs.region, False
    for mechanism in members_of(ranking.pool, ranking.best):
        checks, cost = graph.mechanisms.checks_of[mechanism], graph.costs[mechanism]
        reach, cheap = (cost >> WEIGHT_SHIFT) // len(checks), (cost >> WEIGHT_SHIFT) // (len(checks) + 1)
        if search.has_observables and search.cheapest >> WEIGHT_SHIFT <= cheap and cost < IMPOSSIBLE_COST:
            for check in checks:
                if reach >= region.heat[check] and _has_cheap_column(graph, check, cheap):
                    warm(region, check, reach)
                    has_grown = True
    return has_grown and search.legs.steps < search.settings.max_steps


@inline
def _look_for_fewer(graph: Graph, search: Search, ranking: Ranking, hidden: int) -> None:
    """Tries every error of fewer mechanisms, for longer the more checks they could hide by cancelling."""
    work = min(search.settings.least_work << min(hidden, 32), search.settings.most_work)
    while work > 0 and not _is_proven(search, ranking):
        if search.depth >= min(max(ranking.pool.sizes[_cheapest_row(ranking)] - 1, 3), MOST_DEPTH):
            break
        work = _look_deeper(graph, search, ranking, 0, work)
    search.has_looked = True


@inline
def _review(graph: Graph, search: Search, ranking: Ranking) -> None:
    """Ranks the classes. Where flips cancel, as on any dense code, belief propagation has had little to go by."""
    region, defects, flips = search.legs.region, search.num_defects, 0
    for mechanism in members_of(ranking.pool, ranking.best):
        flips += len(graph.mechanisms.checks_of[mechanism])
    search.is_chain |= defects < search.settings.chain_fraction * flips
    search.is_graph &= not (search.is_chain and region.has_hyperedges)
    # The region leaves out wide columns whose checks are mostly cold.
    usual = max(region.num_edges / max(region.num_columns, 1), graph.parts.usual_checks[search.part])
    usual_flips = int(ranking.pool.sizes[ranking.best] * usual)
    is_dense = usual >= search.settings.dense_fraction * region.num_checks
    if (search.is_chain or is_dense) and not search.has_looked and not search.is_graph:
        # Errors that the shot's own priors make likely cancel by chance, and are too many to look up.
        # With no observables those priors may be a whole new model, whose answers must be those of a new decoder.
        by_chance = int(max(search.quiet.more_errors, 0) * usual) if graph.parts.has_observables[search.part] else 0
        hidden = max(flips, usual_flips) - defects - by_chance
        _look_for_fewer(graph, search, ranking, max(hidden, 0) // 2)
    rank(graph, ranking)
    note_standing(search, ranking)


@inline
def _is_worth_forcing(search: Search) -> bool:
    """The first step always forces another class. Later ones do unless that took a large elimination."""
    steps, is_small = search.legs.steps, search.forcing.cycles.basis.size <= search.forcing.settings.few_checks
    return steps == 1 or (steps <= search.settings.forced_steps + search.is_chain and is_small)


@inline
def _enter_hidden_rivals(graph: Graph, search: Search, ranking: Ranking) -> None:
    """Forcing works on columns, and so misjudges logical operators that are made of links."""
    reach = int(search.settings.reach * COST_UNIT)
    if search.cheapest <= reach or search.correlation > search.settings.reach:  # erasures, or biased noise
        enter_linked(graph, search.forcing, search.legs.region, ranking, search.draft, search.cheapest + reach, reach)
    if 0 < len(search.quiet.operators[search.part]) <= _LONGEST_MOVE:
        enter_logical_move(graph, ranking)


@step
def take_step(graph: Graph, search: Search, ranking: Ranking) -> int:
    """Returns SEARCHING, DONE, or NEEDS_ROOM if the completion's basis must be made larger before the next call."""
    legs, completion, draft = search.legs, search.completion, search.draft
    if completion.is_hopeless:
        outcome = last_resort(graph, completion, ranking, draft, defects_of(search))
        if outcome != MENDED:
            return SEARCHING if outcome == PAUSED else NEEDS_ROOM
        completion.is_hopeless = False
        rank(graph, ranking)
        return DONE if completion.is_impossible or legs.steps >= search.settings.max_steps else SEARCHING
    _warm_estimates(graph, search, ranking)
    run_legs(graph, legs, defects_of(search), search.most_cancelled)
    search.most_cancelled = NONE
    enter_legs(graph, completion, legs, ranking, draft, search.has_observables)
    completion.is_hopeless &= ranking.best == NONE
    if ranking.best == NONE:
        completion.doublings += 1
        return SEARCHING
    # A forest passes over hyperedges, so a small estimate near one gets elimination, as a chain does.
    search.is_graph &= not (legs.region.has_hyperedges and ranking.pool.sizes[ranking.best] <= MOST_DEPTH)
    if search.has_observables and _is_worth_forcing(search):
        enter_forced(graph, search.forcing, legs, ranking, draft, search.is_graph)
    if search.has_observables and legs.steps == 1:
        _enter_hidden_rivals(graph, search, ranking)
    _review(graph, search, ranking)
    if ranking.votes[ranking.best] < min(_FEW_VOTES, completion.tried):
        completion.doublings += 1
    has_grown = _warm_detours(graph, search, ranking)
    if search.scope != WHOLE:
        search.is_complete = not has_grown
        return DONE
    note_search(graph, search, ranking)
    if search.has_observables:
        log_evidence(search.notes)
    if has_grown or not is_done(search):
        return SEARCHING
    completion.is_hopeless = not is_possible(graph, ranking.pool, ranking.best)
    return SEARCHING if completion.is_hopeless else DONE
