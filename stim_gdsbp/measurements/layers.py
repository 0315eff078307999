"""Gathers a circuit's steps into layers that the sampler can take at once, and tests if the circuit is CSS."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import stim

from stim_gdsbp.measurements.reading import feedback_of, paulis_of, tableau_of
from stim_gdsbp.operations.steps import CHAINED, Step

FEEDBACK = "feedback"


@dataclass
class Layer:
    """Like steps, no two of which share a qubit."""

    name: str
    role: str
    arguments: list[float]
    letters: str  # as `paulis_of` gives them
    is_negated: bool
    steps: list[Step]
    groups: list[tuple[int, ...]]

    @functools.cached_property
    def qubits(self) -> np.ndarray:
        """A row for each place in a group, and a column for each group."""
        return np.array(self.groups, np.int64).T

    @functools.cached_property
    def is_unitary(self) -> bool:
        return self.role == "gate" and stim.gate_data(self.name).is_unitary

    @functools.cached_property
    def action(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a unitary, on the X of each place and then the Z of each: the image of each, and its sign."""
        xx, xz, zx, zz, x_signs, z_signs = tableau_of(self.name, self.letters, self.is_negated).to_numpy()
        return np.block([[xx, xz], [zx, zz]]), np.append(x_signs, z_signs)


def layers_of(steps: list[Step]) -> tuple[list[Layer], int]:
    """The qubits are numbered without gaps. Also returns their number."""
    layers: list[Layer] = []
    numbers: dict[int, int] = {}
    used, last = set[int](), None
    for step in steps:
        role, arguments = str(step.role), step.arguments
        qubits, letters, is_negated = step.qubits, "", False
        if feedback := feedback_of(step):
            role, arguments, qubits, letters = FEEDBACK, [feedback[0]], feedback[1:2], feedback[2]
        elif step.name in CHAINED:
            role, last = "noise", None
            qubits, letters, _ = paulis_of(step)
        elif role == "annotation":
            continue
        elif step.name == "MPAD":
            is_negated = step.targets == "1"
        elif step.measures or step.resets or step.name.startswith("SPP"):
            qubits, letters, is_negated = paulis_of(step)
        kind = step.name, role, arguments, letters, is_negated
        if kind != last or used.intersection(qubits):
            layers.append(Layer(*kind, [], []))
            used, last = set(), kind
        used.update(qubits)
        layers[-1].steps.append(step)
        layers[-1].groups.append(tuple(numbers.setdefault(qubit, len(numbers)) for qubit in qubits))
    return layers, len(numbers)


def is_css(layers: list[Layer], num_qubits: int) -> bool:
    """Whether it is so up to Hadamards and Paulis, whichever of its gates on several qubits are left out.

    Each piece of a qubit's wire has a node for its X and one for its Z. Nodes are joined if they must be of one type.
    """
    wires, count, joins = 2 * np.arange(num_qubits), 2 * num_qubits, [np.zeros((2, 0), np.int64)]
    for layer in (layer for layer in layers if layer.role == "gate" and len(layer.qubits)):
        if "Y" in layer.letters:
            return False
        before = wires[layer.qubits]
        if len(before) == 1 and (layer.is_unitary or stim.gate_data(layer.name).is_reset):
            wires[layer.qubits[0]] = count + 2 * np.arange(len(layer.groups))
            count += 2 * len(layer.groups)
        if layer.is_unitary:
            inputs, outputs = (np.vstack([nodes, nodes + 1]) for nodes in (before, wires[layer.qubits]))
            joins += [np.stack([inputs[source], outputs[image]]) for source, image in np.argwhere(layer.action[0])]
        else:
            measured = [nodes + (letter == "Z") for nodes, letter in zip(before, layer.letters) if letter != "I"]
            joins += [np.stack([measured[0], other]) for other in measured[1:]]
    ends = np.hstack(joins + [join ^ 1 for join in joins])
    graph = scipy.sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    types = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return bool((types[::2] != types[1::2]).all())
