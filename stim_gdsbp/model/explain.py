"""Maps estimates back to the error instructions of the user's model."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.model.origin import SLOTS_OF_WAY, VALUE_OF_WAY, Origin, layers
from stim_gdsbp.model.symptoms import mod2


def _likeliest(instructions: np.ndarray, groups: np.ndarray, count: int, scores: np.ndarray) -> np.ndarray:
    """For each group and shot, its instruction of highest score, or -1 if it has none."""
    best, chosen = np.full((count, scores.shape[1]), -1.0), np.full((count, scores.shape[1]), -1)
    for layer in layers(groups):
        members, places = instructions[layer], groups[layer]
        chosen[places] = np.where(scores[members] > best[places], members[:, None], chosen[places])
        best[places] = np.maximum(best[places], scores[members])
    return chosen


class Explainer:
    """For probabilities of shape (instructions, shots), or (instructions, 1) if all shots share them."""

    def __init__(self, origin: Origin, probabilities: np.ndarray, preferences: np.ndarray | None = None) -> None:
        self._origin, self._shared = origin, probabilities.shape[1] == 1
        merged = np.flatnonzero(origin.mechanism_of_instruction >= 0)
        mechanisms = origin.mechanism_of_instruction[merged]
        # A mechanism's parity is changed through its least certain instruction.
        doubts = np.minimum(probabilities, 1 - probabilities) * (1 if preferences is None else preferences[:, None])
        self._switches = _likeliest(merged, mechanisms, origin.num_mechanisms + 1, doubts)
        # With no node in error, the instructions that are likelier than not still happened, in pairs.
        likely = probabilities > 0.5
        likely[origin.heralded_instructions] = False
        instructions, shots = np.nonzero(likely)
        undo = self._switches[origin.mechanism_of_instruction[instructions], shots]
        self._baseline = np.tile(shots, 2), np.append(instructions, undo)
        self._rates = origin.outcome_rates(probabilities)
        self._has_all_three = (self._rates.prod(axis=0) > (1 - self._rates).prod(axis=0)).T
        if len(origin.herald_checks):
            self._background, self._slot_rates = origin.node_priors(probabilities), origin.slot_rates(probabilities)
            slots = 4 * len(origin.herald_checks)
            self._heralded = _likeliest(origin.heralded_instructions, origin.heralded_slots, slots, probabilities)

    def _column(self, shots: np.ndarray) -> np.ndarray:
        return shots * (not self._shared)

    def explain(self, estimates: np.ndarray, fired: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sorted pairs of a shot and an instruction, from estimates (shots, nodes) and heralds (heralds, shots)."""
        shots, instructions = self._baseline
        if self._shared:
            shots, instructions = (
                np.repeat(np.arange(len(estimates), dtype=np.int64), len(shots)),
                np.tile(instructions, len(estimates)),
            )
        found = [(shots, instructions)]
        if len(self._origin.herald_checks):
            estimates = estimates.copy()
            found += self._take_out_erasures(estimates, fired.astype(bool))
            found.append(self._unheralded(estimates))
        found.append(self._ordinary(estimates))
        shots, instructions = map(np.concatenate, zip(*found))
        width = max(len(self._origin.probabilities), 1)
        pairs, counts = np.unique((shots * width + instructions)[instructions >= 0], return_counts=True)
        return np.divmod(pairs[counts % 2 == 1], width)

    def by_outcome(self) -> csr_array:
        """With shared probabilities and no heralds, `explain` as a table, with a column for each instruction.

        Row 0 explains the estimate that is all zeros. Row 3 * node + value has what changes if the node has that value.
        """
        count = self._has_all_three.shape[1]
        nodes, values = np.divmod(np.arange(4 * count, dtype=np.int64), 4)
        places, instructions = self._of_values(0 * nodes, nodes, values)
        rows = np.where(values > 0, 3 * nodes + values, 0)[places]
        undone = np.flatnonzero(rows == 0)
        undone_rows = 3 * nodes[places[undone]] + np.arange(1, 4)[:, None]
        rows = np.concatenate([rows, undone_rows.ravel(), 0 * self._baseline[1]])
        instructions = np.concatenate([instructions, np.tile(instructions[undone], 3), self._baseline[1]])
        shape = 3 * count + 1, len(self._origin.probabilities)
        return mod2(rows[instructions >= 0], instructions[instructions >= 0], shape)

    def _ordinary(self, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        has_errors = (estimates != 0) | self._has_all_three
        shots, nodes = np.divmod(np.flatnonzero(has_errors), estimates.shape[1])  # many times np.nonzero's speed
        places, instructions = self._of_values(shots, nodes, estimates[shots, nodes])
        return shots[places], instructions

    def _of_values(self, shots: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a place in the arguments and an instruction.

        A Pauli comes from its own mechanism, or from the other two together if that is likelier. In the same way, I can
        come from all three.
        """
        rates = self._rates[:, nodes, self._column(shots)]
        own = np.arange(1, 4)[:, None] == values
        alone, together = (np.where(mask, rates, 1 - rates).prod(axis=0) for mask in (own, ~own))
        outcomes, places = np.nonzero(own ^ (together > alone))
        mechanisms = self._origin.mechanism_of_outcome[outcomes, nodes[places]]
        return places, self._switches[mechanisms, self._column(shots[places])]

    def _unheralded(self, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values left on nodes that only heralded instructions reach, as in an impossible shot.

        Those instructions are the only ones that flip the right observables. A value that has none is the other two.
        """
        places, by_value = self._erased_only
        shots, found = np.nonzero(estimates[:, places])
        options = by_value[found]
        own = np.arange(1, 4) == estimates[shots, places[found]][:, None]
        rows, values = np.nonzero(own ^ (options[own] < 0)[:, None])
        return shots[rows], options[rows, values]

    @cached_property
    def _erased_only(self) -> tuple[np.ndarray, np.ndarray]:
        """Those nodes, and for each an instruction that gives X, Y and Z, or -1."""
        origin = self._origin
        by_value = np.full((origin.mechanism_of_outcome.shape[1], 4), -1, np.int64)
        heralds, values = np.divmod(origin.heralded_slots, 4)
        by_value[origin.herald_nodes[heralds], values] = origin.heralded_instructions
        places = np.flatnonzero((origin.mechanism_of_outcome == origin.num_mechanisms).all(axis=0))
        return places, by_value[places, 1:]

    def _take_out_erasures(self, estimates: np.ndarray, fired: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Picks the instructions of each herald, and leaves in the estimates what those do not account for."""
        origin, found, is_touched = self._origin, [], estimates.T != 0
        heralds, shots = np.nonzero(fired)
        is_touched[origin.herald_nodes[heralds], shots] = True
        steps = origin.after_heralds(self._background, self._slot_rates, fired, is_touched[origin.herald_nodes])[1]
        for heralds, shots, before, ways in reversed(steps):
            nodes = origin.herald_nodes[heralds]
            rest = np.take_along_axis(before, estimates[shots, nodes] ^ VALUE_OF_WAY[:, None], axis=0)
            options = self._heralded[4 * heralds + np.arange(4)[:, None], self._column(shots)]
            exists = ~(SLOTS_OF_WAY @ (options < 0)) & (SLOTS_OF_WAY.sum(axis=1)[:, None] % 2 == fired[heralds, shots])
            chosen = np.where(exists, ways * rest, -1).argmax(axis=0)
            estimates[shots, nodes] ^= VALUE_OF_WAY[chosen].astype(np.uint8)
            places, slots = np.nonzero(SLOTS_OF_WAY[chosen])
            found.append((shots[places], options[slots, places]))
        return found
