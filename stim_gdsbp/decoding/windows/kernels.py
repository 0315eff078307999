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
    targets: Rows  # by instruction: the positions that it flips, and then `num_positions` + each observable
    num_positions: int
    gives_probabilities: bool


class Legend(NamedTuple):
    """Turns an estimate into the instructions to commit: the XOR of a row for each node that is not 0, and one more."""

    first_rows: np.ndarray  # by cut: that one row. The row of a node's value is 3 * node + value further on.
    instructions: Rows
    longest: int  # no cut's rows hold more


@dataclass
class Slider:
    """What one thread works in. With the arguments of `slide`, it is all that is needed to resume."""

    route: Route
    legend: Legend
    addresses: np.ndarray  # by cut: that of `run_batch`, and that of its workspace
    no_changes: Changes
    batch: Batch  # of one shot, and wide enough for any window
    syndrome_words: np.ndarray  # the memory of the batch's syndrome
    estimate_words: np.ndarray  # and that of its estimate, in rows of WORDS_AT_ONCE. It is zero between windows.
    estimate_rows: np.ndarray  # by cut: how many of those it uses
    listed: np.ndarray  # rows of the legend
    is_on: np.ndarray  # by instruction; false between windows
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
    for target in route.targets[instruction]:
        if target < route.num_positions:
            bit = int64(target) + offset
            events[uint64(bit >> 6)] ^= 1 << (bit & 63)
        else:
            flips[uint64(target - route.num_positions)] ^= 1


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
def _decode(slider: Slider, cut: int, width: int) -> int:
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
    return call_at(slider.addresses[cut, 0], (slider.addresses[cut, 1], batch, *priors, int64(EDGES_PER_CALL)))


@inline
def _list_rows(slider: Slider, cut: int) -> int:
    """Empties the estimate into `listed`, and returns the number of rows there."""
    first, words, count = slider.legend.first_rows[cut], slider.estimate_words, 1
    slider.listed[0] = first
    for row in range(uint64(slider.estimate_rows[cut])):
        in_use = 0
        for k in range(WORDS_AT_ONCE):
            in_use |= int64(words[row, k] != 0) << k
        while in_use:
            k, in_use = lowest_bit(in_use), in_use & (in_use - 1)
            word, words[row, uint64(k)] = words[row, uint64(k)], 0
            while word:
                byte = lowest_bit(word) >> 3
                node, value = 8 * (WORDS_AT_ONCE * int64(row) + k) + byte, word >> 8 * byte & 3
                slider.listed[uint64(count)], count = first + 3 * node + value, count + 1
                word ^= value << 8 * byte
    return count


@inline
def _list_errors(slider: Slider, rows: int, start: int) -> int:
    """Writes the listed rows' instructions to `errors` from `start` on, less those that cancel. Returns the end."""
    errors, is_on, stop, kept = slider.errors, slider.is_on, start, start
    for k in range(uint64(rows)):
        for instruction in slider.legend.instructions[slider.listed[k]]:
            errors[uint64(stop), 1], stop = instruction, stop + 1
            is_on[instruction] ^= True
    for k in range(uint64(start), uint64(stop)):
        instruction = errors[uint64(kept), 1] = errors[k, 1]
        kept += is_on[uint64(instruction)]
        is_on[uint64(instruction)] = False
    return kept


@kernel
def slide(
    slider: Slider, events: np.ndarray, flips: np.ndarray, tallies: np.ndarray, origin: int, first: int, stop: int
) -> tuple[int, int, int]:
    """Decodes and commits the windows from `first` up to `stop`, in shots whose first bit is at position `origin`.

    Returns a status as `run_batch` does, the cut that has that need, and the number of rows written to `errors`.
    """
    route, batch, work, count = slider.route, slider.batch, EDGES_PER_CALL, 0
    while first + slider.window < stop:
        cut, detectors, instructions = _locate(route, first + slider.window)
        width = route.widths[cut]
        while slider.shot < len(events):
            shot = slider.shot
            if work <= 0 or count + slider.legend.longest > len(slider.errors):
                return PAUSED, cut, count
            if not slider.is_under_way:
                _read_window(slider, events[shot], route.starts[cut] + detectors - origin, width)
            status = _decode(slider, cut, width)
            slider.is_under_way = status != FINISHED
            if slider.is_under_way:
                return status, cut, count
            start, count = count, _list_errors(slider, _list_rows(slider, cut), count)
            for k in range(uint64(start), uint64(count)):
                _commit(route, slider.errors[k, 1], detectors - origin, events[shot], flips[shot])
                slider.errors[k, 0], slider.errors[k, 1] = shot, slider.errors[k, 1] + instructions
            _add_to_tally(route, tallies[shot], batch.converged[0], batch.iterations[0], batch.error_probabilities[0])
            slider.shot, work = shot + 1, work - (1 + batch.iterations[0]) * (width + _WORK_OF_A_WINDOW)
        slider.window, slider.shot = slider.window + 1, 0
    slider.window = 0
    return FINISHED, 0, count
