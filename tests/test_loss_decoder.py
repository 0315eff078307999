"""MeasurementDecoder, and the ways to it from sinter and the command line."""

import pickle
import tracemalloc

import models
import numpy as np
import pytest
import scipy.sparse
import sinter
import stim
from helpers import mechanisms, mistakes, run, surface, toric
from lossy import Averaged, with_loss
from workloads import transversal_blocks

import stim_gdsbp as gds
from stim_gdsbp.measurements import envelope

SMALL = with_loss(surface(3, 0.002), 0.01)
TELEPORT = """
    RX 0 1
    R 2
    LOSS(0.2) 0 1 2
    CX 1 2 0 1
    MX 0
    M 1
    CZ rec[-2] 2
    CX rec[-1] 2
    CZ sweep[0] 2
    R 3
    SWAP 2 3
    MX 3
    DETECTOR rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-1]
"""


def shots_of(circuit, count, **options):
    measurements, lost = gds.sample_with_loss(circuit, count, **options)
    return measurements, lost, converted(circuit, measurements)[1]


def converted(circuit, measurements, **options):
    return circuit.compile_m2d_converter().convert(measurements=measurements, separate_observables=True, **options)


def rank(rows):
    basis = []
    for row in (int.from_bytes(np.packbits(row).tobytes(), "big") for row in rows):
        for known in basis:
            row = min(row, row ^ known)
        basis += [row] * (row > 0)
    return len(basis)


def before(circuit, gate, line):
    return stim.Circuit(str(circuit).replace(gate, f"{line}\n{gate}"))


def there_and_back(seed):
    """Random gates and then their inverses, so that every measurement is a detector."""
    random, half = np.random.default_rng(seed), stim.Circuit()
    for name in random.choice(["H", "S", "X", "SQRT_X", "CX", "CX", "CZ", "CZ", "YCX", "XCZ", "ISWAP"], 14):
        half.append(name, random.permutation(5)[: 1 + stim.gate_data(name).is_two_qubit_gate].tolist())
    ends = stim.Circuit("M 0 1 2 3 4\n" + "".join(f"DETECTOR rec[-{k}]\n" for k in range(1, 6)))
    return with_loss(half + half.inverse(), 0.02) + ends


ONLY_LOSS = {
    "surface": with_loss(surface(3, 0), 0.01),
    "leakage": with_loss(surface(3, 0), 0.01, "leakage"),
    "pairs": with_loss(surface(3, 0), 0.01, "correlated_loss"),
    "both": with_loss(with_loss(surface(3, 0), 0.005), 0.005, "leakage"),
    "colour XYZ": with_loss(models.generated("color_code:memory_xyz", 3, 3, 0), 0.01),
    "products": before(toric(4, 0), "MPP", "I_ERROR[loss](0.01) 0 1 2 3 4 5\nI_ERROR[leakage](0.01) 5 6 7"),
    "transversal": with_loss(transversal_blocks(2, 3, 2, 0), 0.03),
    "feedback": stim.Circuit(TELEPORT.replace("LOSS", "I_ERROR[loss]")),
} | {f"random {seed}": there_and_back(seed) for seed in range(6)}


@pytest.mark.parametrize("options", [{}, {"reset_reloads": False}, {"flag_probability": 0.8}], ids=str)
@pytest.mark.parametrize("name", ONLY_LOSS)
def test_whatever_a_loss_does_is_among_the_errors_that_its_flags_allow(name, options):
    circuit = ONLY_LOSS[name]
    measurements, lost = gds.sample_with_loss(circuit, 120, **options)
    events, flips = converted(circuit, measurements & ~lost)
    model = gds.MeasurementDecoder(circuit, **options)._envelope
    usual, rows = mechanisms(model.dem)
    assert lost.any()
    for changes, symptom in zip(model.changes(events, lost, None).toarray(), np.hstack([events, flips])):
        allowed = rows[np.maximum(changes, usual) > 1e-9]
        assert rank(np.vstack([allowed, symptom])) == rank(allowed)


def test_flags_alone_give_the_moments_their_exact_chances(monkeypatch):
    monkeypatch.setattr(envelope, "SWEEPS", 0)
    lines = "RX 0", "LOSS(0.1) 0", "CX 0 1", "LOSS(0.2) 0", "CX 0 2", "LOSS(0.3) 0", "CX 0 3", "CX 0 1 0 2 0 3", "MX 0"
    text = "\n".join([*lines, "M 1 2 3", "DETECTOR rec[-3]", "DETECTOR rec[-2]", "DETECTOR rec[-1]"])
    model = gds.MeasurementDecoder(text)._envelope
    changes = model.changes(np.zeros((1, 3), bool), np.array([[1, 0, 0, 0]], bool), None).toarray()[0]
    found = {tuple(row): p for row, p in zip(mechanisms(model.dem)[1].tolist(), changes) if p and any(row)}
    total = 1 - 0.9 * 0.8 * 0.7
    assert found == pytest.approx({(1, 0, 0): 0.9 * 0.2 / total / 2, (1, 1, 0): 0.9 * 0.8 * 0.3 / total / 2})


def test_it_beats_averaged_priors():
    circuit = with_loss(surface(5, 0), 0.015)
    measurements, lost, actual = shots_of(circuit, 5000)
    ours, theirs = (own(circuit).decode_batch(measurements, lost=lost) for own in (gds.MeasurementDecoder, Averaged))
    assert 10 < mistakes(ours, actual) < mistakes(theirs, actual)


@pytest.mark.parametrize("name", ["surface", "leakage", "pairs", "both", "noise", "unflagged"])
def test_the_rating_is_within_a_factor_of_two(name):
    circuit, options = ONLY_LOSS.get(name, SMALL), {"flag_probability": 0.7} if name == "unflagged" else {}
    measurements, lost, actual = shots_of(circuit, 8000, **options)
    result = gds.MeasurementDecoder(circuit, **options).decode_detailed(measurements, lost=lost)
    assert 0.5 < mistakes(result.predictions, actual) / result.error_probability.sum() < 2


@pytest.mark.parametrize("window", [None, gds.Window(4, 2)])
def test_what_stands_in_for_a_lost_bit_changes_no_mistake(window):
    circuit = with_loss(surface(3, 0.002, rounds=12), 0.005)
    measurements, lost, actual = shots_of(circuit, 300)
    decoder = pickle.loads(pickle.dumps(gds.MeasurementDecoder(circuit, window=window)))
    wrong = decoder.decode_batch(measurements, lost=lost) != actual
    assert 0 < wrong.sum() < actual.sum() / 3
    for stand_in in 0, 1, 2:
        given = np.where(lost, stand_in, measurements)
        result = decoder.decode_detailed(given, lost=lost, gaps=True, threads=2)
        assert np.array_equal(result.predictions != converted(circuit, given != 0)[1], wrong)
    assert decoder.decode_detailed([], gaps=True).gaps.shape == (0, 1)


def test_sweep_bits_reach_the_converter():
    decoder, circuit = gds.MeasurementDecoder(TELEPORT), ONLY_LOSS["feedback"]
    measurements, sweeps = np.array([[0, 0, 1]] * 2, bool), np.array([[0], [1]], bool)
    flips = converted(circuit, measurements, sweep_bits=sweeps)[1]
    assert decoder.decode_batch(measurements, sweep_bits=sweeps).tolist() == flips.tolist() == [[1], [0]]


def test_soft_readout_is_as_accurate_as_priors_built_by_hand():
    plain, random = surface(5, 0.002).flattened(), np.random.default_rng(0)
    voltages = random.normal(1 - 2 * plain.compile_sampler(seed=0).sample(4000), 0.6)
    measurements, chances = voltages < 0, 1 / (1 + np.exp(2 * abs(voltages) / 0.6**2))
    tagged = stim.Circuit()
    for item in plain:
        for target in item.targets_copy() if item.num_measurements else ():
            tagged.append(item.name, [target], 0.05, tag=str(tagged.num_measurements))
        tagged += stim.Circuit(str(item) * (not item.num_measurements))
    dem, (events, actual) = tagged.detector_error_model(), converted(plain, measurements)
    columns, records = np.array([(k, int(e.tag)) for k, e in enumerate(e for e in dem if e.type == "error") if e.tag]).T
    priors = np.tile(mechanisms(dem)[0], (len(events), 1))
    priors[:, columns] = chances[:, records]
    by_hand = gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_batch(events, priors=priors)
    for circuit in plain, tagged:
        ours = gds.MeasurementDecoder(circuit).decode_batch(measurements, flip_probabilities=chances)
        assert mistakes(ours, actual) - mistakes(by_hand, actual) <= 2 * np.sqrt(mistakes(ours, by_hand))
    hard = gds.MeasurementDecoder(tagged).decode_batch(measurements)
    assert mistakes(ours, actual) < 0.5 * mistakes(hard, actual)


def test_memory_does_not_grow_with_the_shots(monkeypatch):
    monkeypatch.setattr("stim_gdsbp.measurements.decoder._ENTRIES_AT_ONCE", 1 << 15)
    decoder, peaks = gds.MeasurementDecoder(SMALL), []
    for count in 10, 1000, 8000:
        measurements, lost = gds.sample_with_loss(SMALL, count)
        tracemalloc.start()
        decoder.decode_detailed(measurements, lost=lost, flip_probabilities=np.full(SMALL.num_measurements, 0.01))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 7000 * 100


def test_heralded_erasure_keeps_working():
    circuit = gds.memory_circuit(gds.codes.rotated_surface(3), 3, 0.005, erasure=0.05)
    measurements, lost, actual = shots_of(circuit, 2000)
    plain = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_batch(converted(circuit, measurements)[0])
    ours = gds.MeasurementDecoder(circuit).decode_batch(measurements, lost=scipy.sparse.csr_array(lost))
    assert abs(mistakes(ours, actual) - mistakes(plain, actual)) <= 2 * np.sqrt(mistakes(ours, plain)) < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measurements": np.zeros((2, 24))}, "33 measurements"),
        ({"measurements": np.zeros(33)}, "For one shot"),
        ({"measurements": np.full((2, 33), 2)}, "shot 0 has 2"),
        ({"lost": np.zeros((3, 33))}, "lost needs"),
        ({"flip_probabilities": np.full((2, 33), np.nan)}, "from 0 to 1"),
        ({"sweep_bits": np.zeros((2, 1))}, "0 sweep bits"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gds.MeasurementDecoder(SMALL).decode_batch(**{"measurements": np.zeros((2, 33))} | options)


@pytest.mark.parametrize(
    "call",
    [
        gds.Decoder.from_stim_circuit,
        lambda circuit: gds.estimate_error_rate(circuit, max_shots=100),
        lambda circuit: gds.fit_error_model(circuit, circuit.compile_detector_sampler(seed=0).sample(100)),
        lambda circuit: gds.SinterDecoder().with_counts().compiled_sampler_for_task(sinter.Task(circuit=circuit)),
    ],
)
def test_whatever_ignores_loss_says_so(call):
    with pytest.warns(UserWarning) as caught:
        call(SMALL)
    assert any("ignores the circuit's I_ERROR[loss]" in str(warning.message) for warning in caught)


def test_sinter_and_our_collect_sample_and_decode_it(tmp_path):
    (tmp_path / "a.stim").write_text(str(SMALL))
    (tmp_path / "b.stim").write_text(str(SMALL).replace("I_ERROR[loss]", "LOSS"))
    flags = ["--decoders", "gds-ensemble-loss", "pymatching", "--max_shots", 3000, "--processes", 1, "--quiet"]
    flags += ["--postselected_detectors_predicate", "index == 0"]
    for command, file in ("sinter", "a.stim"), ("stim-gdsbp", "b.stim"):
        done = run(
            command, "collect", "--circuits", file, *flags, "--save_resume_filepath", f"{file}.csv", cwd=tmp_path
        )
        stats = {row.decoder: row for row in sinter.read_stats_from_csv_files(tmp_path / f"{file}.csv")}
        assert 15 < stats["gds-ensemble-loss"].errors < 120  # about 50, and sinter takes no seed
        assert stats["pymatching"].discards < stats["gds-ensemble-loss"].discards < 500
    assert "pymatching ignores the circuit's I_ERROR[loss]" in done.stderr


@pytest.mark.parametrize("form", ["01", "b8", "dets"])
def test_predict_takes_measurements_and_flags(cli, tmp_path, form):
    (tmp_path / "c.stim").write_text(str(SMALL).replace("I_ERROR[loss]", "LOSS_ERROR"))
    measurements, lost = gds.sample_with_loss(SMALL, 700)
    for name, bits in ("m", measurements), ("l", lost), ("short", lost[:600]):
        stim.write_shot_data_file(data=bits, path=name, format=form, num_measurements=bits.shape[1])
    command = f"predict --circuit c.stim --in_format {form} --measurements m --lost"
    expected = gds.MeasurementDecoder(SMALL).decode_batch(measurements, lost=lost)
    assert cli(f"{command} l --gaps_out g") == (0, "".join(f"{bit}\n" for (bit,) in expected), "")
    assert "short ends after 600 shots" in cli(f"{command} short")[2]
    assert "Give --measurements" in cli("predict --circuit c.stim --in m --lost l")[2]
    assert "ignores the circuit's" in cli("inspect --circuit c.stim")[2]
