"""What holds for every algorithm."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymatching
import pytest
import scipy.sparse
import stim
from helpers import ALGORITHMS, mistakes, model, random_model, replay, sample, surface, toric, with_probabilities

import stim_gdsbp as gds

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


@every_algorithm
@pytest.mark.parametrize(
    ("text", "fired", "flipped"),
    [
        ("error(0.3) D0 L1; error(0.01) D0 L0", [0], [1]),
        ("error(0.06) D0 L0; error(0.06) D0 L0; error(0.1) D0", [0], [0]),
        ("error(0.2) D1 D0 D1 L0 L0 L1; error(0.01) D0; error(0.2) D1", [0], [1]),
        ("error(0.2) D0 L1 ^ D1 L1 L0", [0, 1], [0]),
        ("error(0.2) D0 ^ D1 D2 L0; error(0.02) D0; error(0.02) D1 D2", [0, 1, 2], [0]),
        ("error(1) D0 L0; error(0.2) D0", [], [0]),
        ("error(0.9) D0 L0; error(0.8) D0 D1; error(0.01) D1", [1], [0]),
        ("error(1) D0 L0; error(1) D0 L0; error(0.1) D0", [0], []),
        ("error(0) D0 L0; error(0.001) D0 D1; error(0.001) D1", [0], []),
        ("error(1e-300) D0 L0; error(0) D0", [0], [0]),
        ("error(0.7) L1; error(0.3) L0", [], [1]),
        ("error[D1](0.2) D0 L0; detector[x](3) D1", [0], [0]),
        ("repeat 4 {; error(0.1) D0 D1 L0; shift_detectors 1; }", [2, 3], [0]),
        ("error(0.1) D0 D16 L200; error(0.1) D1 L8", [0, 16], [200]),
        ("error(0.2) D0; logical_observable L11", [0], []),
        ("detector D9; logical_observable L0", [], []),
        ("error(0.2)", [], []),
        ("", [], []),
    ],
)
def test_awkward_models(algorithm, text, fired, flipped):
    dem = stim.DetectorErrorModel(text.replace(";", "\n"))
    result = gds.Decoder.from_detector_error_model(dem, algorithm).decode_detailed(
        [np.isin(range(dem.num_detectors), fired)]
    )
    assert result.predictions.shape == (1, dem.num_observables)
    assert np.flatnonzero(result.predictions[0]).tolist() == flipped
    assert result.converged[0]


@every_algorithm
def test_an_impossible_shot_gets_a_prediction_and_is_flagged(algorithm):
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D1 D2\nerror(0.1) D3 D4 D5\nerror(0) D6")
    shots = [[1, 1, 0, 0, 0, 0, 0], [1, 0, 0, 1, 1, 0, 0], [1, 0, 0, 0, 0, 0, 1]]
    result = gds.Decoder.from_detector_error_model(dem, algorithm).decode_detailed(shots)
    assert result.predictions.tolist() == [[1]] * 3
    assert not result.converged.any()
    assert not result.confidence.any()


@every_algorithm
@pytest.mark.parametrize("circuit", [toric(4, 0.05), surface(3, 0.02), gds.memory_circuit(gds.codes.bb72(), 1, 0.05)])
def test_answers_depend_on_neither_batch_nor_threads(algorithm, circuit):
    shots, actual = sample(circuit, 120)
    decoder = gds.Decoder.from_stim_circuit(circuit, algorithm)

    def everything(rows, **options):
        result = decoder.decode_detailed(rows, **options)
        return np.column_stack([array for array in vars(result).values() if array is not None])

    expected, order = everything(shots), np.random.default_rng(0).permutation(120)
    assert np.array_equal(everything(shots[order], threads=3), expected[order])
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(np.vstack(list(pool.map(everything, shots[:40, None]))), expected[:40])
    assert mistakes(decoder.decode_batch(shots), actual) < mistakes(False, actual)


def test_every_form_of_shots_gives_the_same():
    circuit = surface(3, 0.02, rounds=2)
    circuit.append("DETECTOR")  # so that the last byte is not full
    shots, _ = sample(circuit, 50)
    decoder = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble")
    expected, frozen = decoder.decode_batch(shots), shots.copy()
    frozen.flags.writeable = False
    forms = [shots.astype(kind) for kind in ("i1", "u2", ">i4", "u8")]
    for form in *forms, shots.tolist(), np.asfortranarray(shots), shots.repeat(2, axis=1)[:, ::2], frozen:
        assert np.array_equal(decoder.decode_batch(form), expected)
    packed = np.packbits(shots, axis=1, bitorder="little")
    for form in packed, packed.tolist(), np.asfortranarray(packed):
        assert np.array_equal(decoder.decode_batch(form, bit_packed_shots=True, bit_packed_predictions=True), expected)
    assert np.array_equal(decoder.decode(shots[7]), expected[7])
    assert np.array_equal(pickle.loads(pickle.dumps(decoder)).decode_batch(shots), expected)
    assert decoder.decode_batch(shots[:0]).shape == decoder.decode_detailed([]).predictions.shape == (0, 1)


@every_algorithm
def test_explanations_replay_to_the_shot_and_the_prediction(algorithm):
    random = np.random.default_rng(0)
    dems = [random_model(random, 5, 14) for _ in range(25)]
    dems += [model(surface(3, 0.01, 12), decompose_errors=True), model(toric(4, 0.01, erasure=0.15))]
    replayed = 0
    for dem in dems:
        decoder = gds.Decoder.from_detector_error_model(dem, algorithm)
        shots = dem.compile_sampler(seed=1).sample(6)[0]
        result = decoder.decode_detailed(shots)
        for shot, prediction, converged in zip(shots, result.predictions, result.converged):
            detectors, observables = replay(dem, decoder.decode_to_errors(shot))
            assert np.array_equal(observables, prediction)
            assert np.array_equal(detectors, shot) or not converged
            replayed += converged
    assert replayed > 100


def test_explanations_use_original_indices_and_the_likeliest_of_merged_errors():
    dem = stim.DetectorErrorModel("error(0) D0\nerror(0.01) D0\ndetector D1\nerror(0.1) D0\nerror(1) D1\nerror(0.1) D1")
    decoder = gds.Decoder.from_detector_error_model(dem)
    assert decoder.decode_to_errors([1, 1]).tolist() == [2, 3]
    assert decoder.decode_to_errors([0, 0]).tolist() == [3, 4]
    assert decoder.decode_to_errors([1, 1], priors=[0.2, 0.01, 0.1, 0, 0.1]).tolist() == [0, 4]


@pytest.mark.parametrize("algorithm", ["gds-ambp", "gds-ambp-parallel", "gds-bp"])  # the ensemble's is in test_priors
@pytest.mark.parametrize("circuit", [toric(4, 0.04), surface(3, 0.02), toric(4, 0.02, erasure=0.1)])
def test_priors_for_each_shot_act_like_a_decoder_built_with_them(algorithm, circuit):
    dem, random = model(circuit, decompose_errors=True), np.random.default_rng(0)
    priors = random.choice([0, 0.001, 0.02, 0.1, 0.6], (6, dem.num_errors), p=[0.05, 0.6, 0.3, 0.04, 0.01])
    shots, _ = sample(circuit, 6)
    known = {"heralds": gds.GDSMatrix.from_detector_error_model(dem).heralds}  # a guess depends on the probabilities
    result = gds.Decoder.from_detector_error_model(dem, algorithm, **known).decode_detailed(shots, priors=priors)
    for k in range(6):
        built = gds.Decoder.from_detector_error_model(with_probabilities(dem, priors[k]), algorithm, **known)
        for name, expected in vars(built.decode_detailed(shots[k : k + 1])).items():
            assert expected is None or np.array_equal(getattr(result, name)[k], expected[0]), name


@every_algorithm
def test_confidence_is_lower_for_mistakes(algorithm):
    circuit = toric(4, 0.02)
    shots, actual = sample(circuit, 2000)
    result = gds.Decoder.from_stim_circuit(circuit, algorithm).decode_detailed(shots)
    wrong = (result.predictions != actual).any(axis=1)[np.argsort(result.confidence, kind="stable")]
    assert wrong[:500].mean() > 3 * wrong[500:].mean()


def test_weight_is_the_estimates_log_odds():
    matrix = gds.GDSMatrix(["ZI", "IZ", "II"], [[0], [0], [1]], pauli_priors=[[0.8, 0.1, 0.05, 0.05]], bit_priors=0.2)
    result = gds.Decoder(matrix).decode_detailed([[1, 0, 1], [0, 0, 0]])
    assert (result.paulis.tolist(), result.flips.tolist()) == ([[1, 0], [0, 0]], [[1], [0]])
    assert result.weight == pytest.approx([np.log(8 * 4), 0])


@pytest.mark.parametrize("algorithm", ["gds-ambp", "gds-ensemble"])
def test_weights_are_pymatchings_on_a_chain(algorithm, monkeypatch):
    monkeypatch.setattr("stim_gdsbp.decoding.decoder._ESTIMATES_AT_ONCE", 10)
    dem = stim.DetectorErrorModel("error(0.1) D0 L0 \n error(0.02) D0 D1 \n error(0.2) D1 D2 \n error(0.05) D2")
    ours, theirs = gds.Decoder.from_detector_error_model(dem, algorithm), pymatching.Matching(dem)
    shots = np.uint8(list(np.ndindex(2, 2, 2)))
    for options in {}, {"bit_packed_predictions": True}:
        found, expected = (decoder.decode_batch(shots, return_weights=True, **options) for decoder in (ours, theirs))
        assert np.array_equal(found[0], expected[0])
        assert found[1] == pytest.approx(expected[1], rel=1e-6)
    prediction, weight = ours.decode([1, 0, 0], priors=[0.25, 0.01, 0.01, 0.01], return_weight=True)
    assert (prediction.tolist(), weight) == ([1], pytest.approx(np.log(3)))
    assert [part.shape for part in ours.decode_batch([], return_weights=True)] == [(0, 1), (0,)]


@pytest.mark.parametrize(
    "convert",
    [
        np.float64,
        np.float16,
        scipy.sparse.csr_matrix,
        scipy.sparse.lil_matrix,
        lambda x: scipy.sparse.csc_array(x * 1.0),
    ],
)
def test_float_and_sparse_shots_decode_as_bools_do(convert):
    circuit = toric(4, 0.03)
    shots, decoder = sample(circuit, 20)[0], gds.Decoder.from_stim_circuit(circuit, "gds-bp", window=gds.Window(3, 1))
    expected, packed = decoder.decode_batch(shots), np.packbits(shots, axis=1, bitorder="little")
    assert np.array_equal(decoder.decode_batch(convert(shots)), expected)
    assert np.array_equal(decoder.decode_batch(convert(packed), bit_packed_shots=True), expected)

    def one(row):
        converted = convert(row[None])
        return converted if scipy.sparse.issparse(converted) else converted[0]

    loud = expected.any(axis=1).argmax()
    assert np.array_equal(decoder.decode(one(shots[loud])), expected[loud])
    assert np.array_equal(decoder.decode_to_errors(one(shots[loud])), decoder.decode_to_errors(shots[loud]))
    stream = decoder.stream()
    while not stream.finished:
        stream.push(one(shots[loud][stream.next_detectors]))
    assert stream.prediction.tolist() == expected[loud].tolist() != [0] * 4


def ten_detectors(**options):
    return gds.Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D9 L0"), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ten_detectors().decode([0] * 9), "10 detectors"),
        (lambda: ten_detectors().decode([[0] * 10]), "decode_batch"),
        (lambda: ten_detectors().decode_batch([0] * 10), "2-D"),
        (lambda: ten_detectors().decode_batch([[0, 0]]), "bit_packed_shots=True"),
        (lambda: ten_detectors().decode_batch([[0] * 10, [0]]), "ragged"),
        (lambda: ten_detectors().decode([0] * 9 + [256]), "256 at 9"),
        (lambda: ten_detectors().decode([-1] + [0] * 9), "-1 at 0"),
        (lambda: ten_detectors().decode([0.5] * 10), "0.5 at 0"),
        (lambda: ten_detectors().decode([0.0] * 9 + [np.nan]), "nan at 9"),
        (lambda: ten_detectors().decode(["0"] * 10), "bools or real numbers"),
        (lambda: ten_detectors().decode_batch([0] * 10 for _ in range(2)), "is a generator"),
        (lambda: ten_detectors().decode_batch(scipy.sparse.csr_array([[0] * 9 + [2]])), "2 at 9"),
        (lambda: ten_detectors().decode_batch(scipy.sparse.coo_array(([1, 1], ([0, 0], [9, 9])))), "2 at 9"),
        (lambda: ten_detectors().decode_batch(scipy.sparse.csr_array([[0] * 9])), "10 detectors"),
        (
            lambda: ten_detectors(window=gds.Window(2, 1, detectors_per_round=1)).decode([0] * 10, return_weight=True),
            "without a window",
        ),
        (lambda: ten_detectors().decode_batch([[0, 4]], bit_packed_shots=True), "past the model's 10"),
        (lambda: ten_detectors().decode_batch([[0] * 10], threads=0), "threads"),
        (lambda: ten_detectors().decode([0] * 10, priors=[0.1, 0.1]), "shape"),
        (lambda: ten_detectors().decode([0] * 10, priors=[float("nan")]), "from 0 to 1"),
        (lambda: ten_detectors(algorithm="ambp"), "gds-ambp, "),
        (lambda: ten_detectors(algorithm="gds-ensemble").decode_detailed([[0] * 10], posteriors=True), "MBP"),
        (lambda: gds.Decoder(gds.GDSMatrix()).decode_to_errors([]), "did not come from"),
        (lambda: gds.MBP(alpha=0), "alpha"),
        (lambda: gds.MBP(max_iterations=0), "max_iterations"),
        (lambda: gds.MBP(schedule="layered"), "schedule"),
        (lambda: gds.AMBP(alphas=[]), "at least one"),
        (lambda: gds.AMBP(alphas=[0.5, 1]), "decrease"),
        (lambda: gds.AMBP(fixed_prior=0), "fixed_prior"),
        (lambda: gds.Ensemble(seed=-1), "seed"),
        (lambda: gds.Ensemble(effort=0), "effort must be above 0"),
        (lambda: gds.Ensemble(effort=float("inf")), "effort"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
