"""Brute force and small models, written with no help from the package's internals."""

import collections
import os
import pathlib
import subprocess
import sys

import numpy as np
import stim

import stim_gdsbp as gds

ROOT = pathlib.Path(__file__).parent.parent
HANG = 6 * 3600  # seconds. It only ends a test that would never end, however slow the machine is.
ALGORITHMS = ["gds-ambp", "gds-ambp-parallel", "gds-bp", "gds-ensemble", "gds-ensemble-fast", "gds-ensemble-best"]
FIVE_QUBIT = gds.Code.from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
STEANE = gds.Code.from_css(HAMMING, HAMMING)


def surface(distance, p, rounds=None):
    names = (
        "after_clifford_depolarization",
        "before_round_data_depolarization",
        "before_measure_flip_probability",
        "after_reset_flip_probability",
    )
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds or distance, **dict.fromkeys(names, p)
    )


def toric(size, p, rounds=None, **options):
    return gds.memory_circuit(gds.codes.rotated_toric(size), size - 1 if rounds is None else rounds, p, **options)


def with_erasure(circuit, is_marked, rate):
    """Adds a heralded erasure, with its detectors, to the qubits of each instruction that is marked."""
    erased, places = stim.Circuit(), []  # where each of the original measurements now is
    for line in circuit.flattened():
        if line.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(places[t.value] - erased.num_measurements) for t in line.targets_copy()]
            erased.append(line.name, targets, line.gate_args_copy())
            continue
        places += range(erased.num_measurements, erased.num_measurements + line.num_measurements)
        erased.append(line)
        for target in line.targets_copy() if is_marked(line) else ():
            erased += stim.Circuit(f"HERALDED_ERASE({rate}) {target.value}\nDETECTOR rec[-1]")
    return erased


def model(circuit, **options):
    return circuit.detector_error_model(approximate_disjoint_errors=True, **options)


def sample(circuit, shots, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)


def mistakes(predictions, actual):
    return int((predictions != actual).any(axis=1).sum())


def mechanisms(dem):
    """The probabilities, and a row of detectors and then observables for each error."""
    errors = [line for line in dem.flattened() if line.type == "error"]
    rows = np.zeros((len(errors), dem.num_detectors + dem.num_observables), np.uint8)
    for row, line in zip(rows, errors):
        for target in line.targets_copy():
            if not target.is_separator():
                row[target.val + dem.num_detectors * target.is_logical_observable_id()] ^= 1
    return np.array([line.args_copy()[0] for line in errors]), rows


def convolve(channels, width):
    """The distribution of the XOR of independent channels, each a list of (probability, symptom)."""
    total = {(0,) * width: 1.0}
    for channel in channels:
        before, total = total, collections.defaultdict(float)
        for symptom, weight in before.items():
            for probability, flips in channel:
                total[tuple(np.array(symptom, np.uint8) ^ flips)] += weight * probability
    return total


def distribution(dem):
    probabilities, rows = mechanisms(dem)
    return convolve([[(1 - p, 0 * row), (p, row)] for p, row in zip(probabilities, rows)], rows.shape[1])


def random_model(random, detectors, errors, observables=2, rates=(0, 1e-30, 0.001, 0.05, 0.2, 0.5, 0.7, 1)):
    lines = [
        f"detector D{detectors - 1}" * bool(detectors),
        f"logical_observable L{observables - 1}" * bool(observables),
    ]
    for _ in range(errors):
        targets = [f"D{d}" for d in random.integers(max(detectors, 1), size=random.integers(5) * bool(detectors))]
        targets += [f"L{k}" for k in range(observables) if random.random() < 0.2]
        if len(targets) > 1 and random.random() < 0.3:
            targets.insert(1, "^")
        lines.append(f"error({random.choice(rates)}) {' '.join(targets)}")
    return stim.DetectorErrorModel("\n".join(lines))


def with_probabilities(dem, probabilities):
    changed, rates = stim.DetectorErrorModel(), iter(probabilities)
    for line in dem.flattened():
        changed.append(
            stim.DemInstruction("error", [next(rates)], line.targets_copy()) if line.type == "error" else line
        )
    return changed


def replay(dem, errors):
    happened = np.zeros((1, dem.num_errors), bool)
    happened[0, errors] = True
    detectors, observables, _ = dem.compile_sampler().sample(1, recorded_errors_to_replay=happened)
    return detectors[0], observables[0]


def run(*command, cwd=None, stdin=None, check=True, **environment):
    """`python` and installed commands are those of this interpreter."""
    path = os.pathsep.join([str(pathlib.Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable if word == "python" else str(word) for word in command]
    environment = {**os.environ, "PATH": path, **environment}
    done = subprocess.run(command, cwd=cwd, env=environment, input=stdin, capture_output=True, text=True, timeout=HANG)
    assert not check or done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done
