"""The sampler against a tableau simulation of each shot."""

import collections

import numpy as np
import pytest
import scipy.stats
import stim
from helpers import surface
from lossy import with_loss

import stim_gdsbp as gds
from stim_gdsbp.measurements.sampler import LossSampler

CSS_GATES = ["X", "Y", "Z", "CX", "CX", "SWAP", "CXSWAP", "M", "MX", "MR", "RX", "R", "MZZ", "MXX", "feedback"]
GATES = [*CSS_GATES, "H", "S", "S", "CZ", "CY", "SQRT_X", "C_XYZ", "ISWAP", "XCY", "MY", "MRY", "MPP", "SPP", "SQRT_ZZ"]
HADAMARD_GATES = ["H", "SQRT_Y", "X", "CZ", "CX", "M", "MRX"]
NOISE = [
    "I_ERROR[loss](0.2) {0}",
    "I_ERROR[loss](0.2) {1}",
    "I_ERROR[leakage](0.2) {0}",
    "I_ERROR[correlated_loss](0.2) {0} {1}",
    "I_ERROR[correlated_loss:1](0.1, 0.05, 0.6) {0} {1}",
]
PAULI_NOISE = [
    "Y_ERROR(0.2) {0}",
    "PAULI_CHANNEL_1(0.2, 0, 0.05) {0}",
    "DEPOLARIZE2(0.3) {0} {1}",
    "PAULI_CHANNEL_2(0.3,0,0,0,0,0,0,0,0,0,0,0,0.1,0,0) {0} {1}",
    "E(0.3) X{0} Z{1}\nELSE_CORRELATED_ERROR(0.4) Y{1}",
    "HERALDED_ERASE(0.3) {0}",
    "HERALDED_PAULI_CHANNEL_1(0.1, 0.3, 0, 0) {0}",
]


def random_circuit(seed, gates, noise):
    random, lines = np.random.default_rng(seed), ["RX 0", "MPAD 1"]
    for k in range(14):
        (a, b, c), name = random.permutation(3), random.choice(gates)
        if k % 4 == 0:
            lines.append(random.choice(NOISE if k % 8 == 0 else noise).format(a, c))
        if name == "feedback":
            lines.append(random.choice([f"CX rec[-1] {a}", f"CZ {a} rec[-1]", f"CY rec[-1] {a}"]))
        elif name in ("MPP", "SPP"):
            lines.append(f"{name} {'!' * (k % 2)}X{a}*Y{b}*Z{c}")
        else:
            gate = stim.gate_data(name)
            start = f"{name}({0.1 * (k % 3 == 0)}) {'!' * (k % 2)}" if gate.produces_measurements else f"{name} "
            lines.append(f"{start}{a} {b if gate.is_two_qubit_gate else ''}")
    return stim.Circuit("\n".join([*lines, "M 0 1", "MX 2"]))


def by_tableau(circuit, shots, reset_reloads=True, flag_probability=1):
    random, rows = np.random.default_rng(1), []
    steps = []
    for item in circuit:
        for group in item.target_groups():
            joined = [own for target in group for own in (stim.target_combiner(), target)][1:]
            targets = joined if item.name in ("MPP", "SPP") else group
            steps.append((item, group, stim.CircuitInstruction(item.name, targets, item.gate_args_copy())))
    for shot in range(shots):
        simulator, gone, flags, waiting = stim.TableauSimulator(seed=shot), {}, [], []
        for item, group, alone in steps:
            gate, qubits = stim.gate_data(item.name), [t.value for t in group if t.qubit_value is not None]
            is_gone = item.name != "MPAD" and any(qubit in gone for qubit in qubits)
            acts = gate.is_unitary or gate.is_reset or (gate.produces_measurements and "HERALD" not in item.name)
            if item.tag.startswith("correlated"):
                waiting += qubits
                if len(waiting) == 2:
                    both, single, after = [*item.gate_args_copy(), 0, 0][:3]
                    cases = [waiting, waiting[:1], waiting[1:], []]
                    if set(waiting) & set(gone):
                        goes = [qubit for qubit, other in zip(waiting, waiting[::-1]) if other in gone]
                        goes *= random.random() < after
                    else:
                        goes = cases[random.choice(4, p=[both, single, single, 1 - both - 2 * single])]
                    gone, waiting = gone | dict.fromkeys(goes, "loss"), []
            elif item.tag:
                if random.random() < item.gate_args_copy()[0] and gone.get(qubits[0]) != "loss":
                    gone[qubits[0]] = item.tag
            elif acts and is_gone:
                if gate.produces_measurements:
                    simulator.do(stim.CircuitInstruction("MPAD", [random.integers(2)]))
                if len(qubits) > 1 and "leakage" in map(gone.get, qubits):
                    simulator.depolarize1(*qubits, p=0.75)
                if gate.is_reset and reset_reloads:
                    simulator.do(stim.CircuitInstruction(item.name.lstrip("M"), qubits))
                    del gone[qubits[0]]
            else:
                simulator.do(alone)
            flags += [acts and is_gone and random.random() < flag_probability] * gate.produces_measurements
        rows.append(simulator.current_measurement_record() + flags)
    return np.array(rows, bool)


def assert_alike(ours, theirs):
    """By the counts of whole shots, and of each parity of up to three bits."""
    counts = [collections.Counter(map(bytes, rows)) for rows in (ours, theirs)]
    common = [key for key, count in (counts[0] + counts[1]).items() if count > 100]
    table = np.array(
        [[own[key] for key in common] + [own.total() - sum(map(own.get, common, [0] * len(common)))] for own in counts]
    )
    assert scipy.stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > 1e-4
    signs = [np.hstack([1 - 2.0 * rows, np.ones((len(rows), 1))]) for rows in (ours, theirs)]
    means = [np.einsum("si,sj,sk->ijk", own, own, own, optimize=True) / len(own) for own in signs]
    assert (
        abs(means[0] - means[1])
        <= 5.5 * np.sqrt((1 - means[0] ** 2) / len(theirs)) + 4 / len(theirs) * (abs(means[0]) < 1)
    ).all()


@pytest.mark.parametrize("gates", [CSS_GATES, HADAMARD_GATES, GATES], ids=["CSS", "Hadamards", "any"])
@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_a_tableau(gates, seed):
    circuit = random_circuit(seed, gates, PAULI_NOISE if seed % 2 else NOISE)
    options = {"reset_reloads": seed % 3 > 0, "flag_probability": 0.7 if seed % 4 == 0 else 1}
    assert_alike(np.hstack(gds.sample_with_loss(circuit, 8000, **options)), by_tableau(circuit, 700, **options))


def test_a_skipped_gate_changes_a_sign_that_no_frame_can_see():
    text = "RX 0\nS 0\nCX 0 1\nS 1\nLOSS(0.5) 2\nCX 0 2\nCX 0 1\nS 0\nS 0\nS 0\nMY 0\nM 2"
    circuit = stim.Circuit(text.replace("LOSS", "I_ERROR[loss]"))
    assert_alike(np.hstack(gds.sample_with_loss(text, 8000)), by_tableau(circuit, 700))


def test_memories_need_no_tableau_and_lose_nothing_without_loss():
    circuit = with_loss(surface(3, 0.01), 0.0)
    assert LossSampler(circuit, True, 1)._is_css
    measurements, lost = gds.sample_with_loss(circuit, 20_000)
    events = circuit.compile_m2d_converter().convert(measurements=measurements, append_observables=True)
    assert not lost.any()
    assert_alike(events, circuit.compile_detector_sampler(seed=0).sample(5000, append_observables=True))


def test_a_seed_fixes_the_shots_and_other_spellings_are_read():
    text = "H 0\nREPEAT 2 {\n  %s(0.3) 0 1\n  CX 0 1\n}\nM 0 1  # LOSS(1) 0"
    ours, *others = (gds.sample_with_loss(text % name, 99, 5) for name in ("I_ERROR[loss]", "LOSS", "LOSS_ERROR"))
    assert all(np.array_equal(ours, other) for other in others)
    assert not np.array_equal(ours, gds.sample_with_loss(text % "LOSS", 99, 6))
    assert gds.sample_with_loss(text % "LOSS", 0)[0].shape == (0, 2)
    assert gds.sample_with_loss("LOSS(0.1) 0", 3)[1].shape == (3, 0)


@pytest.mark.parametrize("call", [gds.MeasurementDecoder, lambda text: gds.sample_with_loss(text, 1)])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("I_ERROR[atom_loss](0.1) 0", r"I_ERROR\[atom_loss\]"),
        ("II_ERROR[LEAKAGE_TRANSPORT:0.1] 0 1", "LEAKAGE_TRANSPORT"),
        ("I[loss] 0", "do not model"),
        ("I_ERROR[loss] 0", "one probability"),
        ("I_ERROR[correlated_loss](0.1) 0 1 2", "pairs"),
        ("I_ERROR[correlated_loss](0.1, 0.1) 0 1", "both atoms"),
    ],
)
def test_what_we_do_not_model_is_refused_by_name(call, line, message):
    with pytest.raises(ValueError, match=message):
        call(f"{line}\nM 0")
