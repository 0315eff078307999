"""Names the errors of a model by the gates that cause them."""

from collections.abc import Iterable

import numpy as np
import stim

from stim_gdsbp.model.dem import Errors, read_errors, write_errors
from stim_gdsbp.operations.steps import Site, Step, layers_of


class NamedErrors(tuple[int, ...]):
    """Indices among the errors of a flattened model. Printed, they are a line each: by gate, if there is a circuit."""

    _dem: stim.DetectorErrorModel | None = None  # a copy by dataclasses.asdict has none
    _circuit: stim.Circuit | None

    @classmethod
    def of(cls, errors: Iterable[int], dem: stim.DetectorErrorModel, circuit: stim.Circuit | None) -> "NamedErrors":
        named = cls(sorted(errors))
        named._dem, named._circuit = dem, circuit
        return named

    def __str__(self) -> str:
        if self._dem is None:
            return repr(self)
        if not self:
            return "no errors"
        symptoms = read_errors(self._dem).symptoms[np.array(self)]
        alone = write_errors(Errors(np.full(len(self), 0.25), symptoms))
        if self._circuit is None:
            return "\n".join(f"error {k}: {' '.join(map(str, own.targets_copy()))}" for k, own in zip(self, alone))
        found = self._circuit.explain_detector_error_model_errors(
            dem_filter=alone, reduce_to_one_representative_error=True
        )
        layers = layers_of(self._circuit)
        places = [own.circuit_error_locations[0] for own in found if own.circuit_error_locations]
        places.sort(key=lambda place: place.tick_offset)
        lines = [_described(place, layers[place.tick_offset]) for place in places]
        return "\n".join(lines + ["MPAD: flipped result"] * (len(self) - len(places)))  # Stim cannot place those


def _described(place: stim.CircuitErrorLocation, layer: list[Step]) -> str:
    cause = place.instruction_targets
    targets = (own.gate_target for own in cause.targets_in_range)
    qubits = tuple(target.value for target in targets if target.qubit_value is not None)
    owners = (step.owner for step in layer if step.is_noisy and (step.name, step.qubits) == (cause.gate, qubits))
    paulis = "*".join(f"{own.gate_target.pauli_type}{own.gate_target.value}" for own in place.flipped_pauli_product)
    flip = "" if place.flipped_measurement is None else "flipped result"
    site = next(owners, None) or Site(cause.gate, qubits)
    return f"tick {place.tick_offset}, {site.name}: {' and '.join(filter(None, [paulis, flip])) or 'flipped result'}"
