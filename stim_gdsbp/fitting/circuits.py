"""Writes fitted noise into a circuit: the one that was fitted, or another with the same operations."""

import dataclasses
import math
import re
import warnings
from collections import Counter, defaultdict

import numpy as np
import stim

from stim_gdsbp.fitting.channels import Fault, NoisyCircuit, fault_of, pauli_strengths
from stim_gdsbp.fitting.effects import Effects, Learned
from stim_gdsbp.fitting.mechanisms import Mechanisms
from stim_gdsbp.operations.paulis import probabilities_of
from stim_gdsbp.operations.steps import FLIPS, Site, Step, rolled_up

_SHARING_STEPS = 30

Factors = dict[Fault, float]  # each fault's fitted strength over that of the start


def fitted_circuit(fitted: Mechanisms, learned: Learned, target: Mechanisms) -> stim.Circuit:
    assert fitted.circuit and target.circuit
    factors = _carried_over(_factors(fitted, learned), fitted.circuit, target.circuit)
    factors |= {fault: 0.0 for fault, is_floor in zip(target.circuit.faults, target.is_floor) if is_floor}
    steps = (_rewritten(step, factors) if step.owner and step.is_noisy else step for step in target.circuit.steps)
    return rolled_up(steps)


def _factors(mechanisms: Mechanisms, learned: Learned) -> np.ndarray:
    """The model also has factors for single mechanisms. A circuit cannot, so their faults share them out."""
    effects, causes = Effects(mechanisms), mechanisms.causes
    effects.adopt(learned)
    factors, strengths, totals = effects.fault_factors(), effects.strengths(), causes.sum(axis=0)
    for _ in range(_SHARING_STEPS):
        due = (strengths / np.maximum(causes @ factors, 1e-300)) @ causes
        factors = factors * np.divide(due, totals, np.ones(len(due)), where=totals > 0)
    return factors


def _in_any_basis(site: Site) -> Site:
    return Site(re.sub("^(M|R|MR)[XY]$", r"\1", site.gate), site.qubits)


def _totals(faults: list[Fault], strengths: np.ndarray) -> dict[Site, float]:
    totals: dict[Site, float] = defaultdict(float)
    for fault, strength in zip(faults, strengths):
        totals[fault.site] += strength
    return totals


def _carried_over(factors: np.ndarray, fitted: NoisyCircuit, target: NoisyCircuit) -> Factors:
    """A fault that was not fitted takes the rate of its operation in another basis, or else the mean of its gate."""
    known = dict(zip(fitted.faults, zip(factors, factors * fitted.strengths)))
    started_otherwise = {fault for fault, _ in target.kinds - fitted.kinds}
    alike: dict[Site | str, list[float]] = defaultdict(list)
    for site, total in _totals(fitted.faults, factors * fitted.strengths).items():
        alike[_in_any_basis(site)].append(total)
        alike[_in_any_basis(site).kind].append(total)
    starts, carried, guessed = _totals(target.faults, target.strengths), {}, set()
    for fault, start in zip(target.faults, target.strengths):
        site = _in_any_basis(fault.site)
        if fault in known:
            carried[fault] = known[fault][1] / start if fault in started_otherwise else known[fault][0]
        elif totals := alike.get(site) or alike.get(site.kind):
            carried[fault] = np.mean(totals) / starts[fault.site]
            guessed |= set() if site in alike else {fault.site}
        else:
            raise ValueError(
                f"The circuit has {fault.site.name}, but the fitted one has no {site.kind}, so its noise is unknown. "
                "Write both circuits with the same gates."
            )
    if guessed:
        counts = ", ".join(f"{count} of {kind}" for kind, count in sorted(Counter(own.kind for own in guessed).items()))
        warnings.warn(f"Some operations were not fitted, and get the mean rate of their gate: {counts}.", stacklevel=4)
    if missing := {own for own in alike if isinstance(own, str)} - {_in_any_basis(site).kind for site in starts}:
        warnings.warn(
            f"The circuit has no place for the fitted noise of: {', '.join(sorted(missing))}. It is left out. "
            "If that is not meant, write the circuit with the same TICKs and noise channels as the fitted one.",
            stacklevel=4,
        )
    return carried


def _rewritten(step: Step, factors: Factors) -> Step:
    if (paulis := pauli_strengths(step)) is None:
        cases, factor = 4 if step.name == "HERALDED_ERASE" else 1, factors[fault_of(step)]
        arguments = [-cases * math.expm1(factor * math.log1p(-2 * p / cases)) / 2 for p in step.arguments]
        return dataclasses.replace(step, arguments=[p / max(sum(arguments), 1) for p in arguments])
    strengths = np.array([strength and strength * factors[fault_of(step, pauli)] for pauli, strength in paulis])
    if step.name in FLIPS:
        return dataclasses.replace(step, arguments=[-math.expm1(-strengths[0]) / 2])
    arguments = np.maximum(probabilities_of(strengths / 2), 0).tolist()
    return dataclasses.replace(step, name=f"PAULI_CHANNEL_{len(step.qubits)}", arguments=arguments)
