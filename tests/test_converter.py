import numpy as np
import pytest
import stim
from helpers import FIVE_QUBIT, STEANE, convolve, distribution, mechanisms, model, random_model, surface, toric

import stim_gdsbp as gds
from stim_gdsbp import codes


def node_channels(matrix):
    """Each node's values as (probability, symptom). The symptoms are read from the model that the matrix writes."""
    _, rows = mechanisms(matrix.to_detector_error_model())
    count = matrix.num_quaternary
    qubits = [list(zip(p, [0 * rows[0], *rows[3 * j : 3 * j + 3]])) for j, p in enumerate(matrix.pauli_priors)]
    return qubits + [[(1 - q, 0 * row), (q, row)] for q, row in zip(matrix.bit_priors, rows[3 * count :])]


def assert_same_distribution(first, second):
    for symptom in {*first, *second}:
        assert first.get(symptom, 0) == pytest.approx(second.get(symptom, 0), abs=1e-12)


def canonical(matrix):
    """The nodes, up to order and the naming of X, Y and Z."""
    paulis, bits = matrix.paulis.toarray(), matrix.bits.toarray()
    qubits = [
        sorted((np.flatnonzero((column != 0) & (column != w)).tolist(), round(p[w], 9)) for w in (1, 2, 3))
        for column, p in zip(paulis.T, matrix.pauli_priors)
    ]
    return sorted(qubits), sorted((np.flatnonzero(c).tolist(), round(q, 9)) for c, q in zip(bits.T, matrix.bit_priors))


def scrambled(code, seed):
    """The code with X, Y and Z renamed at random on each qubit."""
    names = np.random.default_rng(seed).permuted(np.tile([1, 2, 3], (code.n, 1)), axis=1)
    return gds.Code(np.pad(names, ((0, 0), (1, 0)))[np.arange(code.n), code.checks])


def test_grouping_never_changes_the_distribution():
    random, grouped = np.random.default_rng(0), 0
    for _ in range(150):
        dem = random_model(random, random.integers(5), random.integers(16), random.integers(2))
        matrix = gds.GDSMatrix.from_detector_error_model(dem, heralds=[])
        grouped += matrix.num_quaternary
        assert_same_distribution(
            distribution(dem), convolve(node_channels(matrix), dem.num_detectors + dem.num_observables)
        )
        assert_same_distribution(distribution(dem), distribution(matrix.to_detector_error_model()))
    assert grouped > 50


@pytest.mark.parametrize("shared", [0.1, 0.5, 0.9, 1])
def test_a_mechanism_of_two_qubits_is_split_exactly(shared):
    dem = stim.DetectorErrorModel(
        f"error({shared}) D0\nerror(.1) D1 D2\nerror(.2) D0 D1 D2\nerror(.1) D3 D4\nerror(.3) D0 D3 D4"
    )
    matrix = gds.GDSMatrix.from_detector_error_model(dem)
    assert (matrix.num_quaternary, matrix.num_binary) == (2, 0)
    assert_same_distribution(distribution(dem), convolve(node_channels(matrix), 5))


Y_CHECKS = gds.Code.from_stabilizers(["XXXXXXXX", "ZZZZZZZZ", "IXIXYZYZ", "IXZYIXZY", "IYXZXZIY"])


@pytest.mark.parametrize(
    "code",
    [
        FIVE_QUBIT,
        STEANE,
        Y_CHECKS,
        scrambled(STEANE, 1),
        codes.rotated_toric(4),
        scrambled(codes.rotated_toric(6), 2),
        codes.rotated_surface(3),
        codes.xzzx(5),
        codes.xzzx(3, periodic=True),
        codes.bb72(),
        codes.gb126(),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("rounds", "p", "q"), [(3, 0.03, 0.01), (1, 0.01, 0.2), (2, 0.02, 0), (0, 0.05, 0.05)])
def test_the_recovered_matrix_is_the_papers(code, rounds, p, q):
    recovered = gds.GDSMatrix.from_detector_error_model(model(gds.memory_circuit(code, rounds, p, q)))
    assert canonical(recovered) == canonical(gds.GDSProblem.from_code(code, rounds, p, q, readout=True).matrix)


def test_recovery_needs_no_order_coordinates_or_decomposition():
    dem = model(gds.memory_circuit(STEANE, 3, 0.03))
    probabilities, rows = mechanisms(dem)
    random = np.random.default_rng(0)
    names = [f"D{d}" for d in random.permutation(dem.num_detectors)] + ["L0", "L1"]
    lines = [f"error({p}) " + " ^ ".join(names[k] for k in np.flatnonzero(row)) for p, row in zip(probabilities, rows)]
    matrix = gds.GDSMatrix.from_detector_error_model(stim.DetectorErrorModel("\n".join(random.permutation(lines))))
    assert (matrix.num_quaternary, matrix.num_binary) == (28, 18)
    assert matrix.bit_priors == pytest.approx(0.03)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_single_shot_circuits_give_the_direct_matrix(number):
    design = codes.gb126_design(number)
    recovered = gds.GDSMatrix.from_detector_error_model(model(gds.single_shot_circuit(design, 0.01, 0.05)))
    assert recovered.num_observables == 56 + len(design.checks)
    assert canonical(recovered) == canonical(gds.GDSProblem.from_design(design, 0.01, 0.05).matrix)


@pytest.mark.parametrize(
    "dem",
    [
        model(surface(3, 0.01, rounds=20), decompose_errors=True),
        stim.DetectorErrorModel(
            "repeat[a] 2 {\n error[D7 L3 (x\\C](0.125) D0 L1\n repeat 3 {\n shift_detectors(1, 2) 2\n"
            " error(1e-9) D10 D1\n"
            "}\n repeat 0 {\n error(0.5) D90\n}\n}\n detector[}](1) D40\n error(0.25) D0"
        ),
    ],
)
def test_reading_agrees_with_stims_flattening(dem):
    from stim_gdsbp.model.dem import read_errors

    probabilities, symptoms, _ = read_errors(dem)
    expected = mechanisms(dem)
    assert np.array_equal(probabilities, expected[0])
    assert np.array_equal(np.hstack([symptoms.detectors.toarray(), symptoms.observables.toarray()]), expected[1])


def measure(rounds, errors, flips):
    """Outcomes by Stim's Pauli algebra, as the errors accumulate."""
    total, outcomes = stim.PauliString(0), []
    for checks, error in zip(rounds, errors):
        total *= stim.PauliString(error.tolist())
        outcomes += [not total.commutes(stim.PauliString(check.tolist())) for check in checks]
    return np.array(outcomes) ^ np.pad(flips, (0, len(outcomes) - len(flips)))


H = FIVE_QUBIT.checks
VARYING = [H, np.vstack([H[1:], H[0] ^ H[1], H[0] ^ H[2] ^ H[3]]), H[::-1]]


@pytest.mark.parametrize(
    ("problem", "rounds"),
    [
        (gds.GDSProblem.from_code(FIVE_QUBIT, 1, 0.1), [H]),
        (gds.GDSProblem.from_code(FIVE_QUBIT, 3, 0.1), [H] * 3),
        (gds.GDSProblem.from_code(FIVE_QUBIT, 3, 0.1, readout=True), [H] * 4),
        (gds.GDSProblem.from_varying_checks(FIVE_QUBIT, VARYING, 0.1), VARYING),
        (gds.GDSProblem.from_varying_checks(FIVE_QUBIT, VARYING, 0.1, readout=True), VARYING),
        *[
            (gds.GDSProblem.from_design(codes.gb126_design(k), 0.1), [codes.gb126_design(k).measured])
            for k in (1, 2, 4)
        ],
    ],
)
def test_the_transform_turns_outcomes_into_the_matrixs_syndrome(problem, rounds):
    random = np.random.default_rng(0)
    for _ in range(10):
        errors = random.integers(4, size=(len(rounds), rounds[0].shape[1]))
        flips = random.integers(2, size=problem.matrix.num_binary)
        expected = problem.matrix.syndrome([errors.ravel()], [flips])
        assert np.array_equal(problem.syndrome([measure(rounds, errors, flips)]), expected)


@pytest.mark.parametrize("priors", [0.1, 0.75, [[0.9, 0, 0, 0.1]], [[0.5, 0, 0, 0.5]], [[0.08, 0.72, 0.18, 0.02]]])
def test_a_users_matrix_becomes_a_model_with_its_distribution(priors):
    matrix = gds.GDSMatrix(["X", "Z"], pauli_priors=priors)
    i, x, y, z = matrix.pauli_priors[0]
    assert_same_distribution(
        distribution(matrix.to_detector_error_model()), {(0, 0): i, (0, 1): x, (1, 1): y, (1, 0): z}
    )


def test_public_circuits_decode(public_circuits):
    for path in sorted([*public_circuits.glob("*.stim"), *public_circuits.glob("*.dem")]):
        dem = model(stim.Circuit.from_file(path)) if path.suffix == ".stim" else stim.DetectorErrorModel.from_file(path)
        shots = dem.compile_sampler(seed=0).sample(4)[0]
        assert gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_detailed(shots).converged.all()
        assert gds.Decoder.from_detector_error_model(dem, "gds-bp").decode_batch(shots).shape == (
            4,
            dem.num_observables,
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gds.GDSMatrix(["XZ"], [[1], [0]], pauli_priors=0.1, bit_priors=0.1), "same number of rows"),
        (lambda: gds.GDSMatrix([[4]], pauli_priors=0.1), "0 to 3"),
        (lambda: gds.GDSMatrix(["XZ"]), "pauli_priors must be"),
        (lambda: gds.GDSMatrix(["XZ"], pauli_priors=[0.1] * 3), "shape"),
        (lambda: gds.GDSMatrix(["X"], pauli_priors=[[0.5] * 4]), "sum to 1"),
        (lambda: gds.GDSMatrix(bits=[[1]], bit_priors=float("nan")), "from 0 to 1"),
        (lambda: gds.GDSMatrix(["X"], pauli_priors=0.1, pauli_observables=["XX"]), "2 columns"),
        (lambda: gds.GDSMatrix(["X"], pauli_priors=[[0.8, 0.1, 0, 0.1]]).to_detector_error_model(), "No independent"),
        (lambda: gds.GDSMatrix.from_detector_error_model(toric(4, 0.1)), "from_stim_circuit"),
        (lambda: gds.GDSProblem.from_varying_checks(FIVE_QUBIT, [H, H[:3]], 0.1), "round 1's checks do not span"),
        (lambda: gds.GDSProblem.from_varying_checks(FIVE_QUBIT, [["XXXXX"]], 0.1), "not a stabilizer"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
