"""Hurries the shots whose prediction does not depend on which alpha converges.

At low noise, most shots that the first alpha does not settle at once are torn between estimates that make the same
prediction. If the vicinity of a shot's detection events is harmless, it gets short attempts at widely spaced alphas.
The first of them to converge is accepted if its estimate lies in that vicinity. A chain of errors may leave it by one
step, but a rival chain then might too, so the wider vicinity of the estimate must also be harmless. Otherwise the shot
starts again, and is not hurried.
"""

import numpy as np

from stim_gdsbp.kernels.batch import Observables
from stim_gdsbp.kernels.jit import inline, int64, step
from stim_gdsbp.mbp.iteration import Graph, Lanes
from stim_gdsbp.mbp.vicinity import Vicinity, add_neighbours, is_harmless

HURRIED_ITERATIONS = 10
HURRIED_STRIDE = 2  # in landmarks
_LIKELIEST_ERROR = 0.05  # likelier ones form long chains cheaply, which would leave a vicinity unnoticed
# A shot's pace. It is undecided until its first alpha has had the iterations of a hurried attempt.
PATIENT, UNDECIDED, HURRIED = range(3)


def are_low_enough(priors: np.ndarray) -> bool:
    return bool(priors[..., 1:].max(initial=0) <= _LIKELIEST_ERROR)


@inline
def _is_event(lanes: Lanes, check: int, lane: int) -> bool:
    return (int64(lanes.syndromes[check]) >> lane) & 1 == 1


@step
def _centre_on_events(vicinity: Vicinity, lanes: Lanes, lane: int) -> None:
    for check in range(len(lanes.syndromes)):
        vicinity.is_centre[check] = _is_event(lanes, check, lane)


@step
def _centre_on_estimate(vicinity: Vicinity, graph: Graph, lanes: Lanes, lane: int) -> None:
    """The checks that its errors flip, and their neighbours if the error is part of a chain."""
    vicinity.is_centre[:] = False
    for side in range(len(lanes.decisions)):
        if (lanes.decisions[side] >> lane) & 1:
            edges, is_in_chain = range(graph.side_edges[side], graph.side_edges[side + 1]), False
            for edge in edges:
                is_in_chain |= not _is_event(lanes, graph.edge_checks[edge], lane)
            for edge in edges:
                vicinity.is_centre[graph.edge_checks[edge]] = True
                if is_in_chain:
                    add_neighbours(vicinity, graph.edge_checks[edge])


@step
def _estimate_is_inside(vicinity: Vicinity, graph: Graph, lanes: Lanes, lane: int) -> bool:
    for node in range(len(graph.node_ids)):
        is_error = flips_centre = False
        for side in range(graph.node_sides[node], graph.node_sides[node + 1]):
            if (lanes.decisions[side] >> lane) & 1:
                is_error = True
                for edge in range(graph.side_edges[side], graph.side_edges[side + 1]):
                    flips_centre |= vicinity.is_centre[graph.edge_checks[edge]]
        if is_error and not flips_centre:
            return False
    return True


@step
def events_are_harmless(vicinity: Vicinity, lanes: Lanes, observables: Observables, lane: int) -> bool:
    _centre_on_events(vicinity, lanes, lane)
    return is_harmless(vicinity, observables)


@step
def estimate_is_harmless(vicinity: Vicinity, graph: Graph, lanes: Lanes, observables: Observables, lane: int) -> bool:
    """For a shot whose events are harmless."""
    _centre_on_events(vicinity, lanes, lane)
    if _estimate_is_inside(vicinity, graph, lanes, lane):
        return True
    for check in range(len(lanes.syndromes)):
        if _is_event(lanes, check, lane):
            add_neighbours(vicinity, check)
    if not _estimate_is_inside(vicinity, graph, lanes, lane):
        return False
    _centre_on_estimate(vicinity, graph, lanes, lane)
    return is_harmless(vicinity, observables)
