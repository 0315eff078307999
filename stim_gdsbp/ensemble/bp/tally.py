"""Reads the lanes' hard decisions out as lists of the graph's columns and defects."""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.bp.min_sum import Lanes
from stim_gdsbp.ensemble.bp.region import Region
from stim_gdsbp.ensemble.problem.graph import Graph, new_indices, new_integers
from stim_gdsbp.kernels.jit import inline, int64, step
from stim_gdsbp.kernels.vectors import LANES, lowest_bit

ALL_LANES = (1 << LANES) - 1


class Tally(NamedTuple):
    """Each array but the last has one row per lane."""

    columns: np.ndarray  # those that are on
    column_counts: np.ndarray
    defects: np.ndarray
    defect_counts: np.ndarray
    fingerprints: np.ndarray  # equal for lanes that decided alike
    mismatches: np.ndarray  # by check of the region, a bit for each lane


def new_tally(graph: Graph) -> Tally:
    return Tally(
        columns=new_indices(LANES, graph.num_columns),
        column_counts=new_indices(LANES),
        defects=new_indices(LANES, graph.num_checks),
        defect_counts=new_indices(LANES),
        fingerprints=new_integers(LANES),
        mismatches=np.zeros(graph.num_checks, np.uint16),
    )


@inline
def _deal(lists: np.ndarray, counts: np.ndarray, lanes: int, item: int) -> None:
    while lanes:
        lane = lowest_bit(lanes)
        lists[lane, counts[lane]] = item
        counts[lane] += 1
        lanes &= lanes - 1


@step
def count_up(graph: Graph, region: Region, lanes: Lanes, tally: Tally, fired: np.ndarray) -> None:
    for lane in range(LANES):
        tally.column_counts[lane] = tally.defect_counts[lane] = tally.fingerprints[lane] = 0
    for check in range(region.num_checks):
        tally.mismatches[check] = 0
    for check in fired:
        if region.check_places[check]:
            tally.mismatches[region.check_places[check] - 1] = ALL_LANES
        else:
            _deal(tally.defects, tally.defect_counts, ALL_LANES, check)
    for column in range(region.num_columns):
        on = int64(lanes.decisions[column])
        if on:
            _deal(tally.columns, tally.column_counts, on, region.columns[column])
            for edge in range(region.column_starts[column], region.column_starts[column + 1]):
                tally.mismatches[region.edge_checks[edge]] ^= on
    for check in range(region.num_checks):
        _deal(tally.defects, tally.defect_counts, tally.mismatches[check], region.checks[check])
    for lane in range(LANES):
        for k in range(tally.column_counts[lane]):
            tally.fingerprints[lane] ^= graph.salts[tally.columns[lane, k]]


@inline
def next_lanes(tally: Tally, waiting: int) -> tuple[int, int, int]:
    """A waiting lane with fewest defects, a bit for it and each that converged to the same, and their number."""
    lane, alike, count = lowest_bit(waiting), 0, 0
    for other in range(lane, LANES):
        if (waiting >> other) & 1 and tally.defect_counts[other] <= tally.defect_counts[lane]:
            lane = other
    for other in range(LANES):
        if other == lane or (not tally.defect_counts[lane] and tally.fingerprints[other] == tally.fingerprints[lane]):
            alike, count = alike | 1 << other, count + 1
    return lane, alike, count
