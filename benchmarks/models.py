"""Generated models of many families. The rating is fitted on them, and the gauge runs some."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import stim
import workloads
from harness import sinters_model
from lossy import with_loss
from workloads import bit_flips, surface, toric, transversal_blocks

import stim_gdsbp as gds

HAMMING_15 = np.arange(1, 16) >> np.arange(4)[:, None] & 1


def colour(distance):
    """The triangular colour code on hexagons."""
    size = 3 * (distance - 1) // 2
    places = [(row, column) for row in range(size + 1) for column in range(row + 1)]
    qubits = [place for place in places if sum(place) % 3 != 2]
    around = (-1, -1), (-1, 0), (0, -1), (0, 1), (1, 0), (1, 1)
    faces = [[(r - row, c - column) in around for r, c in qubits] for row, column in places if (row + column) % 3 == 2]
    return gds.Code.from_css(faces, faces)


def torus(size, dimensions, cells):
    """The toric code with its qubits on the cells of that many dimensions."""

    def along(axis):
        step = np.eye(size, dtype=np.uint8) + np.roll(np.eye(size, dtype=np.uint8), 1, 1)
        return functools.reduce(
            np.kron, [step if k == axis else np.eye(size, dtype=np.uint8) for k in range(dimensions)]
        )

    def coboundary(rank):
        low, high = (list(itertools.combinations(range(dimensions), k)) for k in (rank, rank + 1))
        zero = 0 * along(0)
        return np.block([[along(*(set(a) - set(b))) if set(b) < set(a) else zero for b in low] for a in high])

    return gds.Code.from_css(coboundary(cells - 1).T, coboundary(cells))


def golay():
    row = [1, 1, 1, 1, 1, 0, 0, 1, 0, 0, 1, 0, 1] + [0] * 10
    checks = [np.roll(row, k) for k in range(11)]
    return gds.Code.from_css(checks, checks)


def reed_muller(order, bits):
    points = np.arange(2**bits) >> np.arange(bits)[:, None] & 1
    terms = (term for k in range(order + 1) for term in itertools.combinations(range(bits), k))
    checks = [points[list(term)].prod(axis=0) for term in terms]
    return gds.Code.from_css(checks, checks)


def with_ancillas(code, rounds, p, seed=0):
    """A Z memory of a CSS code under uniform circuit noise. Each basis is measured in turn, in a random schedule."""
    random, count, lines = np.random.default_rng(seed), len(code.checks), [f"R {' '.join(map(str, range(code.n)))}"]
    is_z, data = (code.checks == 3).any(axis=1), " ".join(map(str, range(code.n)))
    ancillas, turned = (" ".join(map(str, code.n + np.flatnonzero(mask))) for mask in (is_z | True, ~is_z))
    body = [f"R {ancillas}", f"X_ERROR({p}) {ancillas}", f"DEPOLARIZE1({p}) {data}", f"H {turned}", "TICK"]
    for basis in False, True:
        waiting = random.permutation(np.argwhere((code.checks > 0) & (is_z == basis)[:, None])).tolist()
        while waiting:
            busy, later = [], []
            for check, qubit in waiting:
                if qubit in busy or code.n + check in busy:
                    later.append((check, qubit))
                else:
                    busy += (qubit, code.n + check) if basis else (code.n + check, qubit)
            pairs, waiting = " ".join(map(str, busy)), later
            body += f"CX {pairs}", f"DEPOLARIZE2({p}) {pairs}", "TICK"
    for number in range(rounds):
        lines += [*body, f"H {turned}", f"M({p}) {ancillas}"]
        for check in range(count) if number else np.flatnonzero(is_z):
            lines.append(
                f"DETECTOR({check}, {number}) rec[{check - count}]" + f" rec[{check - 2 * count}]" * (number > 0)
            )
        lines.append("TICK")
    lines.append(f"M({p}) {data}")

    def records(row):
        return " ".join(f"rec[{qubit - code.n}]" for qubit in np.flatnonzero(row))

    for check in np.flatnonzero(is_z):
        lines.append(f"DETECTOR({check}, {rounds}) {records(code.checks[check])} rec[{check - count - code.n}]")
    logicals = [row for row in code.logicals if (row == 3).any() and not np.isin(row, (1, 2)).any()]
    return stim.Circuit(
        "\n".join(lines + [f"OBSERVABLE_INCLUDE({k}) {records(row)}" for k, row in enumerate(logicals)])
    )


def uneven(source, spread, seed=0):
    """Each probability is multiplied by a log-normal factor, and kept below 0.4."""
    dem = sinters_model(source) if isinstance(source, stim.Circuit) else source
    random, changed = np.random.default_rng(seed), stim.DetectorErrorModel()
    for line in dem.flattened():
        if line.type == "error":
            rate = min(line.args_copy()[0] * np.exp(spread * random.normal()), 0.4)
            line = stim.DemInstruction("error", [rate], line.targets_copy())
        changed.append(line)
    return changed


def generated(task, distance, rounds, p):
    names = "after_clifford_depolarization", "before_round_data_depolarization", "before_measure_flip_probability"
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **dict.fromkeys(names, p))


def biased(code, rounds, rates, q):
    return stim.Circuit(
        str(gds.memory_circuit(code, rounds, 0.5, q)).replace("DEPOLARIZE1(0.5)", f"PAULI_CHANNEL_1{rates}")
    )


def hypergraph(seed, top):
    """A few detectors and observables, with errors that flip them at random."""
    random, lines = np.random.default_rng(seed), []
    detectors, observables = random.integers(8, 14), random.integers(1, 4)
    for _ in range(random.integers(2 * detectors, 6 * detectors)):
        targets = [f"D{d}" for d in random.choice(detectors, random.integers(1, 6), replace=False)]
        targets += [f"L{k}" for k in range(observables) if random.random() < 0.3]
        lines.append(f"error({top * 10 ** -random.uniform(0, 1.5)}) {' '.join(targets)}")
    return stim.DetectorErrorModel("\n".join(lines))


memory, codes = gds.memory_circuit, gds.codes


def with_weak_spot(circuit, p):
    """A large code with one logical operator of three errors, as where a state is injected."""
    dem, first = circuit.detector_error_model(flatten_loops=True), circuit.num_detectors
    chain = f"D{first} L0", f"D{first} D{first + 1}", f"D{first + 1}", f"D{first + 1} D0"  # the last joins it on
    lines = (f"error({p}) {targets}" for targets in chain)
    return dem + stim.DetectorErrorModel("\n".join(lines))


class Flagged(NamedTuple):
    """In each shot, so many errors are known to have a probability of 5 to 50%."""

    circuit: stim.Circuit
    count: int


FAMILIES = {
    "surface": [
        lambda: surface(3, 0.002),
        lambda: surface(5, 0.003),
        lambda: surface(7, 0.002),
        lambda: surface(7, 0.005),
        lambda: surface(9, 0.005),
    ],
    "repetition": [
        lambda: generated("repetition_code:memory", 5, 5, 0.01),
        lambda: generated("repetition_code:memory", 11, 30, 0.04),
    ],
    "toric": [lambda: toric(4, 0.006, 10), lambda: toric(6, 0.02), lambda: toric(10, 0.033)],
    "colour": [
        lambda: bit_flips(colour(9), 0.04),
        lambda: memory(colour(7), 5, 0.02),
        lambda: generated("color_code:memory_xyz", 5, 4, 0.001),
    ],
    "colour circuits": [
        lambda: with_ancillas(colour(5), 4, 0.001),
        lambda: with_ancillas(colour(7), 5, 0.002),
        lambda: with_ancillas(colour(7), 5, 0.004),
        lambda: with_ancillas(colour(9), 4, 0.002),
    ],
    "bicycle": [
        lambda: memory(codes.bb72(), 4, 0.02),
        lambda: memory(codes.bb144(), 5, 0.045),
        lambda: memory(codes.bb144(), 5, 0.02),
        lambda: bit_flips(codes.bb144(), 0.03),
    ],
    "bicycle circuits": [
        lambda: with_ancillas(codes.bb72(), 4, 0.0015),
        lambda: with_ancillas(codes.bb72(), 3, 0.003),
        lambda: with_ancillas(codes.bb72(), 3, 0.005),
        lambda: with_ancillas(codes.bb144(), 6, 0.002),
        lambda: with_ancillas(codes.bb144(), 3, 0.006),
    ],
    "product": [
        lambda: bit_flips(workloads.hypergraph_product(), 0.02),
        lambda: memory(workloads.hypergraph_product(), 0, 0.06),
    ],
    "3D toric": [
        lambda: bit_flips(torus(4, 3, 1), 0.11),
        lambda: bit_flips(torus(6, 3, 1), 0.17),
        lambda: bit_flips(torus(5, 3, 2), 0.012),
    ],
    "4D toric": [
        lambda: bit_flips(torus(3, 4, 2), 0.06),
        lambda: bit_flips(torus(2, 4, 2), 0.015),
        lambda: bit_flips(torus(3, 4, 2), 0.05),
        lambda: bit_flips(torus(3, 4, 2), 0.07),
        lambda: bit_flips(torus(4, 4, 2), 0.08),
    ],
    "dense": [
        lambda: bit_flips(golay(), 0.03),
        lambda: memory(golay(), 2, 0.02),
        lambda: bit_flips(reed_muller(2, 6), 0.02),
    ],
    "many observables": [
        lambda: memory(gds.Code.from_css(HAMMING_15, HAMMING_15), 3, 0.003),
        lambda: memory(reed_muller(1, 4), 1, 0.01),
        lambda: bit_flips(reed_muller(1, 5), 0.004),
    ],
    "transversal": [
        lambda: transversal_blocks(6, 3, 3, 0.004),
        lambda: transversal_blocks(4, 5, 4, 0.012),
        lambda: transversal_blocks(16, 5, 6, 0.01),
    ],
    "erasure alone": [
        lambda: memory(codes.rotated_toric(10), 1, 0, 0, erasure=0.3),
        lambda: memory(codes.bb72(), 1, 0, 0, erasure=0.2),
    ],
    "erasure": [
        lambda: memory(codes.rotated_surface(5), 4, 0.005, erasure=0.08),
        lambda: memory(codes.bb72(), 2, 0.005, erasure=0.1),
    ],
    "uneven": [
        lambda: uneven(surface(5, 0.001), 2),
        lambda: uneven(bit_flips(codes.rotated_surface(7), 0.02), 2.5),
        lambda: uneven(memory(codes.bb72(), 2, 0.005), 2),
        lambda: uneven(bit_flips(colour(7), 0.01), 2.5),
    ],
    "loss": [
        lambda: with_loss(surface(5, 0.001), 0.006),
        lambda: with_loss(surface(7, 0), 0.015),
        lambda: with_loss(with_ancillas(colour(5), 4, 0.001), 0.005),
        lambda: with_loss(with_ancillas(codes.bb72(), 3, 0.001), 0.007),
        lambda: with_loss(surface(5, 0.002), 0.003, "leakage"),
    ],
    "own priors": [
        lambda: Flagged(surface(5, 0.001), 30),
        lambda: Flagged(surface(7, 0.0003), 200),
        lambda: Flagged(toric(4, 0.002), 15),
        lambda: Flagged(memory(codes.bb72(), 2, 0.002), 90),
        lambda: Flagged(with_ancillas(colour(5), 3, 0.0005), 40),
    ],
    "weak spot": [
        lambda: with_weak_spot(surface(11, 0.004), 0.005),
        lambda: with_weak_spot(with_ancillas(colour(9), 6, 0.001), 0.002),
        lambda: with_weak_spot(with_ancillas(colour(11), 8, 0.0015), 0.005),
        lambda: with_weak_spot(memory(codes.bb144(), 12, 0.01), 0.005),
    ],
    "tiny hypergraphs": [functools.partial(hypergraph, 100 + k, 0.01 / 2**k) for k in range(6)],
    "tiny circuits": [
        lambda: generated("repetition_code:memory", 3, 5, 0.003),
        lambda: generated("repetition_code:memory", 4, 3, 0.0005),
        lambda: generated("surface_code:rotated_memory_x", 3, 2, 0.0005),
        lambda: generated("color_code:memory_xyz", 3, 4, 0.002),
    ],
    "tiny codes": [
        lambda: memory(colour(3), 1, 0.0005),
        lambda: memory(codes.rotated_surface(3), 1, 0.003),
        lambda: memory(gds.Code.from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]), 3, 0.002),
        lambda: bit_flips(golay(), 0.003),
        lambda: bit_flips(colour(5), 0.002),
        lambda: bit_flips(reed_muller(1, 4), 0.001),
    ],
    "even distance": [
        lambda: toric(2, 0.01, 3),
        lambda: biased(codes.rotated_surface(4), 2, (0.02, 0, 0), 0.01),
        lambda: surface(4, 0.002),
    ],
    "biased": [
        lambda: biased(codes.xzzx(5), 4, (0.0003, 0.0003, 0.03), 0.02),
        lambda: biased(codes.rotated_surface(5), 3, (0.001, 0.04, 0.001), 0.02),
        lambda: biased(codes.rotated_toric(6), 2, (0, 0.04, 0), 0.02),
        lambda: biased(codes.bb72(), 2, (0, 0.04, 0), 0.02),
    ],
}
