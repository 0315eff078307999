"""The link between a matrix's nodes and the error instructions that they came from: priors one way, errors back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stim_gdsbp.model.symptoms import rank_in_group

_VALUES = np.arange(4)


def _layers(groups: np.ndarray) -> list[np.ndarray]:
    """Splits the items into sets that hold at most one of each group, so that each set is one array operation."""
    rank = rank_in_group(groups)
    return np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])


def _share(probabilities: np.ndarray, parts: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """The rate of each of `parts` independent copies whose XOR has the given rate."""
    with np.errstate(divide="ignore"):
        rates = -np.expm1(np.log1p(-2 * np.minimum(probabilities, 1 - probabilities)) / parts) / 2
    return np.where(is_first & (probabilities > 0.5), 1 - rates, rates)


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

    @cached_property
    def _merge_layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        merged = np.flatnonzero(self.mechanism_of_instruction >= 0)
        merged = merged[np.argsort(self.mechanism_of_instruction[merged], kind="stable")]
        targets = self.mechanism_of_instruction[merged]
        return [(merged[layer], targets[layer]) for layer in _layers(targets)]

    @cached_property
    def _shared_outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        flat = self.mechanism_of_outcome.ravel()
        parts = np.bincount(flat)[flat]
        shared = np.flatnonzero((parts > 1) & (flat < self.num_mechanisms))
        return shared, parts[shared, None], rank_in_group(flat[shared])[:, None] == 0

    @cached_property
    def _herald_layers(self) -> list[np.ndarray]:
        return _layers(self.herald_nodes)

    def outcome_rates(self, probabilities: np.ndarray) -> np.ndarray:
        """Independent rates (3, nodes, shots), from the instructions' (instructions, shots)."""
        merged = np.zeros((self.num_mechanisms + 1, probabilities.shape[1]))
        (firsts, _), *later = self._merge_layers
        merged[:-1] = probabilities[firsts]
        for instructions, mechanisms in later:
            old, new = merged[mechanisms], probabilities[instructions]
            merged[mechanisms] = old * (1 - new) + new * (1 - old)
        rates = merged[self.mechanism_of_outcome.ravel()]
        shared, parts, is_first = self._shared_outcomes
        rates[shared] = _share(rates[shared], parts, is_first)
        return rates.reshape(*self.mechanism_of_outcome.shape, probabilities.shape[1])

    def node_priors(self, probabilities: np.ndarray) -> np.ndarray:
        """The priors while no herald has fired."""
        rates = self.outcome_rates(probabilities)
        count = self.num_quaternary
        priors = np.zeros((4, *rates.shape[1:]))
        x, y, z = rates[:, :count]
        neither, both, x_only, z_only = (1 - x) * (1 - z), x * z, x * (1 - z), z * (1 - x)
        no_y = 1 - y
        for value, (without_y, with_y) in enumerate([(neither, both), (x_only, z_only), (both, neither), (z_only, x_only)]):
            priors[value, :count] = without_y * no_y + with_y * y
        priors[0, count:], priors[1, count:] = 1 - rates[0, count:], rates[0, count:]
        return priors

    def _herald_priors(self, probabilities: np.ndarray) -> np.ndarray:
        """What each herald does to its node if it fires, as (4, heralds, shots)."""
        table = np.zeros((4 * len(self.herald_checks), probabilities.shape[1]))
        np.add.at(table, self.heralded_slots, probabilities[self.heralded_instructions])
        table = table.reshape(-1, 4, probabilities.shape[1]).swapaxes(0, 1)
        table[0] += table.sum(axis=0) == 0
        return table / table.sum(axis=0)

    def after_heralds(self, priors: np.ndarray, fired: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """The priors given which heralds fired (heralds, shots). The other arrays may hold one shot for all."""
        priors = np.array(np.broadcast_to(priors, (*priors.shape[:2], fired.shape[1])))
        erased = self._herald_priors(probabilities)
        erased = np.broadcast_to(erased, (4, *fired.shape))
        for layer in self._herald_layers:
            heralds, shots = np.nonzero(fired[layer])
            heralds = layer[heralds]
            before, added = priors[:, self.herald_nodes[heralds], shots], erased[:, heralds, shots]
            priors[:, self.herald_nodes[heralds], shots] = sum(before[_VALUES ^ v] * added[v] for v in range(4))
        return priors

    def explain(self, estimate: np.ndarray, fired: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """The likeliest instructions that give one shot's estimate and heralds."""
        estimate, happened = estimate.copy(), probabilities > 0.5
        happened[self.heralded_instructions] = False
        if fired.any():
            self._explain_heralds(estimate, fired, probabilities, happened)
        nodes = np.flatnonzero(estimate)
        wanted = self._mechanisms_for(nodes, estimate[nodes], probabilities)
        # Starting from the instructions that are likelier than not, a wrong parity is mended by the least certain.
        groups = self.mechanism_of_instruction
        wrong = np.bincount(np.append(wanted, groups[happened & (groups >= 0)]), minlength=self.num_mechanisms + 1) % 2
        options = np.flatnonzero(wrong[groups] & (groups >= 0))
        options = options[np.argsort(-np.minimum(probabilities, 1 - probabilities)[options], kind="stable")]
        happened[options[rank_in_group(groups[options]) == 0]] ^= True
        return np.flatnonzero(happened)

    def _mechanisms_for(self, nodes: np.ndarray, values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """A Pauli comes from its own mechanism, or from the other two together if that is likelier."""
        rates = self.outcome_rates(probabilities[:, None])[:, nodes, 0]
        own = np.arange(3)[:, None] == values - 1
        alone, together = (np.where(mask, rates, 1 - rates).prod(axis=0) for mask in (own, ~own))
        return self.mechanism_of_outcome[:, nodes][own ^ ((together > alone) & (nodes < self.num_quaternary))]

    def _explain_heralds(
        self, estimate: np.ndarray, fired: np.ndarray, probabilities: np.ndarray, happened: np.ndarray
    ) -> None:
        """Picks an instruction for each fired herald, and leaves in the estimate what they do not account for."""
        background = self.node_priors(probabilities[:, None])[:, :, 0]
        ways_by_node: dict[int, dict[int, tuple[float, list[int]]]] = {}
        for herald in np.flatnonzero(fired):
            node, extended = self.herald_nodes[herald], dict[int, tuple[float, list[int]]]()
            mine = self.heralded_slots // 4 == herald
            for total, (odds, chosen) in ways_by_node.get(node, {0: (1.0, [])}).items():
                for instruction, slot in zip(self.heralded_instructions[mine], self.heralded_slots[mine]):
                    way = odds * probabilities[instruction], [*chosen, instruction]
                    extended[total ^ slot % 4] = max(way, extended.get(total ^ slot % 4, way))
            ways_by_node[node] = extended
        for node, ways in ways_by_node.items():
            _, _, total = max((odds * background[estimate[node] ^ t, node], t == estimate[node], t) for t, (odds, _) in ways.items())
            happened[ways[total][1]] = True
            estimate[node] ^= total
