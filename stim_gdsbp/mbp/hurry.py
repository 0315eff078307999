"""Hurries the shots whose prediction does not depend on which alpha converges.

At low noise, nearly every shot that the first alpha does not settle at once is torn between estimates that make the same
prediction. If the vicinity of its detection events is harmless, it gets short attempts at widely spaced alphas. The
first of them to converge is accepted if the vicinity of the checks that its errors flip is harmless too. Otherwise the
shot starts again, and is not hurried.
"""

import numpy as np

from stim_gdsbp.kernels.batch import Observables
from stim_gdsbp.kernels.jit import step
from stim_gdsbp.mbp.iteration import Graph, Lanes
from stim_gdsbp.mbp.vicinity import Vicinity, is_harmless

HURRIED_ITERATIONS = 10
HURRIED_STRIDE = 2  # in landmarks
_LIKELIEST_ERROR = 0.05  # likelier ones form long chains cheaply, which would leave a vicinity unnoticed
# A shot's pace. It is undecided until its first alpha has had the iterations of a hurried attempt.
PATIENT, UNDECIDED, HURRIED = range(3)


def are_low_enough(priors: np.ndarray) -> bool:
    return bool(priors[..., 1:].max(initial=0) <= _LIKELIEST_ERROR)


@step
def events_are_harmless(vicinity: Vicinity, lanes: Lanes, observables: Observables, lane: int) -> bool:
    for check in range(len(lanes.syndromes)):
        vicinity.is_centre[check] = (lanes.syndromes[check] >> lane) & 1
    return is_harmless(vicinity, observables)


@step
def estimate_is_harmless(vicinity: Vicinity, graph: Graph, lanes: Lanes, observables: Observables, lane: int) -> bool:
    vicinity.is_centre[:] = False
    for side in range(len(lanes.decisions)):
        if (lanes.decisions[side] >> lane) & 1:
            for edge in range(graph.side_edges[side], graph.side_edges[side + 1]):
                vicinity.is_centre[graph.edge_checks[edge]] = True
    return is_harmless(vicinity, observables)
