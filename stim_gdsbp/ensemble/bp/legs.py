"""Runs a differently perturbed leg on each lane. The draws depend on the seed, the step and the lane, not the batch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.bp.min_sum import MEMORY_WIDTH, NOISE, SALT, Lanes, iterate, new_lanes
from stim_gdsbp.ensemble.bp.region import Region, empty, extend, new_region
from stim_gdsbp.ensemble.bp.tally import ALL_LANES, Tally, count_up, new_tally
from stim_gdsbp.ensemble.problem.graph import NONE, WEIGHT_UNIT, Graph
from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.vectors import LANES


class LegSettings(NamedTuple):
    iterations: int = 8  # in a leg
    enough_lanes: int = 2  # legs end early once so many have satisfied the syndrome
    shrink: float = 0.17  # the fraction that min-sum takes off each message
    memory_centre: float = 0.1  # the mean strength with which a column's prior is pulled to its last posterior
    # Each leg draws a *boldness* from 0 to 1. Bold legs find rivals, and timid ones converge on large shots.
    noise: float = 6.0  # nats; the width of the uniform noise on costs, in the boldest leg
    memory_width: float = 0.8  # that of the range from which each column draws its strength, in the boldest leg
    least_memory_width: float = 0.25  # and in the most timid
    leak: float = 10.0  # nats; the largest message from a check that is not hot


@dataclass
class Legs:
    settings: LegSettings
    region: Region
    lanes: Lanes
    tally: Tally
    is_fired: np.ndarray  # by check, and false between steps
    seed: int
    lightest: int = 0  # no column weighs less
    steps: int = 0
    iterations: int = 0  # of each lane, in all steps
    fresh: int = 0  # a bit for each lane that is to forget its messages


def new_legs(graph: Graph, settings: LegSettings, seed: int) -> Legs:
    lanes = new_lanes(graph)
    lanes.shrink, lanes.leak = int(65536 * settings.shrink), min(int(WEIGHT_UNIT * settings.leak), lanes.leak)
    lanes.memory_centre = int(32768 * settings.memory_centre)
    return Legs(settings, new_region(graph), lanes, new_tally(graph), np.zeros(graph.num_checks, bool), seed)


@inline
def _mix(value: int) -> int:
    mixed = uint64(value) * uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    return int64((mixed ^ (mixed >> uint64(29))) >> uint64(1))


@inline
def draw_for(legs: Legs, lane: int) -> int:
    """63 random bits for a lane of the latest step."""
    return _mix(_mix(legs.seed) ^ ((legs.steps - 1) * LANES + lane + 1))


@inline
def forget(graph: Graph, legs: Legs) -> None:
    """Empties the region, for another search."""
    empty(graph, legs.region)
    legs.lanes.known_checks = legs.lanes.known_columns = legs.lanes.known_links = 0
    legs.steps = legs.iterations = legs.fresh = 0


@step
def _run(graph: Graph, legs: Legs, defects: np.ndarray, is_narrow: bool) -> None:
    settings, region, lanes = legs.settings, legs.region, legs.lanes
    extend(graph, region, is_narrow, legs.lightest)
    legs.steps, total = legs.steps + 1, 0
    for column in range(uint64(region.num_columns)):
        total += region.costs[column]
    # Noise of more than twice the mean cost would drown the costs.
    noise = min(int(WEIGHT_UNIT * settings.noise), 2 * total // max(region.num_columns, 1))
    for lane in range(LANES):
        draw = draw_for(legs, lane)
        boldness = ((draw >> 30) & 255) / 255
        width = settings.least_memory_width + boldness * (settings.memory_width - settings.least_memory_width)
        lanes.knobs[SALT, lane] = (draw & 0x7FFF) | 1
        lanes.knobs[NOISE, lane], lanes.knobs[MEMORY_WIDTH, lane] = int(noise * boldness), int(32767 * width)
    for check in defects:
        legs.is_fired[check] = True
    directions = draw_for(legs, 0) >> 24
    legs.iterations += iterate(
        region, lanes, legs.is_fired, settings.iterations, settings.enough_lanes, legs.fresh, directions
    )
    for check in defects:
        legs.is_fired[check] = False
    count_up(graph, region, lanes, legs.tally, defects)
    legs.fresh = 0
    for lane in range(LANES):
        if not legs.tally.defect_counts[lane]:
            legs.fresh |= 1 << lane  # it would only repeat itself


@inline
def _is_plain(graph: Graph, legs: Legs, most_cancelled: int) -> bool:
    """Whether a lane has converged, with at most so many cold checks on which its watched columns cancel."""
    tally = legs.tally
    for lane in range(LANES):
        if not tally.defect_counts[lane]:
            flips = 0
            for column in tally.columns[lane, : tally.column_counts[lane]]:
                for check in graph.columns.checks_of[column]:
                    flips += graph.is_watched[column] & (legs.region.heat[check] == 0)
            if flips <= 2 * most_cancelled:
                return True
    return False


@inline
def run_legs(graph: Graph, legs: Legs, defects: np.ndarray, most_cancelled: int) -> None:
    """Takes a step on the checks that have been warmed so far, and fills in the tally.

    Unless `most_cancelled` is NONE, a narrow region is tried first. That leaves out errors whose flips mostly cancel.
    But if it thereby misses half a logical operator, it finds the other half, in which flips cancel as well.
    """
    is_narrow = most_cancelled != NONE
    _run(graph, legs, defects, is_narrow)
    if is_narrow and not _is_plain(graph, legs, most_cancelled):
        legs.steps, legs.fresh, is_narrow = legs.steps - 1, ALL_LANES, False
        _run(graph, legs, defects, is_narrow)
