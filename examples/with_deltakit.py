"""Decodes the shots of a deltakit-stim leakage circuit, with its heralds as our flags. It needs deltakit-stim."""

import deltakit_stim
import numpy as np
import stim

import stim_gdsbp as gds


def leaky_memory():
    """A surface code whose qubits can leak after each CX, with a herald before each measurement."""
    plain = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.002
    )
    lines, records, count = [], [], 0
    for item in plain.flattened():
        values = [target.value for target in item.targets_copy()]
        qubits = " ".join(map(str, values))
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            lines.append(f"{item.name}(0) " + " ".join(f"rec[{records[value] - count}]" for value in values))
        elif item.num_measurements:
            lines += [f"HERALD_LEAKAGE_EVENT {qubits}", str(item)]
            records += range(count + len(values), count + 2 * len(values))
            count += 2 * len(values)
        else:
            lines += [str(item)] + [f"LEAKAGE(0.003) {qubits}"] * (item.name == "CX")
    return deltakit_stim.Circuit("\n".join(lines))


def translated(leaky):
    """The circuit in our spelling, the column of each herald, and that of its qubit's next measurement."""
    circuit, waiting, pairs = stim.Circuit(), {}, []
    for item in leaky.flattened():
        qubits = [target.value for target in item.targets_copy()]
        columns = dict(zip(qubits, range(circuit.num_measurements, circuit.num_measurements + item.num_measurements)))
        if item.name == "LEAKAGE":
            circuit.append("I_ERROR", qubits, item.gate_args_copy(), tag="leakage")
        elif item.name == "HERALD_LEAKAGE_EVENT":
            circuit.append("MPAD", [0] * len(qubits))  # keeps the records' numbers
            waiting |= columns
        else:
            circuit.append_from_stim_program_text(str(item))
            pairs += [(waiting.pop(qubit), column) for qubit, column in columns.items() if qubit in waiting]
    return circuit, *np.transpose(pairs)


leaky, count = leaky_memory(), 4000
measurements = leaky.compile_sampler(seed=0).sample(count)

circuit, heralds, flagged = translated(leaky)
lost = np.zeros_like(measurements)
lost[:, flagged] = measurements[:, heralds]
measurements[:, heralds] = False
_, actual = circuit.compile_m2d_converter().convert(measurements=measurements, separate_observables=True)
for name, seen, flags in ("ignored", 0, None), ("used", 1, lost):
    predictions = gds.MeasurementDecoder(circuit, flag_probability=seen).decode_batch(measurements, lost=flags)
    print(f"heralds {name}: {(predictions != actual).any(axis=1).sum()} errors in {count}")
