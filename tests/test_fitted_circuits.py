import pickle

import numpy as np
import pytest
import stim

import stim_gdsbp as gds
from stim_gdsbp.cli.main import main
from stim_gdsbp.operations.paulis import means_of, probabilities_of


def device(basis, rounds=6, p=0.004):
    """Its two-qubit gates are biased, and one of them is bad."""
    circuit = stim.Circuit.generated(
        f"surface_code:rotated_memory_{basis}",
        distance=3,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_measure_flip_probability=3 * p,
        after_reset_flip_probability=p,
        before_round_data_depolarization=p,
    )
    noise = f"DEPOLARIZE2({p}) 2 3 "
    return stim.Circuit(str(circuit).replace(noise, f"Z_ERROR(0.02) 2 3\n{noise}").replace("CX ", "CX[mine] "))


def error_rate(circuit, model):
    shots, actual = circuit.compile_detector_sampler(seed=1).sample(100_000, separate_observables=True)
    return (gds.Decoder.from_stim_circuit(model, "gds-ensemble-fast").decode_batch(shots) != actual).mean()


@pytest.fixture(scope="module")
def fit():
    return gds.fit_error_model(
        device("z").without_noise(), device("z").compile_detector_sampler(seed=0).sample(100_000)
    )


def test_the_fitted_circuit_is_the_users_and_fails_as_often_as_the_device(fit):
    assert fit.circuit.without_noise() == device("z").without_noise()
    assert "REPEAT 5" in str(fit.circuit)
    assert "CX[mine]" in str(fit.circuit)
    assert error_rate(fit.circuit, device("z")) == pytest.approx(error_rate(device("z"), device("z")), rel=0.15)
    assert pickle.loads(pickle.dumps(fit)).circuit == fit.circuit


def test_the_noise_carries_over_to_the_other_basis_and_more_rounds(fit):
    other = device("x", 10)
    assert error_rate(fit.circuit_for(other.without_noise()), other) == pytest.approx(
        error_rate(other, other), rel=0.15
    )


def test_a_circuit_that_differs_is_refused_or_named(fit):
    ideal = device("z").without_noise()
    with pytest.raises(ValueError, match="without noise"):
        fit.circuit_for(device("z"))
    with pytest.raises(ValueError, match="has no S"):
        fit.circuit_for(ideal + stim.Circuit("S 1"))
    with pytest.warns(UserWarning, match="no place for the fitted noise of: idle"):
        fit.circuit_for(stim.Circuit(str(ideal).replace("TICK", "")))
    with pytest.warns(UserWarning, match="1 of H"):
        fit.circuit_for(ideal + stim.Circuit("H 1"))


def test_a_noisy_source_keeps_its_tags_heralds_and_perfect_ends():
    true, start = (gds.memory_circuit(gds.codes.rotated_toric(4), 3, p, erasure=2 * p) for p in (0.02, 0.01))
    start = stim.Circuit(str(start).replace("DEPOLARIZE1", "DEPOLARIZE1[data]"))
    fitted = gds.fit_error_model(start, true.compile_detector_sampler(seed=0).sample(30_000))
    assert "PAULI_CHANNEL_1[data]" in str(fitted.circuit)
    assert error_rate(fitted.circuit, true) == pytest.approx(error_rate(true, true), rel=0.15)
    assert error_rate(fitted.circuit_for(true), true) == pytest.approx(error_rate(true, true), rel=0.15)


def test_a_fit_of_a_model_has_no_circuit():
    circuit = device("z", 2)
    fitted = gds.fit_error_model(
        circuit.detector_error_model(), circuit.compile_detector_sampler(seed=0).sample(20_000)
    )
    with pytest.raises(ValueError, match="error model"):
        _ = fitted.circuit


def test_both_forms_of_a_pauli_channel_are_stims():
    dem = stim.Circuit("DEPOLARIZE1(0.3) 0 \n M 0 \n DETECTOR rec[-1]").detector_error_model()
    assert -np.expm1(-2 * means_of(np.full(3, 0.1))[:2].sum()) / 2 == pytest.approx(dem[0].args_copy()[0])
    means = np.random.default_rng(0).random(15) / 50
    assert means_of(probabilities_of(means)) == pytest.approx(means)
    assert means_of(np.array([0.1, 0, 0.1])) is None


def test_the_command_writes_the_circuit(tmp_path):
    circuit = device("z", 2)
    circuit.to_file(tmp_path / "c.stim")
    circuit.compile_detector_sampler(seed=0).sample_write(20_000, filepath=str(tmp_path / "e.b8"), format="b8")
    flags = {"circuit": "c.stim", "in": "e.b8", "out": "f.dem", "circuit_out": "f.stim"}
    assert main(["fit", *(f"--{name}={tmp_path / path}" for name, path in flags.items())]) == 0
    assert stim.Circuit.from_file(tmp_path / "f.stim").without_noise() == circuit.without_noise()
