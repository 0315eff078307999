"""What is known of an answer when it is rated. Costs, weights, leads and gaps are in nats."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stim_gdsbp.kernels.jit import inline

CLUSTERS, LOOKUP, LEGS = range(3)  # what vouches for an answer
NO_RIVAL = 120.0  # a lead

_FIELDS = (
    "source",
    # The rivals that were found.
    "rivals",  # their summed odds
    "lead",  # over the nearest
    "distance",  # the number of mechanisms in which that one differs, or 0 if its class was summed
    # The clusters.
    "gap",
    "is_gap_wider",  # than was worked out
    # The search and its estimate.
    "mechanisms",  # their number
    "cost",
    "core",  # the cost of its dearest connected piece
    "density",  # its cost for each check of the part
    "votes",  # legs that ended in its class
    "converged",  # legs that satisfied the syndrome by themselves
    "region",  # its number of checks
    "depth",  # the lookup has tried every error of up to so many mechanisms
    "most_unseen",  # a bound on the log-odds of all the errors that it has not tried
    "crowding",  # the log-odds of a rival, if errors were spread evenly over all syndromes
    # The model.
    "weight",  # of the lightest logical operator that we know
    "length",  # its number of columns
    "rate",  # the logarithm of the errors that are expected for each check
    "correlation",  # as `correlation_of` gives it, but among the estimate's columns
    # For the gap of one observable.
    "is_sought",  # a rival was looked for outward from the observable
    "share",  # of the unseen rivals that would flip it
    # Only to label a log.
    "shot",
    "observable",  # or -1 for all of them
    "flips",  # the estimate's class
    "is_final",
)
Evidence = Any  # a record with those fields, or for fitting an array of them


@dataclass
class Notes:
    present: np.ndarray  # one record
    log: np.ndarray  # empty, unless the weights are being fitted
    num_logged: int = 0


def new_records(count: int) -> np.ndarray:
    return np.zeros(count, [(name, np.float64) for name in _FIELDS])


def new_notes() -> Notes:
    return Notes(new_records(1), new_records(0))


@inline
def log_evidence(notes: Notes) -> None:
    if notes.num_logged < len(notes.log):
        notes.log[notes.num_logged] = notes.present[0]
        notes.num_logged += 1
