"""Min-sum belief propagation on a shot's region, in int16, with differently perturbed settings on each of 16 lanes.

Every value is the cost of a column being on rather than off. A *leg* is a few iterations on one lane. Each column
remembers its last posterior with a random strength, as in Relay-BP (arXiv:2506.01779).
"""

from typing import Any, NamedTuple

import numpy as np

from stim_gdsbp.ensemble.region import CHECKS, COLUMNS, LINKS, Region
from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.vectors import (
    LANES,
    doubled,
    fraction_of,
    from_bits,
    is_negative,
    load,
    magnitude,
    maximum,
    minimum,
    select,
    shorts,
    store,
    to_bits,
)

LARGEST_PRIOR = 6000
# The rows of Lanes.knobs. The first three are fractions of 65536, those of memory halved to fit in int16. Then come the
# width of the noise on costs, the penalty on a penalized column, the largest message from a check that is not hot, and
# an odd number that reshuffles the draws.
SHRINK, MEMORY_CENTRE, MEMORY_WIDTH, NOISE, PENALTY, LEAK, SALT = range(7)
NUM_KNOBS = 7


class Lanes(NamedTuple):
    """By the region's numbers. int16 arrays have a column for each lane, and uint16 arrays a bit."""

    messages: np.ndarray  # beside Region.check_columns, from check to column
    message_starts: np.ndarray  # Region.check_starts as it was when they were last updated
    link_messages: np.ndarray  # from whichever end of the link was updated last
    posteriors: np.ndarray
    priors: np.ndarray  # the part of the posterior that is not from checks
    strengths: np.ndarray  # of memory
    offsets: np.ndarray  # noise and penalty
    scratch: np.ndarray
    knobs: np.ndarray
    salts: np.ndarray  # by column
    penalized: np.ndarray
    decisions: np.ndarray
    known: np.ndarray  # like Region.sizes: how much of the region has a state
    largest_message: int


@inline
def _carry_messages_over(region: Region, lanes: Lanes, keep: Any) -> None:
    """A check's new edges come before its old ones, so messages only move up, and the last can move first."""
    known, checks = lanes.known[CHECKS], region.sizes[CHECKS]
    for k in range(uint64(region.check_starts[known]), uint64(region.check_starts[checks])):
        store(lanes.messages, k, shorts(0))
    for check in range(known - 1, -1, -1):
        first, stop = int64(region.check_starts[check]), int64(region.check_starts[check + 1])
        shift = stop - int64(lanes.message_starts[check + 1])
        first_old = int64(lanes.message_starts[check]) + shift
        for k in range(stop - 1, first_old - 1, -1):
            store(lanes.messages, k, load(lanes.messages, k - shift) & keep)
        for k in range(first, first_old):
            store(lanes.messages, k, shorts(0))
    for check in range(uint64(checks + 1)):
        lanes.message_starts[check] = region.check_starts[check]


@inline
def _start_legs(region: Region, lanes: Lanes, fresh: int) -> None:
    """Draws each column's perturbations. Fresh lanes, and what the region has gained, start blank."""
    zero, keep = shorts(0), select(from_bits(fresh), shorts(0), shorts(-1))
    salt, penalty = load(lanes.knobs, SALT), load(lanes.knobs, PENALTY)
    centre, width, noise = load(lanes.knobs, MEMORY_CENTRE), load(lanes.knobs, MEMORY_WIDTH), load(lanes.knobs, NOISE)
    for column in range(uint64(region.sizes[COLUMNS])):
        draw, cost = shorts(lanes.salts[column]) * salt, shorts(region.costs[column])
        kept = keep if int64(column) < lanes.known[COLUMNS] else zero
        store(lanes.strengths, column, centre + fraction_of(draw, width))
        offset = fraction_of(draw * shorts(181), noise) + select(from_bits(lanes.penalized[column]), penalty, zero)
        store(lanes.offsets, column, offset)
        store(lanes.priors, column, cost + ((load(lanes.priors, column) - cost) & kept))
        store(lanes.posteriors, column, cost + ((load(lanes.posteriors, column) - cost) & kept))
    for k in range(uint64(lanes.known[LINKS])):
        store(lanes.link_messages, k, load(lanes.link_messages, k) & keep)
    for k in range(lanes.known[LINKS], region.sizes[LINKS]):
        store(lanes.link_messages, k, zero)
    _carry_messages_over(region, lanes, keep)
    for k in range(len(lanes.known)):
        lanes.known[k] = region.sizes[k]


@inline
def _column_pass(region: Region, lanes: Lanes) -> None:
    """Sets each column's prior: its cost alone or in its best link, pulled towards its last posterior."""
    zero = shorts(0)
    for turn in range(uint64(region.sizes[COLUMNS])):
        column = uint64(region.column_order[turn])
        first, stop = uint64(region.link_starts[column]), uint64(region.link_starts[column + uint64(1)])
        least, second = shorts(region.costs[column]), shorts(LARGEST_PRIOR)
        for end in range(first, stop):
            offer = shorts(region.link_costs[end]) + load(lanes.link_messages, region.link_ids[end])
            store(lanes.scratch, end - first, offer)
            least, second = minimum(least, offer), minimum(second, maximum(least, offer))
        heard = load(lanes.posteriors, column) - load(lanes.priors, column) + load(lanes.offsets, column)
        to_best, to_others = maximum(heard, zero - second), maximum(heard, zero - least)
        for end in range(first, stop):
            is_best = load(lanes.scratch, end - first) == least
            store(lanes.link_messages, region.link_ids[end], select(is_best, to_best, to_others))
        cost, posterior = least + load(lanes.offsets, column), load(lanes.posteriors, column)
        pull = fraction_of(posterior - cost, load(lanes.strengths, column))
        prior = maximum(minimum(cost + doubled(pull), shorts(LARGEST_PRIOR)), shorts(-LARGEST_PRIOR))
        store(lanes.posteriors, column, prior + posterior - load(lanes.priors, column))
        store(lanes.priors, column, prior)


@inline
def _signs(value: Any) -> Any:
    return select(is_negative(value), shorts(-1), shorts(0))


@inline
def _check_pass(region: Region, lanes: Lanes, is_fired: np.ndarray, is_reversed: bool) -> int:
    """Updates the checks one after another, each from the posteriors that the earlier ones left.

    Returns a bit for each lane in which some check was unsatisfied when its turn came.
    """
    unsatisfied = shorts(0)
    shrink, leak, count = load(lanes.knobs, SHRINK), load(lanes.knobs, LEAK), region.sizes[CHECKS]
    for turn in range(count):
        check = uint64(region.check_order[uint64(count - 1 - turn if is_reversed else turn)])
        first, stop = uint64(region.check_starts[check]), uint64(region.check_starts[check + uint64(1)])
        mismatch = parity = shorts(-int64(is_fired[region.checks[check]]))
        # A cold check has columns outside the region, which could also flip it.
        least = second = shorts(lanes.largest_message) if region.heat[region.checks[check]] else leak
        for k in range(first, stop):
            posterior = load(lanes.posteriors, region.check_columns[k])
            told, mismatch = posterior - load(lanes.messages, k), mismatch ^ posterior
            store(lanes.messages, k, told)
            size = magnitude(told)
            parity, least, second = parity ^ told, minimum(least, size), minimum(second, maximum(least, size))
        unsatisfied = minimum(unsatisfied, mismatch)
        to_others, to_least = least - fraction_of(least, shrink), second - fraction_of(second, shrink)
        for k in range(first, stop):
            told = load(lanes.messages, k)
            signs = _signs(told ^ parity)
            message = (select(magnitude(told) == least, to_least, to_others) ^ signs) - signs
            store(lanes.messages, k, message)
            store(lanes.posteriors, region.check_columns[k], told + message)
    return to_bits(is_negative(unsatisfied))


@step
def run_legs(
    region: Region, lanes: Lanes, is_fired: np.ndarray, most: int, enough_lanes: int, fresh: int, directions: int
) -> int:
    """A leg on each lane, and then a hard decision. Bit k of `directions` has iteration k sweep backwards.

    Returns the number of iterations, which is below `most` if enough lanes have satisfied the syndrome.
    """
    _start_legs(region, lanes, fresh)
    iterations = satisfied = 0
    while iterations < most and satisfied < enough_lanes:
        _column_pass(region, lanes)
        unsatisfied = _check_pass(region, lanes, is_fired, (directions >> (iterations & 31)) & 1 == 1)
        iterations, satisfied = iterations + 1, LANES
        while unsatisfied:
            unsatisfied, satisfied = unsatisfied & (unsatisfied - 1), satisfied - 1
    for column in range(uint64(region.sizes[COLUMNS])):
        lanes.decisions[column] = to_bits(is_negative(load(lanes.posteriors, column)))
    return iterations
