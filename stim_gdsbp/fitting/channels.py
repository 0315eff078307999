"""Gives each operation of a circuit its noise, as faults whose rates can be fitted.

A *fault* is one Pauli error or flip of one operation, wherever in the circuit that operation is repeated.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim

from stim_gdsbp.operations.paulis import PAULIS
from stim_gdsbp.operations.steps import (
    AGAIN,
    CLOSE,
    FLIPS,
    IDLE,
    OPEN,
    READOUT_IDLE,
    Site,
    Step,
    idling_in,
    layers_of,
    rolled_up,
)

# Where a circuit without noise starts: about a superconducting device. The fit soon replaces each of these.
_GENERIC = {"one qubit": 0.001, "two qubits": 0.005, "measure": 0.015, "reset": 0.005, IDLE: 0.001, READOUT_IDLE: 0.01}
UNSTATED = 0.1  # of the median given rate, for what a noisy source leaves without noise


class Fault(NamedTuple):
    site: Site
    channel: str
    label: str


class NoisyCircuit(NamedTuple):
    plain: stim.Circuit  # with whole channels, which Stim decomposes best
    tagged: stim.Circuit  # the same noise, with each fault apart and tagged with its index
    faults: list[Fault]
    strengths: np.ndarray  # of each fault, in one repetition of its site
    is_unstated: np.ndarray  # the source has noise, but none at this fault's site
    kinds: set[tuple[Fault, float]]  # each strength that a fault has anywhere
    steps: list[Step]  # of `plain`
    source: stim.Circuit


def add_channels(circuit: stim.Circuit, is_old: bool = False) -> NoisyCircuit:
    """Given noise goes to the operation beside it. Gates that have none get a generic channel."""
    layers = layers_of(circuit, is_old)
    noisy = [step for layer in layers for step in layer if step.is_noisy]
    stated = {step.owner for step in noisy}
    if noisy:
        rates = dict.fromkeys(_GENERIC, UNSTATED * float(np.median(np.unique([sum(step.arguments) for step in noisy]))))
        layers = [list(_with_generic(layer, rates, stated)) for layer in layers]
    else:
        qubits = {qubit for layer in layers for step in layer for qubit in step.qubits}
        layers = [list(_with_idling(list(_with_generic(layer, _GENERIC, stated)), qubits)) for layer in layers]
    steps = [step for layer in layers for step in layer]
    tagged, found = _tagged(steps)
    repetitions = _repetitions(layers)
    return NoisyCircuit(
        rolled_up(steps),
        tagged,
        list(found),
        np.array([sum(strengths) / repetitions[fault.site] for fault, strengths in found.items()]),
        np.array([bool(noisy) and fault.site not in stated for fault in found], bool),
        {(fault, strength) for fault, strengths in found.items() for strength in strengths},
        steps,
        circuit,
    )


def _noise(name: str, qubits: tuple[int, ...], rate: float, owner: Site | None) -> Step:
    return Step(name, " ".join(map(str, qubits)), qubits, [rate], "noise", owner)


def _with_generic(layer: list[Step], rates: dict[str, float], stated: set[Site | None]) -> Iterator[Step]:
    for step in layer:
        if step.role != "gate" or not step.qubits or step.owner in stated:
            yield step
            continue
        step.arguments = [rates["measure"]] * step.measures
        yield step
        if step.resets:
            yield _noise("Z_ERROR" if step.name.endswith("X") else "X_ERROR", step.qubits, rates["reset"], step.owner)
        elif step.measures:
            continue
        elif len(step.qubits) == 2:
            yield _noise("DEPOLARIZE2", step.qubits, rates["two qubits"], step.owner)
        else:
            yield from (_noise("DEPOLARIZE1", (qubit,), rates["one qubit"], step.owner) for qubit in step.qubits)


def _with_idling(layer: list[Step], qubits: set[int]) -> Iterator[Step]:
    """Qubits wait while others are busy, and through a run of their own measurements unless it resets them."""

    def waiting(kind: str, which: set[int]) -> Iterator[Step]:
        return (_noise("DEPOLARIZE1", (qubit,), _GENERIC[kind], Site(kind, (qubit,))) for qubit in sorted(which))

    for are_measurements, group in itertools.groupby(layer, lambda step: step.measures and not step.resets):
        steps = list(group)
        yield from steps
        if are_measurements:
            yield from waiting(READOUT_IDLE, {qubit for step in steps for qubit in step.qubits})
    if busy := {qubit for step in layer if step.role == "gate" for qubit in step.qubits}:
        yield from waiting(idling_in(layer), qubits - busy)


def _repetitions(layers: list[list[Step]]) -> dict[Site | None, int]:
    """How often each site is noisy. Channels with no gate or TICK between them count once."""
    gates: Counter[Site | None] = Counter()
    moments = set()
    for index, layer in enumerate(layers):
        gates_so_far = 0
        for step in layer:
            if step.role == "gate":
                gates[step.owner] += 1
                gates_so_far += 1
            if step.is_noisy:
                moments.add((step.owner, index, gates_so_far))
    noisy = Counter(site for site, _, _ in moments)
    return {site: min(count, gates[site] or count) for site, count in noisy.items()}


def _strength(probability: float) -> float:
    """-ln(1 - 2p), which adds up when independent errors have the same effect."""
    if probability > 0.5:
        raise ValueError(
            f"The circuit has an error of probability {probability:g}, but the fit needs each below 0.5. If the error "
            "is meant to be the rule, write it as a gate. Otherwise lower it, since it is only a starting point."
        )
    if probability == 0.5:
        raise ValueError(
            "The circuit has a channel that makes its qubits fully random, whose rate cannot be fitted. If it is "
            "noise, lower it, or give circuit.without_noise(). Otherwise leave out the detectors that it flips."
        )
    return -math.log1p(-2 * probability)


def pauli_strengths(step: Step) -> list[tuple[str, float]] | None:
    """The independent errors that a Pauli channel amounts to. None for other steps."""
    if step.name in FLIPS:
        return [(step.name[0], _strength(step.arguments[0]))]
    if step.name.startswith("DEPOLARIZE"):
        paulis = PAULIS[len(step.qubits)]
        size = len(paulis) + 1
        strength = _strength(min(step.arguments[0] * size / (size - 1) / 2, max(step.arguments[0], 0.5)))
        return [(pauli, strength * 2 / size) for pauli in paulis]
    if step.name.startswith("PAULI_CHANNEL"):
        return list(zip(PAULIS[len(step.qubits)], map(_strength, step.arguments)))
    return None


def fault_of(step: Step, pauli: str | None = None) -> Fault:
    """Of a noisy step, for one of its `pauli_strengths` if it has any."""
    assert step.owner
    if pauli is None:
        return Fault(step.owner, step.name, "flip")
    letters, qubits = dict(zip(step.qubits, pauli)), step.owner.qubits if len(step.owner.qubits) <= 2 else step.qubits
    return Fault(step.owner, step.name, "".join(letters.get(qubit, "I") for qubit in qubits))


def _tagged(steps: list[Step]) -> tuple[stim.Circuit, dict[Fault, list[float]]]:
    """Stim keeps errors with different tags apart. Also gives each fault's strength, each time that it occurs."""
    indices: dict[Fault, int] = {}
    found: dict[Fault, list[float]] = {}

    def tag(fault: Fault, strength: float) -> str:
        found.setdefault(fault, []).append(strength)
        return f"[{indices.setdefault(fault, len(indices))}]"

    lines = []
    for step in steps:
        if step.name in (OPEN, AGAIN, CLOSE):
            continue
        if step.owner is None or not step.is_noisy:
            lines.append(step.text(""))
        elif (paulis := pauli_strengths(step)) is None:
            lines.append(step.text(tag(fault_of(step), _strength(sum(step.arguments)))))
        else:
            for pauli, strength in paulis:
                if strength:
                    targets = " ".join(f"{p}{qubit}" for p, qubit in zip(pauli, step.qubits) if p != "I")
                    lines.append(f"E{tag(fault_of(step, pauli), strength)}({-math.expm1(-strength) / 2!r}) {targets}")
    return stim.Circuit("\n".join(lines)), found
