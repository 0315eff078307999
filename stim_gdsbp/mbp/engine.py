"""Lays a matrix out for the GDS-MBP kernel, and runs MBP or AMBP on it."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.engine import Engine, OwnPriors, in_full, indices, run_in_slices, starts_of
from stim_gdsbp.kernels.ordering import wavefronts
from stim_gdsbp.kernels.vectors import LANES, lane_array
from stim_gdsbp.mbp.alphas import landmark_spacing
from stim_gdsbp.mbp.attempts import IDLE, Progress, Settings, run_ambp
from stim_gdsbp.mbp.cycles import new_movements
from stim_gdsbp.mbp.hurry import PATIENT, UNDECIDED, are_low_enough
from stim_gdsbp.mbp.iteration import MESSAGE_BITS, Graph, Lanes
from stim_gdsbp.mbp.traps import new_misses
from stim_gdsbp.mbp.vicinity import Vicinity, new_vicinity
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of
from stim_gdsbp.model.symptoms import rank_in_group

_SIDE_OF_ENTRY = np.array([0, 1, 2, 0])  # a Z entry sees X; an X entry sees Z; a Y entry sees both
_SQUEEZED_BELOW_BITS = 33
_BLOCK_NODES = 16
_BITS_OF_ZERO = -1e30  # finite, so that differences are numbers


def _lay_out(matrix: GDSMatrix) -> Graph:
    count, total = matrix.num_quaternary, matrix.num_quaternary + matrix.num_binary
    paulis, bits = matrix.paulis.T.tocsr().tocoo(), matrix.bits.T.tocsr().tocoo()
    nodes, checks = np.append(paulis.row, count + bits.row), np.append(paulis.col, bits.col)
    sides = np.append(_SIDE_OF_ENTRY[paulis.data], np.zeros(bits.nnz, np.int64))
    # Nodes that share no check commute. So this order gives the results of the order 0, 1, 2, ..., while the CPU can
    # overlap the work of successive nodes.
    levels = np.zeros(total, np.uint32)
    wavefronts(starts_of(nodes, total), indices(checks), np.zeros(matrix.num_checks, np.uint32), levels)
    side_counts = np.where(np.arange(total) < count, 2, 1)
    side_counts[nodes[sides == 2]] = 3
    order = np.lexsort((side_counts, levels))
    node_sides = np.append(0, np.cumsum(side_counts[order]))
    sides += node_sides[np.argsort(order)[nodes]]
    checks = checks[np.argsort(sides, kind="stable")]
    place_in_level = rank_in_group((3 * levels.astype(np.int64) + side_counts)[order])
    block_nodes = np.flatnonzero(place_in_level % _BLOCK_NODES == 0)
    degrees = np.bincount(sides, minlength=node_sides[-1])
    fewest, most = (extreme.reduceat(degrees, node_sides[block_nodes]) for extreme in (np.minimum, np.maximum))
    return Graph(
        block_nodes=indices(np.append(block_nodes, total)),
        block_degrees=indices(most * (fewest == most)),
        node_sides=indices(node_sides),
        side_edges=starts_of(sides, node_sides[-1]),
        edge_checks=indices(checks),
        check_starts=starts_of(checks, matrix.num_checks),
        check_edges=indices(np.argsort(checks, kind="stable")),
        node_ids=indices(order),
    )


def _within_reach(priors: np.ndarray) -> np.ndarray:
    """Squeezes the tiniest priors, in order, into the range that one message can overturn. Zero stays zero."""
    tiny = (priors < 2.0**-_SQUEEZED_BELOW_BITS) & (priors > 0)
    if not tiny.any():
        return priors
    excess = -np.log2(priors[tiny]) - _SQUEEZED_BELOW_BITS
    room = MESSAGE_BITS - 1 - _SQUEEZED_BELOW_BITS
    priors = priors.copy()
    priors[tiny] = 2.0 ** -(_SQUEEZED_BELOW_BITS + room * excess / (room + excess))
    return priors


class MBPEngine(Engine):
    def __init__(
        self,
        matrix: GDSMatrix,
        priors: np.ndarray,
        *,
        alphas: Sequence[float],
        max_iterations: int,
        serial: bool,
        stall_tolerance: float,
        leave_traps: bool,
        for_predictions: bool,
    ) -> None:
        """`for_predictions` says that an estimate is as good as any other that flips the same observables."""
        super().__init__(matrix)
        self.graph = _lay_out(matrix)
        self._priors = priors
        self._shared_priors = self._in_sweep_order(self._priors)[0]
        shortcuts = serial and stall_tolerance > 0  # they were measured only on the serial schedule
        self._settings = Settings(
            alphas=np.array(alphas, float),
            max_iterations=int(max_iterations),
            serial=serial,
            stall_bits=stall_tolerance / math.log(2),
            leaves_cycles=shortcuts and not leave_traps,
            leaves_traps=shortcuts and leave_traps,
            landmark_spacing=landmark_spacing(np.array(alphas, float)) if shortcuts else 1,
        )
        self._hurries = for_predictions and self._settings.landmark_spacing > 1 and are_low_enough(priors)

    def _in_sweep_order(self, priors: np.ndarray) -> np.ndarray:
        ordered = _within_reach(priors).astype(np.float32).take(self.graph.node_ids, axis=1)
        in_bits = np.diff(self.graph.node_sides) == 3
        with np.errstate(divide="ignore"):
            ordered[:, in_bits] = np.maximum(np.log2(ordered[:, in_bits]), _BITS_OF_ZERO)
        return np.ascontiguousarray(ordered.reshape(len(priors), -1))

    def _new_workspace(self, own_priors: bool) -> tuple[Lanes, Vicinity]:
        graph, checks = self.graph, self.matrix.num_checks
        sides = len(graph.side_edges) - 1
        degrees = np.append(
            np.diff(graph.check_starts), 2 * np.diff(graph.side_edges[graph.node_sides[graph.block_nodes]])
        )
        lane_priors = lane_array(len(self._shared_priors) * own_priors, np.float32)
        lane_priors[:] = 1  # idle lanes run too, and must not divide 0 by 0
        lanes = Lanes(
            edges=lane_array(len(graph.edge_checks), np.float32),
            prefixes=lane_array(checks, np.float32),
            evidence=lane_array(sides, np.float32),
            scratch=lane_array(int(degrees.max(initial=0)), np.float32),
            odds=lane_array(3 * _BLOCK_NODES, np.float32),
            bits=lane_array(3 * _BLOCK_NODES, np.float32),
            step_sizes=lane_array(1, np.float32),
            shared_priors=self._shared_priors,
            lane_priors=lane_priors,
            initial_messages=np.zeros(len(graph.edge_checks), np.float32),
            syndromes=np.zeros(checks, np.uint16),
            mismatches=np.zeros(checks, np.uint16),
            decisions=np.zeros(sides, np.uint16),
            misses=new_misses(checks),
            movements=new_movements(),
        )
        errors = nodes_of(self.matrix).outcomes
        return lanes, new_vicinity(errors if self._hurries else errors[np.arange(0)])

    def run(self, batch: Batch, priors: OwnPriors | None, stop: threading.Event | None) -> None:
        shots, attempts = len(batch.syndromes), len(self._settings.alphas)
        by_shot = np.zeros((0 if priors is None else shots, len(self._shared_priors)), np.float32)
        for rows, piece in in_full(priors, self._priors) if priors else ():
            by_shot[rows] = self._in_sweep_order(piece)
        progress = Progress(
            # The shots with most events go first, so that few lanes are left waiting for a hard one at the end.
            queue=np.argsort(-np.count_nonzero(batch.syndromes, axis=1), kind="stable"),
            started=np.zeros(1, np.int64),
            paces=np.full(shots, UNDECIDED if self._hurries and priors is None else PATIENT, np.uint8),
            lane_shots=np.full(LANES, IDLE, np.int64),
            lane_attempts=np.zeros(LANES, np.int64),
            lane_iterations=np.zeros(LANES, np.int64),
            answered_by=np.full(shots, attempts, np.int64),
            endings=np.zeros((shots, attempts), np.int32),
            spent=np.zeros((shots, attempts), np.int32),
        )
        with self._workspace(priors is not None) as (lanes, vicinity):
            arguments = self.graph, lanes, vicinity, self.observables, self._settings, batch, by_shot, progress
            size = len(lanes.edges) + len(lanes.evidence) + len(lanes.prefixes)
            run_in_slices(lambda sweeps: run_ambp(*arguments, sweeps), size, stop)
        # Attempts made ahead of time, and not needed, do not count.
        batch.iterations[:] = progress.spent.sum(axis=1, where=np.arange(attempts) <= progress.answered_by[:, None])
        batch.confidences[:] = batch.converged / batch.iterations
        if batch.posteriors.size:
            for rows, piece in in_full(priors, self._priors):
                with np.errstate(divide="ignore"):
                    bits = batch.posteriors[rows] + np.log2(_within_reach(piece))
                odds = np.exp2(bits - bits.max(axis=2, keepdims=True))
                batch.posteriors[rows] = odds / odds.sum(axis=2, keepdims=True)
