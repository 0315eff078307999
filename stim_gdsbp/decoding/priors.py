"""The priors that a decoder works with: shared by all shots, or each shot's own."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stim_gdsbp.kernels.engine import indices, starts_of
from stim_gdsbp.kernels.priors import Wiring, fill_priors
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of
from stim_gdsbp.model.origin import Origin
from stim_gdsbp.model.symptoms import rank_in_group

_NODES_PER_PIECE = 1 << 15  # so that a piece stays in the cache
_PLAIN: Any = "C", "ALIGNED", "WRITEABLE", "ENSUREARRAY"  # anything else would be compiled for anew
_NO_BACKGROUND = np.zeros((0, 4))


def _wire(origin: Origin) -> Wiring:
    mechanisms = origin.mechanism_of_outcome.ravel()
    shares = np.bincount(mechanisms)[mechanisms] * np.where(rank_in_group(mechanisms) == 0, 1, -1)
    shares[mechanisms == origin.num_mechanisms] = 1
    heralds, values = np.divmod(origin.heralded_slots, 4)
    order = np.argsort(heralds, kind="stable")
    return Wiring(
        mechanism_of_instruction=indices(origin.mechanism_of_instruction % (origin.num_mechanisms + 1)),
        outcome_mechanisms=indices(origin.mechanism_of_outcome.T),
        shares=np.array(shares.reshape(3, -1).T, np.int32, order="C"),
        num_quaternary=origin.num_quaternary,
        herald_checks=indices(origin.herald_checks),
        herald_nodes=indices(origin.herald_nodes),
        herald_starts=starts_of(heralds, len(origin.herald_checks)),
        heralded_instructions=indices(origin.heralded_instructions[order]),
        heralded_values=indices(values[order]),
    )


class Priors:
    """Arrays of priors have the shape (shots, nodes, 4), of which a binary node uses the first two."""

    def __init__(self, matrix: GDSMatrix, fixed_rate: float | None) -> None:
        self.shared = np.array(nodes_of(matrix).priors.T[None], order="C")
        if (origin := nodes_of(matrix).origin) is not None:
            self._wiring, self._num_mechanisms = _wire(origin), origin.num_mechanisms
            self._probabilities = origin.probabilities[None]
            # By the same arithmetic as a shot's own priors, so that equal probabilities give equal answers.
            silent = np.zeros((1, (matrix.num_checks + 7) // 8), np.uint8)
            self.shared = next(self.pieces(silent, self._probabilities))[1]
        if fixed_rate is not None:
            fixed = np.tile([1 - fixed_rate, fixed_rate, 0, 0], (self.shared.shape[1], 1))
            fixed[: matrix.num_quaternary, 1:] = fixed_rate / 3
            self.shared = np.where(self.shared[:, :, 1:].any(axis=2, keepdims=True), fixed, self.shared)

    def pieces(self, shots: np.ndarray, probabilities: np.ndarray | None) -> Iterator[tuple[slice, np.ndarray]]:
        """A few shots' priors at a time, given their heralds and maybe their own probabilities."""
        nodes, merged = self.shared.shape[1], np.empty(self._num_mechanisms + 1)
        background = self.shared[0] if probabilities is None else _NO_BACKGROUND
        size = 1 + _NODES_PER_PIECE // (nodes + 1)
        for start in range(0, len(shots), size):
            rows = slice(start, start + size)
            own = np.require(self._probabilities if probabilities is None else probabilities[rows], np.float64, _PLAIN)
            priors = np.empty((len(shots[rows]), nodes, 4))
            fill_priors(self._wiring, own, background, np.require(shots[rows], np.uint8, _PLAIN), merged, priors)
            yield rows, priors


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
