"""Unrolls a circuit into layers of single operations, and finds the operation that each noise channel belongs to."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import stim

from stim_gdsbp import _limits
from stim_gdsbp.model.loss import is_about_loss

IDLE, READOUT_IDLE = "idle", "idle during readout"
FLIPS = "X_ERROR", "Y_ERROR", "Z_ERROR"
CHAINED = "E", "ELSE_CORRELATED_ERROR"
_ONE_QUBIT_NOISE = *FLIPS, "DEPOLARIZE1", "PAULI_CHANNEL_1"
_TWO_QUBIT_NOISE = "DEPOLARIZE2", "PAULI_CHANNEL_2"
OPEN, AGAIN, CLOSE = "REPEAT", "AGAIN", "}"  # steps that mark where the repetitions of a block begin and end


class Site(NamedTuple):
    """An operation, with all its repetitions."""

    gate: str
    qubits: tuple[int, ...]

    @property
    def kind(self) -> str:
        """The gate without its Paulis."""
        return self.gate.partition(":")[0]

    @property
    def name(self) -> str:
        return " ".join([self.gate, *map(str, self.qubits)])


@dataclass
class Step:
    """An instruction on one group of targets."""

    name: str
    targets: str
    qubits: tuple[int, ...] = ()
    arguments: list[float] = field(default_factory=list)
    role: Literal["gate", "noise", "loss", "annotation"] = "annotation"
    owner: Site | None = None
    tag: str = ""  # as Stim writes it, in brackets

    @property
    def measures(self) -> bool:
        return self.role == "gate" and stim.gate_data(self.name).produces_measurements

    @property
    def resets(self) -> bool:
        return self.role == "gate" and stim.gate_data(self.name).is_reset

    @property
    def is_noisy(self) -> bool:
        return self.role in ("gate", "noise") and any(self.arguments)

    def text(self, tag: str | None = None) -> str:
        arguments = f"({','.join(map(repr, self.arguments))})" if self.arguments else ""
        return f"{self.name}{self.tag if tag is None else tag}{arguments} {self.targets}"


def layers_of(circuit: stim.Circuit, is_old: bool = False) -> list[list[Step]]:
    """The steps from each TICK up to the next.

    A fit that `is_old` comes from a pickle of version 0.2, which gave a gate only the noise after it on all its qubits.
    """
    layers: list[list[Step]] = [[]]
    for step in steps_of(circuit):
        if step.name == "TICK":
            layers.append([])
        layers[-1].append(step)
    for layer in layers:
        _find_owners(layer, is_old)
        if not is_old:
            _adopt_strays(layer)
    return layers


def rolled_up(steps: Iterable[Step]) -> stim.Circuit:
    """Repetitions of a block that are still equal go back into one."""
    blocks: list[list[list[str]]] = [[[]]]  # the lines of each repetition of each open block
    for step in steps:
        if step.name == OPEN:
            blocks.append([[]])
        elif step.name == AGAIN:
            blocks[-1].append([])
        elif step.name == CLOSE:
            for body, run in itertools.groupby(blocks.pop()):
                count = len(list(run))
                blocks[-1][-1] += [f"REPEAT{step.tag} {count} {{", *body, "}"] if count > 1 else body
        else:
            blocks[-1][-1].append(step.text())
    return stim.Circuit("\n".join(blocks[0][0]))


def unrolled_length(circuit: stim.Circuit, depth: int = 0) -> int:
    _limits.enforce("NESTING", depth, "The circuit")
    length = 0
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            length += item.repeat_count * (1 + unrolled_length(item.body_copy(), depth + 1))
        elif (gate := stim.gate_data(item.name)).is_two_qubit_gate:
            length += len(item.targets_copy()) // 2 * (1 if gate.is_noisy_gate else 15)
        else:
            length += 3 * len(item.targets_copy()) if gate.is_single_qubit_gate else 1
    return length


def places_of(circuit: stim.Circuit) -> dict[int, tuple[float, float]]:
    """The first two coordinates of each qubit that has any."""
    return {qubit: (own[0], [*own, 0.0][1]) for qubit, own in circuit.get_final_qubit_coordinates().items() if own}


def idling_in(layer: list[Step]) -> str:
    """Readout takes far longer than a gate, so waiting for it is an operation of its own."""
    return READOUT_IDLE if any(step.measures or step.resets for step in layer) else IDLE


def steps_of(circuit: stim.Circuit) -> Iterator[Step]:
    """Stim's own flattening would drop SHIFT_COORDS, which tells windows which coordinate is time."""
    for item in circuit:
        tag = str(stim.CircuitInstruction("TICK", tag=item.tag)).removeprefix("TICK") if item.tag else ""
        if isinstance(item, stim.CircuitRepeatBlock):
            body = item.body_copy()
            for repetition in range(item.repeat_count):
                yield Step(AGAIN if repetition else OPEN, "")
                yield from steps_of(body)
            yield Step(CLOSE, "", tag=tag)
            continue
        gate, arguments = stim.gate_data(item.name), item.gate_args_copy()
        acts = gate.is_unitary or gate.is_reset or (gate.produces_measurements and "HERALDED" not in item.name)
        is_identity, is_loss = item.name in ("I_ERROR", "II_ERROR"), is_about_loss(item.name, item.tag)
        # A case of a chain of correlated errors may have no targets, and still makes the later cases rarer.
        if is_identity or is_loss or not (acts or gate.is_noisy_gate) or not item.targets_copy():
            text = " ".join(map(_target, item.targets_copy()))
            yield Step(item.name, text, (), arguments, "loss" if is_loss else "annotation", tag=tag)
        else:
            for group in item.target_groups():
                qubits = tuple(target.value for target in group if target.qubit_value is not None)
                text = ("*" if acts and gate.takes_pauli_targets else " ").join(map(_target, group))
                if acts and len(qubits) < len(group):  # classical control is done in software
                    yield Step(item.name, text, tag=tag)
                else:
                    qubits = () if item.name == "MPAD" else qubits
                    yield Step(item.name, text, qubits, arguments, "gate" if acts else "noise", tag=tag)


def _target(target: stim.GateTarget) -> str:
    if target.is_measurement_record_target:
        return f"rec[{target.value}]"
    if target.is_sweep_bit_target:
        return f"sweep[{target.value}]"
    return f"{'!' * target.is_inverted_result_target}{target.pauli_type.strip('I')}{target.value}"


def _site(step: Step) -> Site:
    if paulis := "".join(filter(str.isalpha, step.targets)):  # a colour code measures XXXX and ZZZZ on the same qubits
        return Site(f"{step.name}:{paulis}", step.qubits)
    is_symmetric = len(step.qubits) == 2 and stim.gate_data(step.name).is_symmetric_gate
    return Site(step.name, tuple(sorted(step.qubits)) if is_symmetric else step.qubits)


def _find_owners(layer: list[Step], is_old: bool) -> None:
    """A flip belongs to the reset before it or the measurement after it, and other noise to the gate before it."""
    following: dict[int, Step] = {}
    for step in reversed(layer):
        if step.role == "gate":
            step.owner = _site(step)
            following.update(dict.fromkeys(step.qubits, step))
        elif step.name in FLIPS and (after := following.get(step.qubits[0])) and after.measures:
            step.owner = after.owner
    idle = idling_in(layer)
    latest: dict[int, Step] = {}
    for step in layer:
        if step.role == "gate":
            latest.update(dict.fromkeys(step.qubits, step))
        elif step.role == "noise":
            before = latest.get(step.qubits[0]) if step.qubits else None
            if before and before.resets and step.name in FLIPS:
                step.owner = before.owner
                del latest[step.qubits[0]]
            elif step.owner:
                continue
            elif before and set(before.qubits) == set(step.qubits) and not before.measures:
                is_apart = step.name.startswith("HERALDED") and not is_old
                step.owner = Site(step.name, step.qubits) if is_apart else before.owner
            else:
                step.owner = Site(idle if step.name in _ONE_QUBIT_NOISE else step.name, step.qubits)


def _adopt_strays(layer: list[Step]) -> None:
    """A gate also gets one-qubit noise after it, and noise before it that covers all its qubits and no others."""
    strays: dict[int, list[Step]] = {}  # by qubit, since its last gate
    latest: dict[int, Step] = {}
    for step in layer:
        if step.role == "gate":
            waiting = [strays.pop(qubit, []) for qubit in step.qubits]
            waiting = [[own for own in steps if set(own.qubits) <= set(step.qubits)] for steps in waiting]
            if _is_plain_gate(step) and all(waiting):
                for stray in itertools.chain(*waiting):
                    stray.owner = step.owner
            latest.update(dict.fromkeys(step.qubits, step))
        elif step.owner and step.owner.gate in (IDLE, READOUT_IDLE, *_TWO_QUBIT_NOISE):
            if len(step.qubits) == 1 and (before := latest.get(step.qubits[0])) and _is_plain_gate(before):
                step.owner = before.owner
            else:
                for qubit in step.qubits:
                    strays.setdefault(qubit, []).append(step)


def _is_plain_gate(step: Step) -> bool:
    gate = stim.gate_data(step.name)
    return gate.is_unitary and not gate.takes_pauli_targets
