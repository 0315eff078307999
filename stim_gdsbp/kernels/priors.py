"""The priors of the nodes that a shot changes, by its own probabilities of error instructions or by its heralds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.index_set import IndexSet, empty, include
from stim_gdsbp.kernels.jit import inline, int64, kernel, step, uint64
from stim_gdsbp.kernels.packed import Rows
from stim_gdsbp.kernels.vectors import lowest_bit
from stim_gdsbp.model import rates

_merged_rate = inline(rates.merged_rate)
_shared_rate = inline(rates.shared_rate)
_pauli_prior = inline(rates.pauli_prior)


class Causes(NamedTuple):
    """How instructions make mechanisms, and mechanisms make nodes. The last mechanism has no instruction."""

    probabilities: np.ndarray  # the model's, by instruction
    mechanism_of_instruction: np.ndarray
    instructions_of: Rows  # by mechanism, as is the next
    nodes_of: Rows
    outcome_mechanisms: np.ndarray  # (nodes, 3)
    shares: np.ndarray  # beside it: among how many outcomes the mechanism is split, negative for all but the first
    num_quaternary: int
    herald_bits: np.ndarray  # packed as a shot is; empty if there are no heralds
    herald_of_check: np.ndarray
    node_of_heralded: np.ndarray  # by instruction: its herald's node, or -1; empty if there are no heralds
    herald_checks: np.ndarray  # by herald, as are the next two
    herald_nodes: np.ndarray
    independence: np.ndarray
    heralds_of: Rows  # by node
    heralded_instructions: Rows  # by herald
    heralded_values: Rows


@dataclass
class Scratch:
    """What one thread works in."""

    causes: Causes
    probabilities: np.ndarray  # by instruction; the model's between calls
    nodes: IndexSet
    odd: np.ndarray  # four numbers, for `_erase`


@inline
def _rate(causes: Causes, probabilities: np.ndarray, node: int, outcome: int) -> float:
    rate, shares = 0.0, causes.shares[uint64(node), outcome]
    for instruction in causes.instructions_of[causes.outcome_mechanisms[uint64(node), outcome]]:
        rate = _merged_rate(rate, probabilities[instruction])
    return rate if shares == 1 else _shared_rate(rate, abs(shares), shares > 0)


@inline
def _from_instructions(causes: Causes, probabilities: np.ndarray, node: int, prior: np.ndarray) -> None:
    x = _rate(causes, probabilities, node, 0)
    if node < causes.num_quaternary:
        y, z = _rate(causes, probabilities, node, 1), _rate(causes, probabilities, node, 2)
        prior[0], prior[1], prior[2], prior[3] = _pauli_prior(x, y, z)
    else:
        prior[0], prior[1], prior[2], prior[3] = 1 - x, x, 0, 0


@inline
def _erase(scratch: Scratch, herald: int, has_fired: bool, prior: np.ndarray) -> None:
    """Adds a herald's errors to its node's other noise, given whether an odd number of them happened."""
    causes, odd = scratch.causes, scratch.odd
    instructions, values = causes.heralded_instructions[herald], causes.heralded_values[herald]
    i, x, y, z = prior[0], prior[1], prior[2], prior[3]
    odd[0] = odd[1] = odd[2] = odd[3] = total = 0.0
    for k in range(len(values)):
        rate = scratch.probabilities[instructions[k]]
        again = rate * causes.independence[herald]
        for value in range(4):
            other = value ^ int64(values[k])
            even = prior[value]
            prior[value] = (1 - again) * even + again * odd[other]
            odd[other] = (1 - again) * odd[other] + rate * even
    for value in range(4):
        prior[value] = odd[value] if has_fired else prior[value]
        total += prior[value]
    if total:
        i, x, y, z = prior[0] / total, prior[1] / total, prior[2] / total, prior[3] / total
    prior[0], prior[1], prior[2], prior[3] = i, x, y, z


@inline
def _include_erased(scratch: Scratch, shot: np.ndarray) -> None:
    causes = scratch.causes
    for byte in range(len(causes.herald_bits)):
        bits = int64(shot[byte] & causes.herald_bits[byte])
        while bits:
            herald, bits = causes.herald_of_check[8 * byte + lowest_bit(bits)], bits & (bits - 1)
            include(scratch.nodes, causes.herald_nodes[herald])


@step
def _change(scratch: Scratch, instruction: int, probability: float) -> None:
    scratch.probabilities[uint64(instruction)] = probability
    for node in scratch.causes.nodes_of[scratch.causes.mechanism_of_instruction[uint64(instruction)]]:
        include(scratch.nodes, node)
    if len(scratch.causes.node_of_heralded) and scratch.causes.node_of_heralded[instruction] >= 0:
        include(scratch.nodes, scratch.causes.node_of_heralded[instruction])


@kernel
def fill_priors(
    scratch: Scratch,
    shots: np.ndarray,
    dense: np.ndarray,
    change_starts: np.ndarray,
    instructions: np.ndarray,
    changes: np.ndarray,
    background: np.ndarray,
    starts: np.ndarray,
    nodes: np.ndarray,
    priors: np.ndarray,
) -> int:
    """Fills `starts`, `nodes` and `priors` for as many shots as are sure to fit, and returns their number.

    `dense` has a row of probabilities for each shot, or one for all, or none. The next three are a sparse matrix of
    changes to those. A `background` gives the nodes' priors in place of the instructions, and heralds act on that.
    """
    causes, own, model = scratch.causes, scratch.probabilities, scratch.causes.probabilities
    shot = count = starts[0] = 0
    while shot < len(shots) and count + len(scratch.nodes.has) <= len(nodes):
        if len(dense):
            row = dense[min(shot, len(dense) - 1)]
            for instruction in range(len(row)):
                own[instruction] = row[instruction]
            for node in range(len(scratch.nodes.has)):
                include(scratch.nodes, node)
        for k in range(change_starts[shot], change_starts[shot + 1]):
            _change(scratch, instructions[k], changes[k])
        _include_erased(scratch, shots[shot])
        for k in range(uint64(scratch.nodes.size)):
            node = nodes[uint64(count)] = scratch.nodes.members[k]
            if len(background):
                for value in range(4):
                    priors[count, value] = background[node, value]
            else:
                _from_instructions(causes, own, node, priors[uint64(count)])
            for herald in causes.heralds_of[node]:
                check = causes.herald_checks[herald]
                has_fired = (shots[shot, check >> 3] >> (check & 7)) & 1 != 0
                if has_fired or (causes.independence[herald] and not len(background)):
                    _erase(scratch, herald, has_fired, priors[uint64(count)])
            count += 1
        for k in range(change_starts[shot], change_starts[shot + 1]):
            own[instructions[k]] = model[instructions[k]]
        empty(scratch.nodes)
        shot += 1
        starts[shot] = count
    if len(dense):
        for instruction in range(len(own)):
            own[instruction] = model[instruction]
    return shot
