"""The circuits that the benchmarks share."""

import itertools
import re

import numpy as np
import scipy.sparse
import stim
from z_basis import in_z_basis

import stim_gdsbp as gds


def toric(size, p, rounds=None):
    return gds.memory_circuit(gds.codes.rotated_toric(size), rounds or size - 1, p)


def surface(distance, p, rounds=None):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds or distance,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def transversal_blocks(count, distance, layers, p):
    """A row of surface codes, each with an observable. Layers of transversal CNOTs join even and odd pairs in turn."""
    size, faces = distance**2, []
    for row, column in itertools.product(range(-1, distance), repeat=2):
        basis, corners = "XZ"[(row + column) % 2], itertools.product((row, row + 1), (column, column + 1))
        qubits = [r * distance + c for r, c in corners if 0 <= r < distance and 0 <= c < distance]
        if len(qubits) == 4 or (len(qubits) == 2 and (row in (-1, distance - 1)) == (basis == "X")):
            faces.append((basis, qubits))
    checks = list(itertools.product(range(count), faces))
    products = " ".join("*".join(f"{basis}{block * size + q}" for q in qubits) for block, (basis, qubits) in checks)
    everything, lines = " ".join(map(str, range(count * size))), [f"MPP {products}"]
    for layer in range(layers + 1):
        controls = range(layer % 2, count - 1, 2) if layer < layers else []
        lines += [f"CX {c * size + q} {c * size + size + q}" for c in controls for q in range(size)]
        lines += [f"DEPOLARIZE1({p}) {everything}", f"MPP({p * (layer < layers)}) {products}"]
        for k, (block, (basis, _)) in enumerate(checks):
            partner = 1 if basis == "X" and block in controls else -1 if basis == "Z" and block - 1 in controls else 0
            earlier = {k - 2 * len(checks), k - 2 * len(checks) + partner * len(faces)}
            lines.append(
                f"DETECTOR({block}, {k}, {layer}) " + " ".join(f"rec[{r}]" for r in (k - len(checks), *earlier))
            )
    lines.append(f"M {everything}")
    for block in range(count):
        records = " ".join(f"rec[{(block - count) * size + q}]" for q in range(distance))
        lines.append(f"OBSERVABLE_INCLUDE({block}) {records}")
    return stim.Circuit("\n".join(lines))


def detectors_by_error(dem):
    """A sparse matrix with a row for each error instruction. A detector that is named twice counts twice."""
    errors = [line for line in str(dem.flattened()).splitlines() if line.startswith("error")]
    pairs = np.array([(row, int(k)) for row, line in enumerate(errors) for k in re.findall(r"D(\d+)", line)])
    return scipy.sparse.csr_array((np.ones(len(pairs), int), pairs.T), (len(errors), dem.num_detectors))


def side_by_side(dem, copies):
    """Copies of a model that share no detector and no observable."""
    errors = "\n".join(str(line) for line in dem.flattened() if line.type == "error")
    lines = []
    for first in range(0, copies * dem.num_observables, dem.num_observables):
        lines.append(re.sub(r"L(\d+)", lambda match, first=first: f"L{first + int(match[1])}", errors))
        lines += [f"detector D{dem.num_detectors - 1}", f"shift_detectors {dem.num_detectors}"]
    return stim.DetectorErrorModel("\n".join(lines))


GENERATED = {
    "T8": lambda: toric(8, 0.03),
    "T16": lambda: toric(16, 0.035),
    "S7": lambda: surface(7, 0.005),
    "B144": lambda: gds.memory_circuit(gds.codes.bb144(), 11, 0.04),
    "S7 p=0.1%": lambda: surface(7, 0.001),
    "S7 p=0.2%": lambda: surface(7, 0.002),
    "S11 p=0.1%": lambda: surface(11, 0.001),
    "heralded erasure": lambda: gds.memory_circuit(gds.codes.rotated_surface(11), 11, 0.002, erasure=0.005),
    "T10 p=3.2%": lambda: toric(10, 0.032),
    "T14 p=3.7%": lambda: toric(14, 0.037),
    "S9 p=0.55%": lambda: surface(9, 0.0055),
    "B72 p=3%": lambda: gds.memory_circuit(gds.codes.bb72(), 5, 0.03),
}

# Published by other projects, and not part of this one: see docs/benchmarks.md.
PUBLIC = {
    "G144": "bb144_uniform_p005_z.stim",
    "G72": "bb72_uniform_p003_z.stim",
    "colour": "color_superdense_d5_si1000_p001_z.stim",
    "colour phenom.": "color_phenom_d5_mpp.stim",
    "transversal": "transcx_d3_si1000_p001_epr.stim",
    "lattice surgery": "lattice_surgery_cnot_p001.stim",
}


def load(name, public_folder):
    """None for a public circuit if no folder was given."""
    if name in GENERATED:
        return GENERATED[name]()
    return stim.Circuit.from_file(public_folder / PUBLIC[name]) if public_folder else None


def league(name, folder):
    """A circuit such as colour7_X_p0.002, or None if no folder was given. Z-basis colour codes are derived."""
    if not folder:
        return None
    circuit = stim.Circuit.from_file(folder / f"{name.replace('_Z_', '_X_')}.stim")
    return in_z_basis(circuit) if "_Z_" in name else circuit
