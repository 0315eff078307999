"""Finds what given errors of a circuit flip. Stim keeps errors with different tags apart, so each gets a number."""

import re

import numpy as np
import stim

from stim_gdsbp.model.dem import read_errors
from stim_gdsbp.model.symptoms import Symptoms, mod2, row_of_entry
from stim_gdsbp.operations.steps import AGAIN, CLOSE, OPEN, Step


def traced(circuit: stim.Circuit) -> tuple[stim.DetectorErrorModel, np.ndarray]:
    """The model of a circuit without blocks whose noise is all tagged with numbers, and the number of each error."""
    try:
        dem = circuit.detector_error_model(approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise ValueError(f"Stim cannot make an error model of the circuit: {cause}") from None
    return dem, np.array(re.findall(r"(?m)^error\[(\d+)\]", str(dem)), np.int64)


class Probes:
    """A circuit without its noise, written step by step, with single errors whose symptoms are wanted."""

    def __init__(self) -> None:
        self._lines, self._count = list[str](), 0

    def _add(self, name: str, targets: str | int) -> int:
        self._lines.append(f"{name}[{self._count}](0.25) {targets}")
        self._count += 1
        return self._count - 1

    def on_qubit(self, qubit: int) -> list[int]:
        return [self._add("X_ERROR", qubit), self._add("Z_ERROR", qubit)]

    def on_measurement(self, step: Step) -> int:
        """Takes the step's place."""
        return self._add(step.name, step.targets)

    def pass_over(self, step: Step) -> None:
        if step.role != "noise" and step.name not in (OPEN, AGAIN, CLOSE):
            self._lines.append(step.text(""))
        elif step.name.startswith("HERALDED"):
            self._lines.append("MPAD 0")

    def symptoms(self, num_detectors: int, num_observables: int) -> Symptoms:
        """A row for each probe."""
        dem, probes = traced(stim.Circuit("\n".join(self._lines)))
        found = read_errors(dem).symptoms
        parts = (found.detectors, num_detectors), (found.observables, num_observables)
        return Symptoms(*(mod2(probes[row_of_entry(own)], own.indices, (self._count, width)) for own, width in parts))
