"""GDS-AMBP (Algorithm 3 of Kuo and Lai): shares out attempts, each a shot and an alpha, among the lanes.

Attempts are independent, so lanes that no shot needs try later alphas ahead of time. The answer does not
depend on that: it comes from the first alpha that converges, of those that `alphas.py` chooses. A shot that
`hurry.py` may hurry keeps to one lane.
"""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.batch import Batch, Observables, record_value, syndrome_bit
from stim_gdsbp.kernels.jit import int64, kernel, step
from stim_gdsbp.kernels.vectors import LANES
from stim_gdsbp.mbp.alphas import CONVERGED, FAILED, NONE, RUNNING, next_attempt
from stim_gdsbp.mbp.cycles import cycling_lanes
from stim_gdsbp.mbp.hurry import (
    HURRIED,
    HURRIED_ITERATIONS,
    HURRIED_STRIDE,
    PATIENT,
    UNDECIDED,
    estimate_is_harmless,
    events_are_harmless,
)
from stim_gdsbp.mbp.iteration import Graph, Lanes, check_pass, node_sweep
from stim_gdsbp.mbp.traps import choose_waits, longest_missed, trapped_lanes
from stim_gdsbp.mbp.vicinity import Vicinity

IDLE = -1


class Settings(NamedTuple):
    alphas: np.ndarray
    max_iterations: int
    serial: bool
    stall_bits: float
    leaves_cycles: bool
    leaves_traps: bool
    landmark_spacing: int


class Progress(NamedTuple):
    """All that is needed to resume a batch."""

    queue: np.ndarray  # the shots, in the order that they are started
    started: np.ndarray  # one entry: how many of them have been
    paces: np.ndarray  # by shot: see hurry.py
    lane_shots: np.ndarray
    lane_attempts: np.ndarray
    lane_iterations: np.ndarray
    answered_by: np.ndarray  # by shot: the attempt whose answer stands, or the number of alphas
    endings: np.ndarray  # by shot and attempt: see alphas.py
    spent: np.ndarray  # by shot and attempt: iterations; those of hurried attempts count for the first


@step
def _store_initial_messages(graph: Graph, lanes: Lanes) -> None:
    check_pass(graph, lanes, False, (1 << LANES) - 1, 0)
    node_sweep(graph, lanes, False, 0.0)
    for edge in range(len(lanes.edges)):
        lanes.initial_messages[edge] = lanes.edges[edge, 0]


@step
def _load_shot(lanes: Lanes, batch: Batch, priors: np.ndarray, shot: int, lane: int) -> None:
    events = 0
    for check in range(len(lanes.syndromes)):
        bit = syndrome_bit(batch, shot, check)
        lanes.syndromes[check] = (lanes.syndromes[check] & ~(1 << lane)) | (bit << lane)
        events += bit
    choose_waits(lanes.misses, lane, events)
    for index in range(len(lanes.lane_priors)):
        lanes.lane_priors[index, lane] = priors[shot, index]


@step
def _next_attempt(settings: Settings, progress: Progress, shot: int) -> int:
    return next_attempt(progress.endings, shot, progress.answered_by[shot], settings.landmark_spacing)


@step
def _neediest_shot(settings: Settings, progress: Progress) -> int:
    """Of the running shots with alphas left to try, the one that has fewest lanes."""
    best, fewest = IDLE, LANES + 1
    for shot in progress.lane_shots:
        if shot != IDLE and progress.paces[shot] == PATIENT:
            held = 0
            for other in progress.lane_shots:
                held += other == shot
            if held < fewest and _next_attempt(settings, progress, shot) != NONE:
                best, fewest = shot, held
    return best


@step
def _reset_lane(lanes: Lanes, settings: Settings, progress: Progress, attempt: int, lane: int) -> None:
    progress.lane_attempts[lane] = attempt
    progress.lane_iterations[lane] = -1 if len(lanes.lane_priors) else 0  # -1: a sweep for the initial messages
    lanes.step_sizes[0, lane] = 1 / settings.alphas[attempt]


@step
def _start_attempt(lanes: Lanes, settings: Settings, progress: Progress, shot: int, lane: int) -> None:
    """Leaves the lane idle if the shot has nothing to try."""
    attempt = _next_attempt(settings, progress, shot)
    progress.lane_shots[lane] = IDLE if attempt == NONE else shot
    if attempt != NONE:
        progress.endings[shot, attempt] = RUNNING
        _reset_lane(lanes, settings, progress, attempt, lane)


@step
def _hurry_on(lanes: Lanes, settings: Settings, progress: Progress, converged: bool, lane: int) -> None:
    """Follows a hurried attempt that gave no acceptable answer with the next, or else starts the shot again."""
    shot = progress.lane_shots[lane]
    attempt = progress.lane_attempts[lane] + HURRIED_STRIDE * settings.landmark_spacing
    if converged or attempt >= len(settings.alphas):
        progress.paces[shot], attempt = PATIENT, 0
    _reset_lane(lanes, settings, progress, attempt, lane)


@step
def _write_answer(graph: Graph, lanes: Lanes, observables: Observables, batch: Batch, shot: int, lane: int) -> None:
    for byte in range(batch.predictions.shape[1]):
        batch.predictions[shot, byte] = 0
    for node in range(batch.estimates.shape[1]):
        batch.estimates[shot, node] = 0
    for node in range(len(graph.node_ids)):
        side = int64(graph.node_sides[node])
        value = (int64(lanes.decisions[side]) >> lane) & 1
        if graph.node_sides[node + 1] > side + 1:
            value ^= 3 * ((int64(lanes.decisions[side + 1]) >> lane) & 1)
        if value:
            record_value(observables, batch, shot, int64(graph.node_ids[node]), value)
    for node in range(batch.posteriors.shape[1]):
        first = int64(graph.node_sides[node])
        for value in range(1, 4):
            bits = 0.0
            for side in range(graph.node_sides[node + 1] - first):
                if value != (3, 1, 2)[side]:  # the side's entry
                    bits += lanes.evidence[first + side, lane] * lanes.step_sizes[0, lane]
            batch.posteriors[shot, graph.node_ids[node], value] = bits


@step
def _hopeless_lanes(lanes: Lanes, settings: Settings, fresh: int) -> int:
    if not (settings.leaves_cycles or settings.leaves_traps):
        return 0
    trapped = trapped_lanes(lanes.misses, lanes.mismatches, fresh)  # landmarks need its counts in either case
    return trapped if settings.leaves_traps else cycling_lanes(lanes.movements, fresh)


@kernel
def run_ambp(
    graph: Graph,
    lanes: Lanes,
    vicinity: Vicinity,
    observables: Observables,
    settings: Settings,
    batch: Batch,
    priors: np.ndarray,
    progress: Progress,
    sweeps: int,
) -> bool:
    """Does at most `sweeps` sweeps, so that Python gets to see signals. Tells whether the batch is finished."""
    num_alphas, shared_priors = len(settings.alphas), len(lanes.lane_priors) == 0
    if shared_priors and len(lanes.edges) and lanes.initial_messages[0] == 0:
        _store_initial_messages(graph, lanes)
    for _ in range(sweeps):
        blank = fresh = busy = 0
        work_left = True
        for lane in range(LANES):
            if progress.lane_shots[lane] == IDLE:
                if progress.started[0] < len(progress.queue):
                    shot = progress.queue[progress.started[0]]
                    progress.started[0] += 1
                else:
                    shot = _neediest_shot(settings, progress) if work_left else IDLE
                if shot == IDLE:
                    work_left = False
                    continue
                _load_shot(lanes, batch, priors, shot, lane)
                _start_attempt(lanes, settings, progress, shot, lane)
            busy += 1
            blank |= (progress.lane_iterations[lane] < 0) << lane
            fresh |= (progress.lane_iterations[lane] == 0) << lane
        if not busy:
            return True

        check_pass(graph, lanes, settings.serial, blank, fresh if shared_priors else 0)
        missing, moving = node_sweep(graph, lanes, settings.serial, settings.stall_bits)
        hopeless = _hopeless_lanes(lanes, settings, fresh)

        for lane in range(LANES):
            shot, attempt = progress.lane_shots[lane], progress.lane_attempts[lane]
            if shot == IDLE:
                continue
            if attempt > progress.answered_by[shot]:
                progress.lane_shots[lane] = IDLE
                continue
            progress.lane_iterations[lane] += 1
            iterations = progress.lane_iterations[lane]
            converged = not (missing >> lane) & 1
            stalled = iterations > 1 and ((hopeless | ~moving) >> lane) & 1 == 1
            ended = converged or stalled or iterations == settings.max_iterations
            pauses = progress.paces[shot] != PATIENT and iterations == HURRIED_ITERATIONS
            if iterations == 0 or not (ended or pauses):
                continue
            if progress.paces[shot] == UNDECIDED:
                hurries = not converged and events_are_harmless(vicinity, lanes, observables, lane)
                progress.paces[shot] = HURRIED if hurries else PATIENT
            if progress.paces[shot] == HURRIED:
                progress.spent[shot, 0] += iterations
                if converged and estimate_is_harmless(vicinity, graph, lanes, observables, lane):
                    _write_answer(graph, lanes, observables, batch, shot, lane)
                    batch.converged[shot], batch.alphas[shot] = True, settings.alphas[attempt]
                    progress.lane_shots[lane] = IDLE
                else:
                    _hurry_on(lanes, settings, progress, converged, lane)
            elif ended:
                progress.spent[shot, attempt] += iterations
                ending = CONVERGED if converged else FAILED + longest_missed(lanes.misses, lane)
                progress.endings[shot, attempt] = ending
                if converged or (attempt == num_alphas - 1 and not batch.converged[shot]):
                    _write_answer(graph, lanes, observables, batch, shot, lane)
                    batch.converged[shot], batch.alphas[shot] = converged, settings.alphas[attempt]
                    progress.answered_by[shot] = attempt
                _start_attempt(lanes, settings, progress, shot, lane)
    return False
