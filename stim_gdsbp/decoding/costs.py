"""Turns the priors of nodes into the ensemble's costs of mechanisms."""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.contest import COST_UNIT
from stim_gdsbp.kernels.ensemble import IMPOSSIBLE_COST, Costs
from stim_gdsbp.model.matrix import GDSMatrix
from stim_gdsbp.model.symptoms import rank_in_group

_SQUEEZED_ABOVE = 30.0  # nats; rarer errors keep their order, but stay below twice this


class Prices(NamedTuple):
    """Costs are relative to the likeliest error of all, the *baseline*, so that none is negative."""

    costs: Costs
    baseline: np.ndarray | None  # the value of each node, (shots, nodes); None if all are 0
    hidden: np.ndarray  # by shot: the least cost, in nats, of flipping an observable unseen with one error


class Pricer:
    def __init__(self, matrix: GDSMatrix, mechanism_of_outcome: np.ndarray) -> None:
        self._nodes, self._values = matrix._node_and_value
        self._unseen = np.flatnonzero((mechanism_of_outcome < 0) & (np.diff(matrix._outcomes.observables.indptr) > 0))
        seen = np.flatnonzero(mechanism_of_outcome >= 0)
        seen = seen[np.argsort(mechanism_of_outcome[seen], kind="stable")]
        ranks = rank_in_group(mechanism_of_outcome[seen])
        self._firsts = seen[ranks == 0]
        copies = (seen[ranks == rank] for rank in range(1, ranks.max(initial=0) + 1))
        self._copies = [(outcomes, mechanism_of_outcome[outcomes]) for outcomes in copies]
        self._stand_ins = (4 * self._nodes + self._values).astype(np.uint32)

    def price(self, priors: np.ndarray) -> Prices:
        """From priors of shape (4, nodes, shots)."""
        baseline = None
        if priors[0].min(initial=1) < 0.5 and (likeliest := priors.argmax(axis=0)).any():
            priors = np.take_along_axis(priors, likeliest ^ np.arange(4)[:, None, None], axis=0)
            baseline = likeliest.T.astype(np.uint8)

        def odds_of(outcomes: np.ndarray) -> np.ndarray:
            return priors[self._values[outcomes], self._nodes[outcomes]] / priors[0, self._nodes[outcomes]]

        odds, stand_ins = odds_of(self._firsts), self._stand_ins[self._firsts, None]
        if self._copies:
            stand_ins, largest = np.repeat(stand_ins, odds.shape[1], axis=1), odds.copy()
            for outcomes, mechanisms in self._copies:
                old, new = odds[mechanisms], odds_of(outcomes)
                odds[mechanisms] = (old + new) / (1 + old * new)
                is_likelier = new > largest[mechanisms]
                stand_ins[mechanisms] = np.where(is_likelier, self._stand_ins[outcomes, None], stand_ins[mechanisms])
                largest[mechanisms] = np.maximum(largest[mechanisms], new)
        with np.errstate(divide="ignore"):
            nats, hidden = -np.log(odds), -np.log(odds_of(self._unseen).max(axis=0, initial=0))
        if (rare := nats > _SQUEEZED_ABOVE).any():
            squeezed = _SQUEEZED_ABOVE * (2 - _SQUEEZED_ABOVE / nats[rare])
            nats[rare] = np.where(np.isinf(nats[rare]), IMPOSSIBLE_COST / COST_UNIT, squeezed)
        values = (nats * COST_UNIT + 0.5).astype(np.int32)
        return Prices(Costs(np.array(values.T, order="C"), np.array(stand_ins.T, order="C")), baseline, hidden)
