"""The circuits that the benchmarks share."""

import itertools
import re

import numpy as np
import scipy.sparse
import stim

import stim_gdsbp as gds

# The bits of each check of a (3, 4)-regular [16, 4, 6] code, drawn at random among those with no four-cycles.
_CLASSICAL = [
    [3, 4, 9, 15], [3, 7, 10, 13], [0, 7, 11, 14], [1, 4, 8, 12], [1, 5, 9, 14], [2, 4, 10, 11],
    [2, 5, 8, 13], [0, 5, 10, 12], [1, 6, 11, 15], [0, 6, 9, 13], [2, 7, 12, 15], [3, 6, 8, 14],
]  # fmt: skip
_NOISE = re.compile(r"^(\s*(?:DEPOLARIZE[12]|[XYZ]_ERROR|M[A-Z]*))\(([^)]*)\)", re.MULTILINE)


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


def hypergraph_product():
    checks = np.zeros((12, 16), np.uint8)
    np.put_along_axis(checks, np.array(_CLASSICAL), 1, axis=1)
    rows, columns = (np.eye(size, dtype=np.uint8) for size in checks.shape)
    hx = np.hstack([np.kron(checks, columns), np.kron(rows, checks.T)])
    hz = np.hstack([np.kron(columns, checks), np.kron(checks.T, rows)])
    return gds.Code.from_css(hx, hz)


def bit_flips(code, p):
    """The model of a code whose qubits each flip with probability p, and whose measurements are perfect."""
    checks, logicals = code.checks >= 2, code.logicals >= 2
    rows = {"D": checks[checks.any(axis=1)], "L": logicals[logicals.any(axis=1)]}
    flipped = ([f"{kind}{k}" for kind in rows for k in np.flatnonzero(rows[kind][:, q])] for q in range(code.n))
    return stim.DetectorErrorModel("\n".join(f"error({p}) {' '.join(targets)}" for targets in flipped))


def scaled(circuit, factor):
    """The circuit with every probability multiplied."""
    return stim.Circuit(_NOISE.sub(lambda match: f"{match[1]}({float(match[2]) * factor!r})", str(circuit)))


def lengthened(circuit, repetitions):
    return stim.Circuit(re.sub(r"REPEAT \d+", f"REPEAT {repetitions}", str(circuit)))


def detectors_by_error(dem, with_observables=False):
    """A sparse matrix with a row for each error instruction. A detector that is named twice counts twice."""
    errors = [line for line in str(dem.flattened()).splitlines() if line.startswith("error")]
    targets, first = r"([DL])(\d+)" if with_observables else r"(D)(\d+)", {"D": 0, "L": dem.num_detectors}
    pairs = [(row, first[kind] + int(k)) for row, line in enumerate(errors) for kind, k in re.findall(targets, line)]
    shape = len(errors), dem.num_detectors + with_observables * dem.num_observables
    return scipy.sparse.csr_array((np.ones(len(pairs), int), np.array(pairs).T), shape)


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
    "S11 p=0.1%": lambda: surface(11, 0.001),
    "S5 long": lambda: surface(5, 0.003, rounds=100),
    "B72": lambda: gds.memory_circuit(gds.codes.bb72(), 12, 0.02),
    "heralded erasure": lambda: gds.memory_circuit(gds.codes.rotated_surface(11), 11, 0.002, erasure=0.005),
}
