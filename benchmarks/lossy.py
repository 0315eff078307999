"""Circuits with atom loss, and the baseline that decodes them with averaged priors, written plainly."""

import collections

import numpy as np
import scipy.sparse
import stim

import stim_gdsbp as gds


def with_loss(circuit, p, tag="loss"):
    """Each atom of each two-qubit gate can be lost just before it."""
    lossy = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            lossy += with_loss(item.body_copy(), p, tag) * item.repeat_count
            continue
        gate = stim.gate_data(item.name)
        if gate.is_unitary and gate.is_two_qubit_gate:
            pairs = [pair for pair in item.target_groups() if all(target.is_qubit_target for target in pair)]
            lossy.append("I_ERROR", [target for pair in pairs for target in pair], p, tag=tag)
        lossy.append(item)
    return lossy


class Averaged:
    """A lost atom is depolarized where it goes, and wherever its role changes. It takes one-qubit measurements only."""

    def __init__(self, circuit):
        tagged, moments, places, roles = stim.Circuit(), *(collections.defaultdict(list) for _ in range(3))
        chances, count = [], 0  # by measurement, the chance that each place is depolarized if that one is flagged

        def depolarize(qubit, is_for_all):
            nonlocal count
            tagged.append("DEPOLARIZE1", [qubit], 1e-9, tag=str(count))
            places[qubit].append((count, sum(moments[qubit]) if is_for_all else moments[qubit][-1]))
            count += 1

        for item in circuit.flattened():
            gate, qubits = stim.gate_data(item.name), [t.value for t in item.targets_copy() if t.is_qubit_target]
            for k, qubit in enumerate(qubits):
                if item.name == "I_ERROR":
                    moments[qubit].append(item.gate_args_copy()[0])
                    depolarize(qubit, False)
                elif gate.is_unitary or gate.produces_measurements:
                    role = (item.name, k % 2 * (item.name != "CZ")) if gate.is_two_qubit_gate else None
                    if moments[qubit] and (role is None or role != roles[qubit]):
                        depolarize(qubit, True)
                    roles[qubit] = role
                if gate.produces_measurements:
                    chances.append({place: p / sum(moments[qubit]) for place, p in places[qubit]})
                if gate.is_reset:
                    moments[qubit], places[qubit] = [], []
            tagged.append(item)
        dem = tagged.detector_error_model(approximate_disjoint_errors=True)
        errors = collections.defaultdict(list)
        for index, error in enumerate(error for error in dem if error.type == "error"):
            errors[error.tag].append(index)
        entries = [
            (row, error, np.log(max(1 - p, 1e-12)) / (2 if len(errors[str(place)]) == 3 else 1))
            for row, own in enumerate(chances)
            for place, p in own.items()
            for error in errors[str(place)]
        ]
        rows, columns, logarithms = zip(*entries)
        self._logarithms = scipy.sparse.csr_array((logarithms, (rows, columns)), (len(chances), dem.num_errors))
        self._converter = circuit.compile_m2d_converter()
        self._decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble")

    def decode_batch(self, measurements, lost):
        changes = scipy.sparse.csr_array(lost * 1.0) @ self._logarithms
        changes.data = -np.expm1(changes.data) / 2
        events, _ = self._converter.convert(measurements=measurements, separate_observables=True)
        return self._decoder.decode_batch(events, prior_changes=changes)


def teleported(circuit, p):
    """Stim's memory, with each data qubit teleported to a fresh atom after each round, which shows if it was lost."""
    items = list(circuit.flattened())
    data = [target.value for target in next(item for item in reversed(items) if item.name == "M").targets_copy()]
    atoms, spares = list(range(circuit.num_qubits)), [circuit.num_qubits + k for k in range(len(data))]
    result, records = stim.Circuit(), []
    for item in items:
        count = result.num_measurements
        targets = [
            stim.target_rec(records[own.value] - count) if own.is_measurement_record_target else atoms[own.value]
            for own in item.targets_copy()
        ]
        result.append(item.name, targets, item.gate_args_copy())
        records += range(count, count + item.num_measurements)
        if item.name == "MR":
            old, new = " ".join(str(atoms[q]) for q in data), " ".join(map(str, spares))
            pairs = " ".join(f"{atoms[q]} {spare}" for q, spare in zip(data, spares))
            controls = " ".join(f"rec[{k - len(data)}] {spare}" for k, spare in enumerate(spares))
            lines = f"R {new}", f"X_ERROR({p}) {new}", f"CX {pairs}", f"DEPOLARIZE2({p}) {pairs}", f"MX({p}) {old}"
            result += stim.Circuit("\n".join([*lines, f"CZ {controls}"]))
            for k, qubit in enumerate(data):
                atoms[qubit], spares[k] = spares[k], atoms[qubit]
    return result
