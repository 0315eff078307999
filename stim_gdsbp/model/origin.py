"""The link between a matrix's nodes and the error instructions that they came from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stim_gdsbp.model.rates import merged_rate, pauli_prior, shared_rate
from stim_gdsbp.model.symptoms import rank_in_group

# Four errors of one rate are how Stim writes HERALDED_ERASE. We still allow two of them together, but expect it less.
_DOUBT_OF_AN_ERASURE = 0.1
# A herald has a slot for each value that its errors can give its node. A *way* is a set of slots, as four bits.
SLOTS_OF_WAY = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(bool)
VALUE_OF_WAY = np.bitwise_xor.reduce(SLOTS_OF_WAY * np.arange(4), axis=1)


class Erasures(NamedTuple):
    """Heralds, at most one for each node and shot, with the node's prior before and the probability of each way."""

    heralds: np.ndarray
    shots: np.ndarray
    before: np.ndarray
    ways: np.ndarray


def layers(groups: np.ndarray) -> list[np.ndarray]:
    """Splits the items into sets that hold at most one of each group, so that each set is one array operation."""
    rank = rank_in_group(groups)
    return np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])


@dataclass(frozen=True)
class Origin:
    """Instructions with equal symptoms are merged into mechanisms, and mechanisms are the outcomes of nodes.

    Arrays of priors have the shape (4, nodes, shots): the probability of each value, of which a binary node uses two.
    """

    probabilities: np.ndarray  # by instruction
    mechanism_of_instruction: np.ndarray  # -1 if it flips nothing or is heralded
    mechanism_of_outcome: np.ndarray  # (3, nodes) for X, Y, Z; `num_mechanisms` where there is none
    num_mechanisms: int
    num_quaternary: int
    herald_checks: np.ndarray
    herald_nodes: np.ndarray
    heralded_instructions: np.ndarray
    heralded_slots: np.ndarray  # 4 * herald + the value that the instruction gives the herald's node
    known_heralds: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # their errors are exclusive

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A release that did not say which heralds were known may have guessed any of them."""
        vars(self).update({"known_heralds": np.zeros(0, np.int64), **state})

    @cached_property
    def independence(self) -> np.ndarray:
        """By herald: the share that is kept of the chance that two of its errors happen together."""
        rates = self.slot_rates(self.probabilities[:, None])[:, :, 0]
        shares = np.where((rates == rates[0]).all(axis=0), _DOUBT_OF_AN_ERASURE, 1.0)
        shares[self.known_heralds] = 0
        return shares

    @cached_property
    def _merge_layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        merged = np.flatnonzero(self.mechanism_of_instruction >= 0)
        merged = merged[np.argsort(self.mechanism_of_instruction[merged], kind="stable")]
        targets = self.mechanism_of_instruction[merged]
        return [(merged[layer], targets[layer]) for layer in layers(targets)]

    @cached_property
    def _shared_outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        flat = self.mechanism_of_outcome.ravel()
        parts = np.bincount(flat)[flat]
        shared = np.flatnonzero((parts > 1) & (flat < self.num_mechanisms))
        return shared, parts[shared, None], rank_in_group(flat[shared])[:, None] == 0

    @cached_property
    def _herald_layers(self) -> list[np.ndarray]:
        return layers(self.herald_nodes)

    def outcome_rates(self, probabilities: np.ndarray) -> np.ndarray:
        """Independent rates (3, nodes, shots), from the instructions' (instructions, shots)."""
        merged = np.zeros((self.num_mechanisms + 1, probabilities.shape[1]))
        (firsts, _), *later = self._merge_layers
        merged[:-1] = probabilities[firsts]
        for instructions, mechanisms in later:
            merged[mechanisms] = merged_rate(merged[mechanisms], probabilities[instructions])
        rates = merged[self.mechanism_of_outcome.ravel()]
        shared, parts, is_first = self._shared_outcomes
        with np.errstate(divide="ignore"):
            rates[shared] = shared_rate(rates[shared], parts, is_first)
        return rates.reshape(*self.mechanism_of_outcome.shape, probabilities.shape[1])

    def quiet_priors(self) -> np.ndarray:
        """The model's priors (4, nodes) while no herald has fired."""
        own, silent = self.probabilities[:, None], np.zeros((len(self.herald_checks), 1), bool)
        return self.after_heralds(self.node_priors(own), self.slot_rates(own), silent, ~silent)[0][:, :, 0]

    def node_priors(self, probabilities: np.ndarray) -> np.ndarray:
        """The priors from the errors that flip no herald."""
        rates = self.outcome_rates(probabilities)
        count = self.num_quaternary
        priors = np.zeros((4, *rates.shape[1:]))
        priors[:, :count] = pauli_prior(*rates[:, :count])
        priors[0, count:], priors[1, count:] = 1 - rates[0, count:], rates[0, count:]
        return priors

    def slot_rates(self, probabilities: np.ndarray) -> np.ndarray:
        """The rate of each herald's errors, as (4, heralds, shots)."""
        table: np.ndarray = np.zeros((4 * len(self.herald_checks), probabilities.shape[1]))
        np.add.at(table, self.heralded_slots, probabilities[self.heralded_instructions])
        return np.minimum(table, 1).reshape(-1, 4, probabilities.shape[1]).swapaxes(0, 1)

    def after_heralds(
        self, priors: np.ndarray, slot_rates: np.ndarray, fired: np.ndarray, is_wanted: np.ndarray
    ) -> tuple[np.ndarray, list[Erasures]]:
        """The priors given which of the wanted heralds fired (heralds, shots), and the steps taken.

        The first two may have one shot for all.
        """
        priors = np.array(np.broadcast_to(priors, (*priors.shape[:2], fired.shape[1])))
        slot_rates = np.broadcast_to(slot_rates, (4, *fired.shape))
        steps = []
        for layer in self._herald_layers:
            heralds, shots = np.nonzero(is_wanted[layer] & (fired[layer] | (self.independence[layer, None] > 0)))
            heralds = layer[heralds]
            nodes = self.herald_nodes[heralds]
            ways = _ways(slot_rates[:, heralds, shots], self.independence[heralds], fired[heralds, shots])
            steps.append(step := Erasures(heralds, shots, priors[:, nodes, shots], ways))
            added = (ways[np.equal(VALUE_OF_WAY, value)].sum(axis=0) for value in range(4))
            priors[:, nodes, shots] = sum(step.before[np.arange(4) ^ value] * own for value, own in enumerate(added))
        return priors, steps


def _ways(rates: np.ndarray, independence: np.ndarray, fired: np.ndarray) -> np.ndarray:
    """The probability of each way (16, heralds), given each herald's bit. An impossible bit changes nothing."""
    sizes, ways = SLOTS_OF_WAY.sum(axis=1)[:, None], np.ones((16, len(fired)))
    for is_taken, rate in zip(SLOTS_OF_WAY.T, rates):
        ways *= np.where(is_taken[:, None], rate, 1 - rate * independence)
    ways *= (sizes % 2 == fired) * independence ** (sizes // 2)
    ways[fired.astype(np.int64), np.arange(len(fired))] += ways.sum(axis=0) == 0
    return ways / ways.sum(axis=0)
