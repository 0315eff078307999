"""Estimates how likely the vicinity's later mechanisms are to flip each check, by sum-product belief propagation."""

import math
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.trellis.vicinity import Vicinity
from stim_gdsbp.kernels.jit import inline, step

_LEAST_ODDS, _MOST_ODDS = 1e-12, 0.7  # no bias may round to 1, or change its sign


class Lookahead(NamedTuple):
    """A *bias* is P(even) - P(odd), which multiplies over independent flips."""

    by_edge: np.ndarray  # the odds that the mechanisms after this one flip its check; 0 if there are none
    by_slot: np.ndarray  # the same for all the mechanisms
    messages: np.ndarray  # by edge: the odds of the mechanism, given its other checks


def new_lookahead(near: Vicinity) -> Lookahead:
    return Lookahead(np.zeros(len(near.edge_slots)), np.zeros(len(near.checks)), np.zeros(len(near.edge_slots)))


@inline
def _swap(value: float) -> float:
    """Turns odds into a bias, and a bias into odds."""
    return (1 - value) / (1 + value)


@inline
def _clip(odds: float) -> float:
    return min(max(odds, _LEAST_ODDS), _MOST_ODDS)


@step
def look_ahead(near: Vicinity, ahead: Lookahead, iterations: int, power: float) -> None:
    slots, count = near.num_slots, near.num_mechanisms
    messages, heard, biases = ahead.messages, ahead.by_edge, ahead.by_slot
    edges = near.starts[count]
    for k in range(count):
        for edge in range(near.starts[k], near.starts[k + 1]):
            messages[edge] = _clip(near.odds[k])
    for _ in range(iterations):
        for slot in range(slots):
            biases[slot] = 1 - 2 * near.is_fired[slot]
        for edge in range(edges):
            heard[edge] = _swap(messages[edge])
            biases[near.edge_slots[edge]] *= heard[edge]
        for k in range(count):
            posterior = near.odds[k]
            for edge in range(near.starts[k], near.starts[k + 1]):
                odds = _swap(biases[near.edge_slots[edge]] / heard[edge])
                heard[edge] = min(max(odds, _LEAST_ODDS), 1 / _LEAST_ODDS)
                posterior *= heard[edge]
            for edge in range(near.starts[k], near.starts[k + 1]):
                messages[edge] = _clip(math.sqrt(messages[edge] * posterior / heard[edge]))  # damped
    for slot in range(slots):
        biases[slot] = 1
    for edge in range(edges - 1, -1, -1):
        ahead.by_edge[edge] = _swap(biases[near.edge_slots[edge]]) ** power
        biases[near.edge_slots[edge]] *= _swap(messages[edge])
    for slot in range(slots):
        ahead.by_slot[slot] = _swap(biases[slot]) ** power
