"""A search goes on while the risk that another step could remove is worth that step's price."""

import math

from stim_gdsbp.ensemble.estimates.ranking import Ranking
from stim_gdsbp.ensemble.problem.costs import DECISIVE_ERRORS
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, NONE
from stim_gdsbp.ensemble.rating.formula import odds_found, odds_of_error, odds_unseen
from stim_gdsbp.ensemble.rating.quiet import protection_of
from stim_gdsbp.ensemble.search.state import Search
from stim_gdsbp.kernels.jit import inline

_IMPROVEMENT = COST_UNIT  # a smaller saving leaves the best estimate standing
_UNRATED = 0.05  # the risk that we assume with no observables, so that an estimate must stand for a step or two


@inline
def note_standing(search: Search, ranking: Ranking) -> None:
    cost, flips = ranking.pool.costs[ranking.best], ranking.classes[ranking.best]
    stands = search.last_cost != NONE and cost > search.last_cost - _IMPROVEMENT and flips == search.last_class
    search.standing = search.standing + 1 if stands else 0
    search.last_cost, search.last_class = cost, flips


@inline
def _price(search: Search) -> float:
    """It is lower where errors are rarer, or stopping would put a floor under them."""
    return search.settings.price * math.exp(-search.settings.discount * protection_of(search.quiet, search.part))


@inline
def is_done(search: Search) -> bool:
    """Each step that leaves the best estimate standing makes it less likely that the next will change anything."""
    settings, evidence = search.settings, search.notes.present[0]
    found, unseen = odds_found(evidence, search.weights.blur), odds_unseen(evidence, search.weights)
    if not search.has_observables:  # the rating is of predictions, so it has nothing to say
        found, unseen = 0.0, _UNRATED
    removable = (min(unseen, 1) + settings.reversible * min(found, 1)) / (1 + search.standing) ** 2
    return removable <= _price(search) or search.legs.steps >= settings.max_steps


@inline
def is_seldom_in_doubt(search: Search, part: int) -> bool:
    """Whether the part's usual risk is about the price or less, so that its watched sectors are worth trying alone."""
    return math.exp(-protection_of(search.quiet, part) / 2) < search.settings.price / 2


@inline
def needs_correlations(search: Search) -> bool:
    """After a search of the watched sectors alone. The others could remove all of its risk."""
    allowed = min(_price(search), math.exp(-DECISIVE_ERRORS * search.correlation))
    return odds_of_error(search.notes.present[0], search.weights) > allowed or not search.is_complete
