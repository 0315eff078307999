"""Checks a circuit with loss, and says what its steps do."""

import functools
import re

import stim

from stim_gdsbp import _limits, _validate
from stim_gdsbp.model.loss import in_stims_spelling
from stim_gdsbp.operations.steps import Step, steps_of, unrolled_length

LOSS, LEAKAGE, PAIR = "loss", "leakage", "correlated_loss"


def checked_circuit(circuit: stim.Circuit | str) -> stim.Circuit:
    if isinstance(circuit, str):
        return stim.Circuit(in_stims_spelling(circuit) + "\n")
    _validate.instance("circuit", circuit, stim.Circuit, "Loss needs the circuit or its text, and not an error model.")
    return circuit.copy()


def checked_options(reset_reloads: bool, flag_probability: float) -> None:
    _validate.instance("reset_reloads", reset_reloads, bool)
    _validate.probability("flag_probability", flag_probability)


def checked_steps(circuit: stim.Circuit) -> list[Step]:
    """A step that loses atoms is given a group of its own: one atom, or one pair with three rates."""
    _limits.enforce("INSTRUCTIONS", unrolled_length(circuit), "The circuit, with its Pauli errors apart,")
    return [own for step in steps_of(circuit) for own in (_losses(step) if step.role == "loss" else [step])]


def _losses(step: Step) -> list[Step]:
    spelling, qubits = step.name + step.tag, tuple(map(int, step.targets.split()))
    kind = re.sub(r":\d+$", "", step.tag[1:-1]) if step.name.endswith("_ERROR") else None
    if kind not in (LOSS, LEAKAGE, PAIR):
        raise ValueError(
            f"The circuit has {spelling}, which we do not model. "
            f"Write I_ERROR[{LOSS}](p), I_ERROR[{PAIR}](p) or I_ERROR[{LEAKAGE}](p), or remove it."
        )
    if kind != PAIR:
        if len(step.arguments) != 1:
            raise ValueError(f"{spelling} takes one probability, but has {len(step.arguments)}.")
        return [Step(kind, "", (qubit,), step.arguments, "loss") for qubit in qubits]
    rates = [*step.arguments, 0, 0][:3]
    if len(step.arguments) not in (1, 3) or rates[0] + 2 * rates[1] > 1:
        raise ValueError(
            f"{spelling} takes the probability of losing both atoms, and maybe those of losing one alone and of "
            f"losing one whose partner is gone. The first plus twice the second is at most 1. It has {step.arguments}."
        )
    pairs = list(zip(qubits[::2], qubits[1::2]))
    if len(qubits) % 2 or any(first == second for first, second in pairs):
        raise ValueError(f"{spelling} needs pairs of two atoms, but has the targets {step.targets}.")
    return [Step(PAIR, "", pair, rates, "loss") for pair in pairs]


def paulis_of(step: Step) -> tuple[tuple[int, ...], str, bool]:
    """The product that a step measures, prepares, turns about or applies: its qubits, letters and sign."""
    if not stim.gate_data(step.name).takes_pauli_targets:
        letters = step.name.lstrip("MR") or "Z"
        return step.qubits, letters * bool(step.qubits), step.targets.count("!") % 2 == 1
    qubits = tuple(dict.fromkeys(step.qubits))
    product = stim.PauliString(len(qubits))
    for letter, qubit in zip(filter(str.isalpha, step.targets), step.qubits):
        product *= stim.PauliString(f"{letter}{qubits.index(qubit)}")
    if product.sign.imag and step.role == "gate":
        raise ValueError(f"The product in {step.text()} is not Hermitian.")
    return (
        qubits,
        "".join("IXYZ"[pauli] for pauli in product),
        (step.targets.count("!") + (product.sign == -1)) % 2 == 1,
    )


def feedback_of(step: Step) -> tuple[int, int, str] | None:
    """For a Pauli that a measurement controls: how far back that is, the qubit and the Pauli."""
    if step.role != "annotation" or step.name not in ("CX", "CY", "CZ", "XCZ", "YCZ"):
        return None
    records, qubits = re.findall(r"rec\[(-\d+)", step.targets), list(filter(str.isdecimal, step.targets.split()))
    letter = step.name[1] if step.name[0] == "C" else step.name[0]
    return (int(records[0]), int(qubits[0]), letter) if records and qubits else None


@functools.cache
def tableau_of(name: str, letters: str = "", is_negated: bool = False) -> stim.Tableau:
    """Of a gate on the qubits 0, 1 and so on. Only a turn about a Pauli product has letters."""
    if not letters:
        return stim.gate_data(name).tableau
    product = "*".join(f"{letter}{k}" for k, letter in enumerate(letters) if letter != "I")
    turn = f"{name} {'!' * is_negated}{product}" if product else ""
    return stim.Circuit(f"I {len(letters) - 1}\n{turn}").to_tableau()
