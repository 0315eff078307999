"""The errors that stand for each loss, wherever in an atom's *life* it happens. A life lasts until a reset reloads it.

A controlled gate does nothing if one of its qubits is in the right eigenstate. So a lost atom acts like one that is put
into that state before each gate, which is a random Pauli error unless it is in that state already. This is the Pauli
envelope of arXiv:2603.04156. Any other gate that is skipped, or that has a leaked qubit, randomizes all its qubits.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import stim

from stim_gdsbp.measurements.reading import LEAKAGE, PAIR, feedback_of, paulis_of
from stim_gdsbp.operations.steps import Step
from stim_gdsbp.operations.tracing import Probes

_EIGENSTATES = {f"{a}C{b}".removeprefix("Z"): (f"+{a}", f"+{b}") for a in "XYZ" for b in "XYZ"}


class Moment(NamedTuple):
    chance: float  # that the atom goes now, and not before
    pair: int = -1  # shared with the moment of the atom that goes with it


@dataclass
class Life:
    """Its moments are numbered 0, 1, ... for loss and -1, -2, ... for leakage, so that "by now" is one range."""

    losses: list[Moment] = field(default_factory=list)
    leaks: list[Moment] = field(default_factory=list)
    survival: float = 1.0
    errors: list[tuple[int, int, int]] = field(default_factory=list)  # a probe, and the moments that make it random
    flags: list[tuple[int, int, int]] = field(default_factory=list)  # the same for a measurement
    eigenstate: str | None = "+Z"  # of the atom, if it went in the `settled` moments
    settled: tuple[int, int] | None = None  # None if it is so in any case, after a reset

    @property
    def so_far(self) -> tuple[int, int]:
        return -len(self.leaks), len(self.losses)

    def add_moment(self, moments: list[Moment], rate: float, pair: int = -1) -> None:
        if rate:
            moments.append(Moment(self.survival * rate, pair))
            self.survival *= 1 - rate

    def randomize(self, probes: list[int], start: int, stop: int) -> None:
        self.errors += [(probe, start, stop) for probe in probes if start < stop]


@functools.cache
def _turned(name: str, eigenstate: str | None) -> str | None:
    return eigenstate and str(stim.gate_data(name).tableau(stim.PauliString(eigenstate)))


class Lives:
    """Walks through a circuit, and puts a probe wherever a loss can leave an error."""

    def __init__(self, steps: list[Step], reset_reloads: bool) -> None:
        self.probes, self.all = Probes(), list[Life]()
        self.flips: dict[int, tuple[int, float]] = {}  # by measurement: its probe, and the circuit's chance of a flip
        self._present: dict[int, Life] = {}
        self._reset_reloads, self._records = reset_reloads, 0
        for index, step in enumerate(steps):
            if step.role == "loss":
                self._add_moments(step, index)
            elif step.role == "gate":
                self._act(step)
            else:
                self.probes.pass_over(step)
                self._records += step.name.startswith("HERALDED") and step.role == "noise"
                if feedback := feedback_of(step):
                    self._life(feedback[1]).eigenstate = None

    def _life(self, qubit: int) -> Life:
        if qubit not in self._present:
            self._present[qubit] = Life()
            self.all.append(self._present[qubit])
        return self._present[qubit]

    def _add_moments(self, step: Step, index: int) -> None:
        lives = list(map(self._life, step.qubits))
        if step.name != PAIR:
            lives[0].add_moment(lives[0].leaks if step.name == LEAKAGE else lives[0].losses, step.arguments[0])
            return
        both, alone, after = step.arguments
        for life, partner_is_there in zip(lives, [lives[1].survival, lives[0].survival]):
            life.add_moment(life.losses, both, index)
            life.add_moment(life.losses, alone + after * (1 - partner_is_there))

    def _act(self, step: Step) -> None:
        qubits = tuple(dict.fromkeys(step.qubits))
        lives = list(map(self._life, qubits))
        for qubit, life, eigenstate in zip(qubits, lives, _EIGENSTATES.get(step.name, ())):
            self._put_into(eigenstate, qubit, life)
        if step.measures:
            self._measure(step, lives)
        else:
            self.probes.pass_over(step)
        if len(lives) > 1:
            self._spoil_partners(qubits, lives, is_harmless=step.measures or step.name in _EIGENSTATES)
        if step.resets:
            if self._reset_reloads:
                del self._present[qubits[0]]
            life = self._life(qubits[0])
            life.eigenstate, life.settled = f"+{paulis_of(step)[1]}", None
        elif step.name not in _EIGENSTATES:
            is_plain = len(lives) == 1 and not step.measures and not step.name.startswith("SPP")
            for life in lives:
                life.eigenstate = _turned(step.name, life.eigenstate) if is_plain else None

    def _put_into(self, eigenstate: str, qubit: int, life: Life) -> None:
        start, stop = life.so_far
        if life.eigenstate != eigenstate:
            life.settled = 0, 0
        if life.settled not in (None, life.so_far):
            probes = self.probes.on_qubit(qubit)
            life.randomize(probes, start, life.settled[0])
            life.randomize(probes, life.settled[1], stop)
        life.eigenstate, life.settled = eigenstate, life.so_far

    def _measure(self, step: Step, lives: list[Life]) -> None:
        probe = self.probes.on_measurement(step)
        self.flips[self._records] = probe, sum(step.arguments)
        for life in lives:
            life.randomize([probe], *life.so_far)
            life.flags.append((self._records, *life.so_far))
        self._records += 1

    def _spoil_partners(self, qubits: tuple[int, ...], lives: list[Life], is_harmless: bool) -> None:
        """A gate `is_harmless` if a plain loss does nothing to the partners but skip it."""
        if any(life.leaks or (life.losses and not is_harmless) for life in lives):
            for qubit, hit in zip(qubits, lives):
                probes = self.probes.on_qubit(qubit)
                for life in lives:
                    if not (is_harmless and life is hit):
                        life.randomize(probes, -len(life.leaks), 0 if is_harmless else len(life.losses))
