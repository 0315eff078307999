"""The priors that a decoder works with: shared by all shots, or each shot's own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.decoding.inputs.own_priors import OwnProbabilities
from stim_gdsbp.kernels.engine import Changes, grouped, in_full, indices
from stim_gdsbp.kernels.index_set import new_index_set
from stim_gdsbp.kernels.packed import Packed
from stim_gdsbp.kernels.priors import Causes, Scratch, fill_priors
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of
from stim_gdsbp.model.origin import Origin
from stim_gdsbp.model.symptoms import rank_in_group

_NODES_PER_PIECE = 1 << 14  # so that a piece stays in the cache
_PLAIN: Any = "C", "ALIGNED", "WRITEABLE", "ENSUREARRAY"  # anything else would be compiled for anew


def _causes(origin: Origin, num_checks: int) -> Causes:
    mechanisms, count = origin.mechanism_of_outcome.ravel(), origin.num_mechanisms
    shares = np.bincount(mechanisms)[mechanisms] * np.where(rank_in_group(mechanisms) == 0, 1, -1)
    shares[mechanisms == count] = 1
    merged, outcomes = np.flatnonzero(origin.mechanism_of_instruction >= 0), np.flatnonzero(mechanisms < count)
    heralds, values = np.divmod(origin.heralded_slots, 4)
    herald_of_check = np.zeros(num_checks if len(origin.herald_checks) else 0, np.int64)
    herald_of_check[origin.herald_checks] = np.arange(len(origin.herald_checks))
    node_of_heralded = np.full(len(origin.probabilities) if len(heralds) else 0, -1, np.int64)
    node_of_heralded[origin.heralded_instructions] = origin.herald_nodes[heralds]
    return Causes(
        probabilities=np.array(origin.probabilities, np.float64),
        mechanism_of_instruction=indices(origin.mechanism_of_instruction % (count + 1)),
        instructions_of=grouped(origin.mechanism_of_instruction[merged], merged, count + 1),
        nodes_of=grouped(mechanisms[outcomes], outcomes % max(origin.mechanism_of_outcome.shape[1], 1), count + 1),
        outcome_mechanisms=indices(origin.mechanism_of_outcome.T),
        shares=np.array(shares.reshape(3, -1).T, np.int32, order="C"),
        num_quaternary=origin.num_quaternary,
        herald_bits=np.packbits(np.isin(np.arange(len(herald_of_check)), origin.herald_checks), bitorder="little"),
        herald_of_check=herald_of_check,
        node_of_heralded=node_of_heralded,
        herald_checks=np.array(origin.herald_checks, np.int64),
        herald_nodes=indices(origin.herald_nodes),
        independence=origin.independence.copy(),
        heralds_of=grouped(
            origin.herald_nodes, np.arange(len(origin.herald_nodes)), origin.mechanism_of_outcome.shape[1]
        ),
        heralded_instructions=grouped(heralds, origin.heralded_instructions, len(origin.herald_checks)),
        heralded_values=grouped(heralds, values, len(origin.herald_checks)),
    )


class Priors:
    """Arrays of priors have the shape (shots, nodes, 4), of which a binary node uses the first two."""

    def __init__(self, matrix: GDSMatrix, fixed_rate: float | None) -> None:
        self.shared = np.array(nodes_of(matrix).priors.T[None], order="C")
        self._is_fixed, self._spares = fixed_rate is not None, list[Packed]()
        if (origin := nodes_of(matrix).origin) is not None:
            self._causes = _causes(origin, matrix.num_checks)
            # By the same arithmetic as a shot's own priors, so that equal probabilities give equal answers.
            silent = np.zeros((1, (matrix.num_checks + 7) // 8), np.uint8)
            own = OwnProbabilities(origin.probabilities[None], csr_array((1, len(origin.probabilities))))
            self.shared = self.of_one_shot(silent, own)[None]
        if fixed_rate is not None:
            fixed = np.tile([1 - fixed_rate, fixed_rate, 0, 0], (self.shared.shape[1], 1))
            fixed[: matrix.num_quaternary, 1:] = fixed_rate / 3
            self.shared = np.where(self.shared[:, :, 1:].any(axis=2, keepdims=True), fixed, self.shared)

    def of_one_shot(self, shot: np.ndarray, own: OwnProbabilities | None) -> np.ndarray:
        return next(in_full(lambda: self.changes(shot, own), self.shared))[1][0]

    def _new_scratch(self) -> Packed:
        causes, count = self._causes, self.shared.shape[1]
        return Packed(Scratch(causes, causes.probabilities.copy(), new_index_set(count), np.zeros(4)))

    def changes(self, shots: np.ndarray, own: OwnProbabilities | None) -> Iterator[Changes]:
        """A few shots' at a time, from their heralds and maybe their own probabilities."""
        try:
            scratch = self._spares.pop()
        except IndexError:
            scratch = self._new_scratch()
        shots, first, room = np.require(shots, np.uint8, _PLAIN), 0, self.shared.shape[1] + _NODES_PER_PIECE
        dense, sparse = np.zeros((0, 0)), (np.zeros(len(shots) + 1, np.int64), np.zeros(0, np.int64), np.zeros(0))
        if own is not None:
            dense = dense if own.dense is None else np.require(own.dense, np.float64, _PLAIN)
            sparse = own.changes.indptr.astype(np.int64), own.changes.indices.astype(np.int64), own.changes.data
        background = self.shared[0] if self._is_fixed else np.zeros((0, 4))
        while first < len(shots):
            starts, nodes, priors = np.empty(len(shots) + 1, np.int64), np.empty(room, np.uint32), np.empty((room, 4))
            rows = dense if len(dense) == 1 else dense[first:]
            given = shots[first:], rows, sparse[0][first:], *sparse[1:], background
            count = fill_priors(scratch, *given, starts, nodes, priors)
            yield Changes(first, starts[: count + 1], nodes[: starts[count]], priors[: starts[count]])
            first += count
        self._spares.append(scratch)


def weigh(priors: np.ndarray, estimates: np.ndarray, are_products: bool) -> np.ndarray:
    """ln(P(the likeliest error) / P(the estimate)) for each shot. The priors may have one shot for all.

    If the priors `are_products` of independent errors, a value that needs two very rare ones has underflowed to 0.
    """
    shots, nodes = np.nonzero(estimates != priors.argmax(axis=2))
    own, rows = priors[np.minimum(shots, len(priors) - 1), nodes], np.arange(len(shots))
    with np.errstate(divide="ignore"):
        costs = np.log(own.max(axis=1)) - np.log(own[rows, estimates[shots, nodes]])
    if are_products and len(zeros := np.flatnonzero(np.isinf(costs))):
        _, rare, other, likeliest = np.sort(own[zeros], axis=1).T
        with np.errstate(divide="ignore", under="ignore"):
            both = 2 * np.log(likeliest) - np.log(rare) - np.log(other)
            costs[zeros] = np.where(rare * other == 0, both, np.inf)
    return np.bincount(shots, costs, len(estimates)).astype(float)
