import itertools

import numpy as np
import pytest
import stim
from helpers import ALGORITHMS, FIVE_QUBIT, STEANE, distribution, mistakes, model, sample, surface, toric, with_erasure

import stim_gdsbp as gds


@pytest.mark.parametrize(
    ("channel", "erased"),
    [("HERALDED_ERASE(0.3)", [1, 1, 1, 1]), ("HERALDED_PAULI_CHANNEL_1(0, 0.1, 0.05, 0.25)", [0, 2, 1, 5])],
)
def test_a_herald_sets_its_qubits_prior_exactly(channel, erased):
    # The qubit's Pauli flips only observables and checks that are pure noise, so the posterior is the prior.
    circuit = stim.Circuit(
        f"MPP X0*X1 Z0*Z1\nDEPOLARIZE1(0.03) 0\n{channel} 0\nDETECTOR rec[-1]\n"
        "MPP(0.5) X0*X1 Z0*Z1\nDETECTOR rec[-1] rec[-4]\nDETECTOR rec[-2] rec[-5]\nMPP X0*X1 Z0*Z1\n"
        "OBSERVABLE_INCLUDE(0) rec[-1] rec[-6]\nOBSERVABLE_INCLUDE(1) rec[-2] rec[-7]"
    )
    result = gds.Decoder.from_stim_circuit(circuit, "gds-bp").decode_detailed([[0, 0, 0], [1, 0, 0]], posteriors=True)
    erased = np.array(erased) / sum(erased)
    assert sorted(result.pauli_posteriors[0, 0]) == pytest.approx([0.01, 0.01, 0.01, 0.97], abs=1e-5)
    assert sorted(result.pauli_posteriors[1, 0]) == pytest.approx(sorted(0.96 * erased + 0.01), abs=1e-5)


@pytest.mark.parametrize("code", [FIVE_QUBIT, STEANE], ids=repr)
@pytest.mark.parametrize("p", [0, 0.03])
def test_small_codes_are_decoded_almost_as_well_as_possible(code, p):
    circuit = gds.memory_circuit(code, 0, p, erasure=0.3)
    errors = np.array(list(itertools.product(range(4), repeat=code.n)))
    operators = np.vstack([code.checks, code.logicals])
    flips = ((errors[:, None] != operators) & (errors[:, None] != 0) & (operators != 0)).sum(axis=2) % 2
    shots, _ = sample(circuit, 300)
    ours = best = 0
    for shot, prediction in zip(shots, gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_batch(shots)):
        fits = (flips[:, :-2] == shot[code.n :]).all(axis=1)
        weights = np.where(shot[: code.n], 0.25, np.where(errors[fits], p / 3, 1 - p)).prod(axis=1)
        classes = np.bincount(flips[fits, -2:] @ [1, 2], weights, 4) / weights.sum()
        ours, best = ours + 1 - classes[prediction @ [1, 2]], best + 1 - classes.max()
    assert ours <= best * (1.03 if p else 1 + 1e-9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_heralds_beat_ignoring_them(algorithm):
    circuit = toric(6, 0.005, erasure=0.08)
    shots, actual = sample(circuit, 300)
    is_check = [place[1] >= 0 for place in circuit.get_detector_coordinates().values()]
    blind = gds.Decoder.from_stim_circuit(toric(6, 0.065, q=0.005), "gds-ensemble").decode_batch(shots[:, is_check])
    assert (
        mistakes(gds.Decoder.from_stim_circuit(circuit, algorithm).decode_batch(shots), actual)
        < mistakes(blind, actual) / 2
    )


def test_a_silent_herald_rules_the_erasure_out():
    circuit = gds.memory_circuit(FIVE_QUBIT, 0, 0, erasure=0.4)
    known, guessed = (gds.GDSMatrix.from_detector_error_model(model(circuit), heralds=own) for own in (range(5), None))
    assert known.pauli_priors.tolist() == [[1, 0, 0, 0]] * 5
    assert (guessed.pauli_priors > 0).all()  # a guess rules nothing out
    for matrix in known, guessed:
        assert matrix.heralds.tolist() == [0, 1, 2, 3, 4]
        assert distribution(matrix.to_detector_error_model()) == pytest.approx(distribution(model(circuit)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("window", [None, gds.Window()])
def test_a_circuit_knows_its_heralds_and_a_guess_allows_errors_that_cancel_one(window):
    circuit = toric(4, 0, 2, q=0, erasure=0.3)
    shots = model(circuit).compile_sampler(seed=0).sample(300)[0]  # here the four errors are independent
    guessed = gds.Decoder.from_detector_error_model(model(circuit), "gds-ensemble", window=window)
    assert guessed.decode_detailed(shots).converged.all()
    heralds = gds.GDSMatrix.from_detector_error_model(model(circuit)).heralds
    for known in (
        gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=window),
        gds.Decoder.from_detector_error_model(model(circuit), "gds-ensemble", window=window, heralds=heralds),
    ):
        assert known.decode_detailed(sample(circuit, 300)[0]).converged.all()
        with pytest.warns(RuntimeWarning, match="impossible"):
            known.decode_batch(shots)


def test_erasure_after_gates_is_decoded():
    circuit = with_erasure(surface(3, 0.002), lambda line: line.name == "CX", 0.01)
    dem, (shots, actual) = model(circuit), sample(circuit, 3000)
    found, as_checks = (gds.GDSMatrix.from_detector_error_model(dem, heralds=heralds) for heralds in (None, []))
    assert len(found.heralds) > 80
    result = gds.Decoder(found, "gds-ensemble").decode_detailed(shots)
    assert result.converged.all()
    assert mistakes(result.predictions, actual) <= 1.15 * mistakes(
        gds.Decoder(as_checks, "gds-ensemble").decode_batch(shots), actual
    )


@pytest.mark.parametrize(
    "circuit",
    [
        *(gds.memory_circuit(gds.codes.rotated_surface(d), r, 0.1, 0) for d in (2, 3, 4, 5) for r in (0, 2)),
        *(
            stim.Circuit.generated(task, distance=d, rounds=3, before_round_data_depolarization=0.1)
            for task in ("surface_code:rotated_memory_x", "surface_code:unrotated_memory_z", "repetition_code:memory")
            for d in (2, 3, 5)
        ),
    ],
)
def test_corner_checks_are_not_taken_for_heralds(circuit):
    assert not len(gds.GDSMatrix.from_detector_error_model(model(circuit)).heralds)


def test_a_declared_herald_must_have_the_shape():
    with pytest.raises(ValueError, match="D3 cannot be a herald"):
        gds.GDSMatrix.from_detector_error_model(model(toric(4, 0.1)), heralds=[3])


RING = np.eye(6, dtype=int) + np.roll(np.eye(6, dtype=int), 1, axis=1)


@pytest.mark.parametrize("preset", ["gds-ensemble", "gds-ensemble-fast", "gds-ensemble-best"])
def test_a_logical_operator_of_likely_errors_leaves_doubt(preset):
    for p, faults in itertools.product((0.5, 0.3), (0, 1)):
        decoder = gds.Decoder.from_check_matrix(
            RING, error_probabilities=p, faults_matrix=np.eye(6)[:1], algorithm=preset
        )
        odds = (p / (1 - p)) ** (6 - 2 * faults)  # the only other error is the rest of the ring
        result = decoder.decode_detailed([RING[:, 2] * faults])
        assert result.error_probability[0] == pytest.approx(odds / (1 + odds), rel=0.5)


@pytest.mark.parametrize(
    "code", [gds.codes.rotated_toric(4), gds.Code.from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])]
)
def test_a_shot_whose_erasures_hold_a_logical_operator_is_a_coin_toss(code):
    circuit = gds.memory_circuit(code, 1, 0.0, 0.0, erasure=0.2)
    shots, actual = circuit.compile_detector_sampler(seed=0).sample(3000, separate_observables=True)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_detailed(shots)
    is_wrong = (result.predictions != actual).any(axis=1)
    assert is_wrong.sum() > 30
    assert result.error_probability[is_wrong].min() > 0.3


def test_a_possible_error_is_found_though_its_columns_cannot_happen_alone():
    checks, erased = [[1, 1, 1, 0, 0], [1, 1, 0, 1, 0], [1, 0, 0, 0, 1]], [0.5, 0, 0.5, 0.5, 0]
    built, updated = gds.CheckMatrixDecoder(checks, error_channel=erased), gds.CheckMatrixDecoder(checks, 0.1)
    updated.update_channel_probs(erased)
    for decoder in built, updated:
        assert decoder.decode_batch([[0, 0, 0], [0, 0, 1]]).tolist() == [[0] * 5, [1, 0, 1, 1, 0]]
        assert decoder.converge


def test_a_certain_error_is_in_the_explanation_of_a_silent_shot():
    dem = stim.DetectorErrorModel("error(0.5) D0 L0\nerror(0.5) D1\nerror(1) D0 D1 L0")
    assert gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_to_errors([0, 0]).tolist() == [0, 1, 2]
