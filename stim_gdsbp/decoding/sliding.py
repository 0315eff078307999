"""The kernels that slide a window: they read its events, have it decoded, and take what it commits out of the rest.

A shot is a row of 64-bit words, with a bit for each detector in order of round. It may be a stretch of a longer one.
`slide` calls the ensemble's kernel by its address, so as not to compile it again. Any other decoding is done from
Python, which hands the result to `commit_window`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.scheduler import FINISHED, PAUSED
from stim_gdsbp.ensemble.shot import confidence_of
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.engine import EDGES_PER_CALL, Changes
from stim_gdsbp.kernels.index_set import IndexSet, empty, include
from stim_gdsbp.kernels.jit import inline, int64, kernel, uint64
from stim_gdsbp.kernels.numba_private import call_at
from stim_gdsbp.kernels.packed import Rows
from stim_gdsbp.kernels.vectors import lowest_bit

FAILURES, ITERATIONS, ERROR_PROBABILITY, CONFIDENCE = range(4)  # the columns of a tally, which sums up windows
FRESH_TALLY = np.array([[0, 0, 0, np.inf]])
WORDS_AT_ONCE = 16  # of an estimate, which is nearly all zeros
_WORK_OF_A_WINDOW = 100  # in edge updates, beside one for each detector and iteration

_confidence_of = inline(confidence_of)


class Route(NamedTuple):
    """A timeline for the kernels. Cuts, instructions and positions are those of its short model."""

    loops: np.ndarray  # a row for each `Loop`
    starts: np.ndarray  # by cut: the position of its first detector
    widths: np.ndarray
    committed: Rows  # by cut, for each of its errors: 1 + its instruction if the cut commits it, and else 0
    positions: Rows  # by instruction, as is the next
    observables: Rows
    gives_probabilities: bool


class Legend(NamedTuple):
    """Turns a problem's estimate into its errors: the XOR of a row for each node that is not 0, and one more."""

    problems: np.ndarray  # by cut
    first_rows: np.ndarray  # by problem: that one row. The row of a node's value is 3 * node + value further on.
    errors: Rows


@dataclass
class Slider:
    """What one thread works in. With the arguments of `slide`, it is all that is needed to resume."""

    route: Route
    legend: Legend
    entry: int  # the address of `run_batch`
    spaces: np.ndarray  # by problem: the address of its workspace
    no_changes: Changes
    batch: Batch  # of one shot, and wide enough for any problem
    syndrome_words: np.ndarray  # the memory of the batch's syndrome
    estimate_words: np.ndarray  # and that of its estimate, in rows of WORDS_AT_ONCE. It is zero between windows.
    estimate_rows: np.ndarray  # by problem: how many of those it uses
    listed: IndexSet  # errors of the window
    is_on: np.ndarray
    errors: np.ndarray  # rows (shot, instruction of the full model), from the start of the present call
    window: int = 0  # counted from the first that was asked for
    shot: int = 0
    is_under_way: bool = False  # the ensemble has started on that window


@inline
def _locate(route: Route, window: int) -> tuple[int, int, int]:
    """As `Timeline.place`: the cut, and the offsets of its detectors and instructions."""
    detectors = instructions = 0
    for row in range(len(route.loops)):
        loop = route.loops[row]
        laps = min(max(window - loop[0], 0) // loop[1], loop[2])
        window, detectors, instructions = (
            window - laps * loop[1],
            detectors + laps * loop[3],
            instructions + laps * loop[4],
        )
    return window, detectors, instructions


@inline
def _commit(route: Route, instruction: int, offset: int, events: np.ndarray, flips: np.ndarray) -> None:
    for position in route.positions[instruction]:
        bit = int64(position) + offset
        events[uint64(bit >> 6)] ^= 1 << (bit & 63)
    for observable in route.observables[instruction]:
        flips[observable] ^= 1


@inline
def _add_to_tally(route: Route, tally: np.ndarray, converged: bool, iterations: int, wrong: float) -> None:
    tally[FAILURES] += not converged
    tally[ITERATIONS] += iterations
    tally[ERROR_PROBABILITY] += wrong * (1 - tally[ERROR_PROBABILITY])
    if route.gives_probabilities:
        tally[CONFIDENCE] = _confidence_of(tally[ERROR_PROBABILITY])


@kernel
def commit_window(
    route: Route,
    events: np.ndarray,
    flips: np.ndarray,
    tallies: np.ndarray,
    offset: int,
    errors: np.ndarray,
    answers: np.ndarray,
) -> None:
    """Takes rows (shot, instruction) to commit, and the window's own tallies. `offset` turns positions into bits."""
    for k in range(len(errors)):
        _commit(route, errors[k, 1], offset, events[errors[k, 0]], flips[errors[k, 0]])
    for shot in range(len(answers)):
        tally, own = tallies[shot], answers[shot]
        tally[CONFIDENCE] = min(tally[CONFIDENCE], own[CONFIDENCE])
        _add_to_tally(route, tally, own[FAILURES] == 0, int(own[ITERATIONS]), own[ERROR_PROBABILITY])


@inline
def _read_window(slider: Slider, events: np.ndarray, start: int, width: int) -> None:
    words, first, shift = slider.syndrome_words, start >> 6, uint64(start & 63)
    for k in range((width >> 6) + 1):
        low, high = uint64(events[uint64(first + k)]), uint64(events[uint64(first + k + 1)])
        words[uint64(k)] = low >> shift | high << uint64(1) << (uint64(63) - shift)
    words[width >> 6] &= (1 << (width & 63)) - 1
    slider.batch.iterations[0] = 0


@inline
def _decode(slider: Slider, problem: int, width: int) -> int:
    wide, changes, size = slider.batch, slider.no_changes, (width + 7) >> 3
    batch = Batch(
        wide.syndromes[0, :size].reshape(1, size),
        wide.predictions,
        wide.converged,
        wide.iterations,
        wide.alphas,
        wide.confidences,
        wide.error_probabilities,
        wide.estimates,
        wide.posteriors,
        wide.flip_probabilities,
    )
    priors = changes.first_shot, changes.starts, changes.nodes, changes.priors
    return call_at(slider.entry, (slider.spaces[problem], batch, *priors, int64(EDGES_PER_CALL)))


@inline
def _toggle_row(slider: Slider, row: int) -> None:
    for error in slider.legend.errors[row]:
        include(slider.listed, error)
        slider.is_on[error] ^= True


@inline
def _list_errors(slider: Slider, problem: int) -> None:
    """Empties the estimate into `listed` and `is_on`."""
    first, words = slider.legend.first_rows[problem], slider.estimate_words
    _toggle_row(slider, first)
    for row in range(uint64(slider.estimate_rows[problem])):
        anything = 0
        for k in range(WORDS_AT_ONCE):
            anything |= words[row, k]
        if anything:
            for k in range(WORDS_AT_ONCE):
                while words[row, k]:
                    node = 8 * (WORDS_AT_ONCE * int64(row) + k) + (lowest_bit(words[row, k]) >> 3)
                    _toggle_row(slider, first + 3 * node + slider.batch.estimates[0, node])
                    slider.batch.estimates[0, node] = 0


@kernel
def slide(
    slider: Slider, events: np.ndarray, flips: np.ndarray, tallies: np.ndarray, origin: int, first: int, stop: int
) -> tuple[int, int, int]:
    """Decodes and commits the windows from `first` up to `stop`, in shots whose first bit is at position `origin`.

    Returns a status as `run_batch` does, the problem that has that need, and the number of rows written to `errors`.
    """
    route, batch, work, count = slider.route, slider.batch, EDGES_PER_CALL, 0
    while first + slider.window < stop:
        cut, detectors, instructions = _locate(route, first + slider.window)
        problem, width, committed = slider.legend.problems[cut], route.widths[cut], route.committed[cut]
        while slider.shot < len(events):
            shot = slider.shot
            if work <= 0 or count + len(committed) > len(slider.errors):
                return PAUSED, problem, count
            if not slider.is_under_way:
                _read_window(slider, events[shot], route.starts[cut] + detectors - origin, width)
            status = _decode(slider, problem, width)
            slider.is_under_way = status != FINISHED
            if slider.is_under_way:
                return status, problem, count
            _list_errors(slider, problem)
            for k in range(uint64(slider.listed.size)):
                error = slider.listed.members[k]
                if slider.is_on[error] and committed[error]:
                    instruction = int64(committed[error]) - 1
                    _commit(route, instruction, detectors - origin, events[shot], flips[shot])
                    slider.errors[count, 0], slider.errors[count, 1] = shot, instruction + instructions
                    count += 1
                slider.is_on[error] = False
            empty(slider.listed)
            _add_to_tally(route, tallies[shot], batch.converged[0], batch.iterations[0], batch.error_probabilities[0])
            slider.shot, work = shot + 1, work - (1 + batch.iterations[0]) * (width + _WORK_OF_A_WINDOW)
        slider.window, slider.shot = slider.window + 1, 0
    slider.window = 0
    return FINISHED, 0, count
