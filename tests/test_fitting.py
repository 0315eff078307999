"""fit_error_model, on simulated devices whose noise is known."""

import math
import pickle
import tracemalloc

import numpy as np
import pymatching
import pytest
import scipy.sparse
import stim
from devices import device
from helpers import mechanisms, mistakes, model, sample, surface, toric, with_erasure, with_probabilities

import stim_gdsbp as gds

pytestmark = pytest.mark.filterwarnings("error")

IDEAL = surface(3, 0, 4)
PLANTED = "CX", (16, 10)
DEVICE, RATES = device(IDEAL, 0.005, 1, PLANTED)
SHOTS, FLIPS = sample(DEVICE, 30_000)
COLOUR = stim.Circuit.generated("color_code:memory_xyz", distance=3, rounds=4)


@pytest.fixture(scope="module")
def fit():
    return gds.fit_error_model(IDEAL, SHOTS)


def distance(dem, truth):
    """The summed difference in the errors' probabilities, over their sum."""
    own, true = {}, {}
    for totals, source in (own, dem), (true, truth):
        for probability, row in zip(*mechanisms(source)):
            totals[row.tobytes()] = totals.get(row.tobytes(), 0) + probability
    return sum(abs(own.get(key, 0) - true.get(key, 0)) for key in own | true) / sum(true.values())


def test_the_model_is_close_to_the_truth(fit):
    assert distance(fit.dem, model(DEVICE)) < 0.08
    assert distance(model(surface(3, 0.005, 4)), model(DEVICE)) > 0.3
    assert fit.dem.get_detector_coordinates() == IDEAL.get_detector_coordinates()
    assert (fit.shots, fit.held_out_shots, fit.notes, fit.correlations) == (30_000, 3000, (), ())
    assert fit.log_likelihood > fit.start_log_likelihood + 0.05
    assert fit.widening < 1.2


@pytest.mark.parametrize("source", [surface(3, 0.0001, 4), model(surface(3, 0.03, 4))], ids=["circuit", "model"])
def test_given_noise_is_only_the_start(source):
    own = gds.fit_error_model(source, SHOTS)
    assert distance(own.dem, model(DEVICE)) < 0.1
    assert bool(own.operations) == isinstance(source, stim.Circuit)


def test_hyperedges():
    circuit, _ = device(COLOUR, 0.005, 2)
    assert distance(gds.fit_error_model(COLOUR, *sample(circuit, 50_000)).dem, model(circuit)) < 0.1


def test_a_model_without_coordinates():
    truth = stim.DetectorErrorModel("error(0.02) D0\nerror(0.1) D0 D1\nerror(0.05) D0 D1 D2\nerror(0.2) D2")
    shots = truth.compile_sampler(seed=1).sample(100_000)[0]
    assert distance(gds.fit_error_model(with_probabilities(truth, [0.01, 0, 0.01, 0.01]), shots).dem, truth) < 0.02


def test_other_decoders_and_windows_can_use_it(fit):
    shots, flips = sample(DEVICE, 20_000, seed=5)

    def matched(dem):
        matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
        return mistakes(matching.decode_batch(shots, enable_correlations=True), flips)

    best = matched(model(DEVICE, decompose_errors=True))
    assert matched(fit.dem) < 1.05 * best
    windowed = gds.Decoder.from_detector_error_model(fit.dem, "gds-ensemble", window=gds.Window(3, 1))
    assert mistakes(windowed.decode_batch(shots), flips) < 1.05 * best


def test_a_planted_gate_ranks_first_and_is_printed(fit):
    worst = fit.operations[0]
    assert (worst.gate, worst.qubits, worst.confused_with) == (*PLANTED, ())
    assert worst.rate == pytest.approx(0.025, rel=0.1)
    assert f"CX 16 10: {worst.rate:.2%}" in str(fit)
    assert set(RATES) <= {(own.gate, own.qubits) for own in fit.operations}


def test_nine_in_ten_intervals_hold_and_they_are_not_idly_wide():
    held, sigmas = [], []
    for seed in range(5):
        circuit, rates = device(IDEAL, 0.005, seed)
        for own in gds.fit_error_model(IDEAL, sample(circuit, 20_000, seed)[0]).operations:
            held.append(own.low <= rates[own.gate, own.qubits] <= own.high)
            if own.gate == "CX" and own.low:
                sigmas.append(3.92 * (own.rate - rates[own.gate, own.qubits]) / (own.high - own.low))
    assert np.mean(held) > 0.9
    assert len(sigmas) > 100
    assert 0.7 < np.std(sigmas) < 1.2


def test_operations_that_look_alike_get_no_rate():
    circuit = stim.Circuit("R 0 1\nX_ERROR(0.05) 0\nX_ERROR(0.02) 1\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]")
    own = gds.fit_error_model(circuit.without_noise(), sample(circuit, 20_000)[0])
    reset, measurement = (next(op for op in own.operations if (op.gate, op.qubits) == (gate, (0,))) for gate in "RM")
    assert (reset.confused_with, measurement.confused_with) == ((("M", (0,)),), (("R", (0,)),))
    for operation in reset, measurement:
        assert math.isnan(operation.rate)
        assert operation.low == 0
        assert 0.05 < operation.high < 0.06
    assert "cannot tell it from M 0" in str(own)


def test_a_measurement_with_a_reset_is_bounded_as_one():
    ideal = stim.Circuit("RX 0\nREPEAT 9 {\nH 0\nMR 0\nDETECTOR rec[-1]\nH 0\n}")
    shots = np.random.default_rng(1).random((20_000, 9)) < 0.03
    own = next(operation for operation in gds.fit_error_model(ideal, shots).operations if operation.gate == "MR")
    assert math.isnan(own.rate)
    assert 0.03 < own.high < 0.035


def test_drift_widens_the_intervals():
    dem = model(DEVICE).flattened()
    probabilities, rows = mechanisms(dem)
    shots = with_probabilities(dem, probabilities * (1 + rows[:, 20:].any(axis=1))).compile_sampler(seed=1)
    own = gds.fit_error_model(IDEAL, shots.sample(30_000)[0])
    assert own.widening > 2
    assert "widened" in str(own)


@pytest.mark.parametrize("rounds", [2, 3, 12])
@pytest.mark.parametrize("kind", ["circuit", "model"])
def test_another_number_of_rounds(kind, rounds):
    def truth(count):
        noise = "DEPOLARIZE2(0.005) 2 3 "
        return stim.Circuit(str(surface(3, 0.005, count)).replace(noise, f"DEPOLARIZE2(0.05) 2 3\n{noise}"))

    def source(count):
        return surface(3, 0, count) if kind == "circuit" else model(surface(3, 0.002, count))

    own = gds.fit_error_model(source(4), sample(truth(4), 30_000)[0])
    if (kind, rounds) == ("model", 2):  # its errors merge in ways that longer runs never show
        with pytest.raises(ValueError, match="only the number of rounds"):
            own.dem_for(source(rounds))
    else:
        assert distance(own.dem_for(source(rounds)), model(truth(rounds))) < 0.1


@pytest.mark.parametrize("other", [surface(5, 0, 4), surface(3, 0.01, 4), model(DEVICE)])
def test_another_experiment_is_refused(fit, other):
    with pytest.raises(ValueError, match="only the number of rounds"):
        fit.dem_for(other)


def test_a_correlation_that_is_left_out_is_reported():
    shots = SHOTS.copy()
    shots[np.ix_(np.random.default_rng(1).random(len(shots)) < 0.02, [5, 27])] ^= True
    own = gds.fit_error_model(IDEAL, shots)
    assert own.correlations[0][:3] == (5, 27, pytest.approx(0.02, abs=0.004))
    assert "D5 D27" in str(own)


def test_observables_tell_apart_what_detectors_cannot():
    truth = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.02) D0\nerror(0.05) L0")
    start, (shots, flips, _) = with_probabilities(truth, [0.02] * 3), truth.compile_sampler(seed=1).sample(50_000)
    assert distance(gds.fit_error_model(start, shots, flips).dem, truth) < 0.04
    with pytest.warns(UserWarning, match="Give the observables"):
        assert distance(gds.fit_error_model(start, shots).dem, truth) > 0.3


@pytest.mark.parametrize(("flips", "note"), [(FLIPS[::-1], "do not go with"), (~FLIPS, "inverted.*: L0")])
def test_wrong_observables_are_left_out(flips, note):
    with pytest.warns(UserWarning, match=note):
        assert distance(gds.fit_error_model(IDEAL, SHOTS, flips).dem, model(DEVICE)) < 0.08


def test_every_form_of_shots_gives_the_same_fit():
    def dem(shots, flips, **options):
        return gds.fit_error_model(model(DEVICE), shots, flips, **options).dem

    packed = (np.packbits(bits, axis=1, bitorder="little") for bits in (SHOTS, FLIPS))
    plain = dem(SHOTS, FLIPS)
    assert dem(*packed, bit_packed_shots=True, bit_packed_observables=True) == plain
    assert dem(scipy.sparse.coo_array(SHOTS), FLIPS[:, 0].tolist()) == plain


def test_memory_does_not_grow_with_the_shots():
    def peak(count):
        shots = DEVICE.compile_detector_sampler(seed=1).sample(count, bit_packed=True)
        tracemalloc.start()
        gds.fit_error_model(model(DEVICE), shots, bit_packed_shots=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1_000_000) < peak(50_000) + 500_000


@pytest.mark.parametrize("count", [5, 40])
def test_few_shots_stay_near_the_start(count):
    start = surface(3, 0.005, 4)
    with pytest.warns(UserWarning, match="too few"):
        own = gds.fit_error_model(start, sample(start, count)[0])
    assert distance(own.dem, model(start)) < 0.4
    assert "too few" in str(own)
    assert all(operation.low <= 0.005 for operation in own.operations)


@pytest.mark.parametrize(
    ("values", "note"), [(False, "Dead"), (True, "Stuck"), (np.random.default_rng(1).random(30_000) < 0.5, "Random")]
)
def test_a_broken_detector_is_named_and_does_not_spoil_the_rest(values, note):
    shots = SHOTS.copy()
    shots[:, 13] = values
    with pytest.warns(UserWarning, match=rf"{note}.*: D13\."):
        own = gds.fit_error_model(IDEAL, shots)
    assert distance(own.dem, model(DEVICE)) < 0.1
    assert own.correlations == ()


def test_shots_of_another_circuit_are_noticed():
    with pytest.warns(UserWarning, match="from another circuit"):
        gds.fit_error_model(IDEAL, SHOTS[:, np.random.default_rng(1).permutation(32)])


def test_raw_measurements_that_are_not_random_are_noticed():
    circuit = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=7, after_clifford_depolarization=0.02)
    with pytest.warns(UserWarning, match="raw measurements"):
        gds.fit_error_model(circuit, circuit.compile_sampler(seed=1).sample(5000)[:, : circuit.num_detectors])


MEASUREMENTS = DEVICE.compile_sampler(seed=1).sample(1000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((IDEAL, SHOTS[:, :-2]), "32 detectors.*have 30"),
        ((IDEAL, np.hstack([SHOTS, FLIPS])), "end with the observables"),
        ((IDEAL, np.packbits(SHOTS, axis=1)), "bit_packed_shots=True"),
        ((IDEAL, MEASUREMENTS), "raw measurements"),
        ((IDEAL, MEASUREMENTS[:, :32]), "raw measurements"),
        ((IDEAL, MEASUREMENTS[:100, :32]), "raw measurements"),
        ((IDEAL, SHOTS[0]), "one row per shot"),
        ((IDEAL, SHOTS[:0]), "no shots"),
        ((IDEAL, 0 * SHOTS), "None of the 30,000 shots"),
        ((IDEAL, 2 * SHOTS), "only 0 and 1"),
        ((IDEAL, SHOTS, FLIPS[1:]), "a row for each shot"),
        ((IDEAL, SHOTS, 2 * FLIPS), "observables must hold only"),
        (("circuit.stim", SHOTS), "must be a stim.Circuit"),
        ((stim.Circuit("M 0"), SHOTS), "no detectors"),
        ((stim.Circuit("H 0\nM 0\nDETECTOR rec[-1]"), SHOTS[:, :1]), "non-deterministic"),
        ((stim.Circuit("X_ERROR(0.5) 0\nM 0\nDETECTOR rec[-1]"), SHOTS[:, :1]), "fully random"),
        ((stim.Circuit("X_ERROR(1) 0\nM 0\nDETECTOR rec[-1]"), SHOTS[:, :1]), "probability 1, .* as a gate"),
        ((stim.DetectorErrorModel("error(0.5) D0"), SHOTS[:, :1]), "gauge detector"),
        ((surface(25, 0.001, 30_000), SHOTS), "over the limit"),
        ((stim.Circuit("REPEAT 1 {\n" * 40 + "M 0\nDETECTOR rec[-1]" + "\n}" * 40), SHOTS), "nested"),
        ((surface(25, 0.001, 300), SHOTS), "have 32"),
        ((stim.DetectorErrorModel("error(0.7) D0"), SHOTS[:, :1]), "below 0.5"),
        ((stim.DetectorErrorModel("detector D0"), SHOTS[:, :1]), "no error that flips"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        gds.fit_error_model(*arguments)


def test_a_fit_pickles(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert (copy.dem, str(copy), repr(copy.operations)) == (fit.dem, str(fit), repr(fit.operations))
    assert copy.dem_for(surface(3, 0, 6)) == fit.dem_for(surface(3, 0, 6))


def test_the_errors_of_a_herald_are_fitted_as_exclusive():
    circuit = with_erasure(surface(3, 0.003), lambda line: line.name == "H", 0.08)
    own = gds.fit_error_model(circuit, sample(circuit, 100_000)[0])
    for gate, truth in ("CX", 0.003), ("HERALDED_ERASE", 0.08):
        rated = [operation for operation in own.operations if operation.gate == gate]
        assert np.mean([operation.low <= truth <= operation.high for operation in rated]) > 0.7
    assert distance(own.dem, model(circuit)) < 0.03
    assert not gds.GDSMatrix.from_detector_error_model(own.dem)._origin.independence.any()  # it knows its heralds


def test_heralds_that_without_noise_took_away_are_named():
    circuit = stim.Circuit("R 0\nHERALDED_ERASE(0.05) 0\nDETECTOR rec[-1]\nM 0\nDETECTOR rec[-1]")
    with pytest.warns(UserWarning, match="Unexplained"), pytest.warns(UserWarning, match="MPAD"):
        gds.fit_error_model(circuit.without_noise(), sample(circuit, 20_000)[0])


def test_a_case_with_no_targets_makes_the_next_rarer():
    circuit = stim.Circuit("R 0\nE(0.3)\nELSE_CORRELATED_ERROR(0.1) X0\nM 0\nDETECTOR rec[-1]")
    with pytest.warns(UserWarning, match="chain of correlated errors"):
        own = gds.fit_error_model(circuit, sample(circuit, 100_000)[0])
    assert own.dem[0].args_copy()[0] == pytest.approx(0.07, abs=0.005)


@pytest.mark.parametrize(("form", "appended"), [("ptb64", False), ("b8", True)])
def test_a_misread_file_is_noticed(tmp_path, form, appended):
    path = str(tmp_path / "shots")
    DEVICE.compile_detector_sampler(seed=0).sample_write(
        12_800, filepath=path, format=form, append_observables=appended
    )
    with pytest.warns(UserWarning) as caught:
        gds.fit_error_model(IDEAL, stim.read_shot_data_file(path=path, format="b8", num_detectors=32))
    assert any("wrong format" in str(warning.message) for warning in caught)


def test_shots_that_lack_the_models_correlations_are_noticed():
    circuit = toric(4, 0.02)
    with pytest.warns(UserWarning, match="another order or format"):
        gds.fit_error_model(circuit, np.random.default_rng(0).permuted(sample(circuit, 20_000)[0], axis=0))


def test_a_very_noisy_device_can_be_insisted_on():
    truth = stim.DetectorErrorModel("\n".join(f"error(0.48) D{k}" for k in range(6)))
    start, shots = with_probabilities(truth, [0.1] * 6), truth.compile_sampler(seed=0).sample(20_000)[0]
    with pytest.raises(ValueError, match="trust_shots"):
        gds.fit_error_model(start, shots)
    assert distance(gds.fit_error_model(start, shots, trust_shots=True).dem, truth) < 0.02


@pytest.mark.parametrize("is_circuit", [True, False])
def test_tags_are_kept(is_circuit):
    circuit = stim.Circuit(
        "R 0\nX_ERROR[a](0.05) 0\nM[b](0.02) 0\nDETECTOR rec[-1]\nM[c](0.02) 0\nDETECTOR rec[-1] rec[-2]"
    )
    own = gds.fit_error_model(circuit if is_circuit else model(circuit), sample(circuit, 20_000)[0])
    assert [line.tag for line in own.dem if line.tag] == [line.tag for line in model(circuit)]


def test_a_model_for_a_long_run_keeps_its_repeat_block_and_streams(fit):
    dem = fit.dem_for(surface(3, 0, 100))
    assert len(str(dem)) < len(str(dem.flattened())) / 10
    assert distance(dem, fit.dem_for(stim.Circuit(str(surface(3, 0, 100).flattened())))) < 0.01
    stream = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=gds.Window()).stream(open_ended=True)
    assert stream.finish(sample(surface(3, 0.005, 151), 1)[0][0]).converged
