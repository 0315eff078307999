"""The search's settings, and all that it works on."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.bp.legs import Legs, LegSettings, new_legs
from stim_gdsbp.ensemble.problem.graph import NONE, Graph, new_indices
from stim_gdsbp.ensemble.rating.evidence import Notes, new_notes
from stim_gdsbp.ensemble.rating.formula import Weights
from stim_gdsbp.ensemble.rating.quiet import Quiet
from stim_gdsbp.ensemble.rating.weights import WEIGHTS
from stim_gdsbp.ensemble.search.completion import Completion, CompletionSettings, new_completion
from stim_gdsbp.ensemble.search.runner_up import Forcing, ForcingSettings, new_forcing
from stim_gdsbp.ensemble.solvers.draft import Draft, new_draft
from stim_gdsbp.ensemble.solvers.lookup import Lookup, new_lookup
from stim_gdsbp.kernels.jit import view

# What a search takes in: all of its group, or with correlations left out, its watched sectors or its others.
WHOLE, WATCHED, UNWATCHED = range(3)


class SearchSettings(NamedTuple):
    """Reaches and leads are in nats."""

    legs: LegSettings = LegSettings()
    completion: CompletionSettings = CompletionSettings()
    forcing: ForcingSettings = ForcingSettings()
    seed: int = 0

    reach: float = 2.5  # checks within this weight of a defect are hot, which takes in erasures
    close_reach: float = 6.5  # the same from where a close runner-up differs from the best estimate
    warm_lead: float = 20.0  # a runner-up counts as close for that if it costs at most this much more
    narrow_distance: int = 7  # a code with no shorter logical operator tries a narrow region first
    faults_per_cancellation: int = 2  # the estimate there may have a cancellation for so many more in that operator
    forced_steps: int = 3  # the first steps, which end by forcing another class; one more for a chain
    slack: float = 15.0  # the lookup lists rivals up to this much dearer
    small_work: int = 1 << 14  # mechanisms that the proof may try
    chain_fraction: float = 0.62  # an estimate is a chain if there are fewer defects than this for each of its flips
    dense_fraction: float = 0.1  # a region is dense if its columns flip this much of its checks
    least_work: int = 1 << 11  # mechanisms that the lookup may try on either, doubled for each check that cancels
    most_work: int = 1 << 22

    price: float = 8e-3  # a step is taken if it could remove this much risk
    discount: float = 0.17  # the price falls by this power of the model's protection
    reversible: float = 0.1  # the share of a known rival's odds that more steps could remove
    max_steps: int = 30  # in all


@dataclass
class Search:
    settings: SearchSettings
    legs: Legs
    completion: Completion
    forcing: Forcing
    lookup: Lookup
    draft: Draft
    defects: np.ndarray
    quiet: Quiet
    notes: Notes
    weights: Weights
    correlation: float  # as `correlation_of` gives it
    num_defects: int = 0
    part: int = 0
    scope: int = WHOLE
    cheapest: int = 0  # no mechanism costs less
    is_complete: bool = False  # its region has all the detours that the estimate calls for
    has_observables: bool = False
    is_graph: bool = False  # but for rare hyperedges, which so far do not seem to matter
    most_cancelled: int = NONE  # in a narrow region, if the next step is to try one
    standing: int = 0  # steps since the best estimate last changed its class or saved much
    last_cost: int = NONE  # of the best estimate, one step ago
    last_class: int = 0
    is_chain: bool = False  # most flips of checks by a best estimate have cancelled, as along a logical operator
    depth: int = 0  # every error of up to so many mechanisms has been tried
    has_looked: bool = False  # deeper than pairs


def new_search(graph: Graph, quiet: Quiet, settings: SearchSettings, correlation: float) -> Search:
    return Search(
        settings=settings,
        legs=new_legs(graph, settings.legs, settings.seed),
        completion=new_completion(graph, settings.completion),
        forcing=new_forcing(graph, settings.forcing),
        lookup=new_lookup(graph),
        draft=new_draft(graph),
        defects=new_indices(graph.num_checks),
        quiet=copy.deepcopy(quiet),
        notes=new_notes(),
        weights=WEIGHTS,
        correlation=correlation,
    )


@view
def defects_of(search: Search) -> np.ndarray:
    return search.defects[: search.num_defects]
