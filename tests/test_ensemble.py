import itertools

import numpy as np
import pymatching
import pytest
import stim
from helpers import FIVE_QUBIT, distribution, mechanisms, mistakes, model, random_model, replay, sample, surface, toric

import stim_gdsbp as gds
from stim_gdsbp.ensemble import engine
from stim_gdsbp.ensemble.search.completion import CompletionSettings
from stim_gdsbp.ensemble.search.state import SearchSettings
from stim_gdsbp.ensemble.settings import Settings, settings_for


def failures_among(dem, fault_sets):
    rows = np.packbits(mechanisms(dem)[1], axis=1)
    decoder, wrong = gds.Decoder.from_detector_error_model(dem, "gds-ensemble"), 0
    for sets in np.array_split(fault_sets, 1 + len(fault_sets) // 50_000):
        flips = np.unpackbits(
            np.bitwise_xor.reduce(rows[sets], axis=1), axis=1, count=dem.num_detectors + dem.num_observables
        )
        shots, actual = np.hsplit(flips, [dem.num_detectors])
        wrong += mistakes(decoder.decode_batch(shots), actual)
    return wrong


def phenomenological(distance):
    return gds.memory_circuit(gds.codes.rotated_surface(distance), distance - 1, 0.01)


@pytest.mark.parametrize(
    ("circuit", "distance"),
    [
        (gds.memory_circuit(FIVE_QUBIT, 2, 0.01), 3),
        (phenomenological(3), 3),
        (phenomenological(5), 5),
        (surface(3, 0.001), 3),
        (surface(5, 0.001), 5),
    ],
)
def test_every_set_of_fewer_than_half_d_faults_is_corrected(circuit, distance):
    dem = model(circuit)
    for size in range(1, (distance + 1) // 2):
        assert failures_among(dem, np.array(list(itertools.combinations(range(dem.num_errors), size)))) == 0


@pytest.mark.parametrize("distance", [7, 9])
@pytest.mark.parametrize("make", [phenomenological, lambda distance: surface(distance, 0.001)])
def test_sampled_and_clustered_faults_are_corrected(make, distance):
    dem, random = model(make(distance)), np.random.default_rng(0)
    touches = mechanisms(dem)[1][:, : dem.num_detectors]
    detectors_of, errors_at = ([np.flatnonzero(line) for line in lines] for lines in (touches, touches.T))
    sets = random.integers(dem.num_errors, size=(5000, distance // 2))
    for faults in sets[1000:]:
        for k in range(1, len(faults)):
            faults[k] = random.choice(errors_at[random.choice(detectors_of[faults[k - 1]])])
    assert failures_among(dem, sets) == 0


@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-ensemble-fast"])
def test_any_possible_syndrome_is_satisfied(algorithm):
    random = np.random.default_rng(1)
    for detectors, errors in [(6, 8), (30, 25), (40, 90), (200, 260)] * 4:
        dem = random_model(random, detectors, errors, rates=(0.001, 0.05, 0.6))
        rows = mechanisms(dem)[1][:, :detectors]
        shots = random.integers(2, size=(5, errors)) @ rows % 2
        decoder = gds.Decoder.from_detector_error_model(dem, algorithm)
        assert decoder.decode_detailed(shots).converged.all()
        assert np.array_equal(replay(dem, decoder.decode_to_errors(shots[0]))[0], shots[0])


def test_room_is_made_for_a_cluster_that_needs_it(monkeypatch):
    circuit = gds.memory_circuit(gds.codes.bb72(), 1, 0.001)
    shots, _ = sample(gds.memory_circuit(gds.codes.bb72(), 1, 0.3), 3)
    rooms, make = [], engine.new_basis
    monkeypatch.setattr(engine, "new_basis", lambda checks, room: rooms.append(room) or make(checks, room))
    decoder = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble")
    decoder._core.engine.use_settings(Settings(search=SearchSettings(completion=CompletionSettings(room=4))))
    result = decoder.decode_detailed(shots)
    assert rooms[:2] == [16, 64]
    assert result.converged.all()
    matrix = gds.GDSMatrix.from_detector_error_model(model(circuit))
    assert np.array_equal(matrix.syndrome(result.paulis, result.flips), shots)


def test_tiny_models_are_decoded_almost_as_well_as_possible():
    random, ours, best = np.random.default_rng(2), 0, 0
    for _ in range(30):
        dem = random_model(random, 5, 12, observables=1, rates=(0.01, 0.03, 0.1))
        exact, shots = distribution(dem), list(itertools.product(range(2), repeat=5))
        for shot, (flip,) in zip(shots, gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_batch(shots)):
            ours += exact[(*shot, 1 - flip)]
            best += min(exact[(*shot, 0)], exact[(*shot, 1)])
    assert best <= ours < 1.03 * best


@pytest.mark.parametrize(
    ("circuit", "shots", "ratio"), [(toric(6, 0.035), 3000, 0.7), (surface(5, 0.008), 10000, 0.95)]
)
def test_it_beats_correlated_matching(circuit, shots, ratio):
    events, actual = sample(circuit, shots)
    matching = pymatching.Matching.from_detector_error_model(
        model(circuit, decompose_errors=True), enable_correlations=True
    )
    theirs = mistakes(matching.decode_batch(events, enable_correlations=True), actual)
    assert (
        mistakes(gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_batch(events), actual) < ratio * theirs
    )


@pytest.mark.parametrize("rare", [0, 1e-12])
def test_errors_whose_columns_cancel_are_found(rare):
    lines = ["(0.2) D0 D1", "(0.2) D2", f"({rare}) D1", "(0.2) D0 D2", f"({rare}) D0", "(1e-6) D1 L0"]
    dem = stim.DetectorErrorModel("\n".join(f"error{line}" for line in lines))
    assert gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_to_errors([0, 1, 0]).tolist() == [0, 1, 3]


def test_pure_erasure_converges_where_qubits_share_a_column():
    circuit = gds.memory_circuit(gds.codes.rotated_surface(3), 5, 0, 0.01, erasure=0.08)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_detailed(sample(circuit, 3000)[0])
    assert result.converged.all()
    assert np.isfinite(result.weight).all()


def test_the_seed_changes_the_search_and_repeats():
    circuit = toric(6, 0.05)
    shots, _ = sample(circuit, 50)
    first, again, other = (
        gds.Decoder.from_stim_circuit(circuit, gds.Ensemble(seed=seed)).decode_detailed(shots).iterations
        for seed in (5, 5, 2**64 - 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_unseen_logical_error_caps_the_confidence():
    decoder = gds.Decoder.from_detector_error_model(
        stim.DetectorErrorModel("error(0.1) D0\nerror(0.2) L0"), "gds-ensemble"
    )
    assert decoder.decode_detailed([[0], [1]]).confidence == pytest.approx(np.log(4))


@pytest.mark.parametrize("circuit", [surface(5, 0.004), surface(3, 0.01, rounds=12), toric(4, 0.03)])
def test_asking_for_estimates_changes_no_prediction(circuit):
    decoder, (shots, _) = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble"), sample(circuit, 1000)
    assert np.array_equal(decoder.decode_detailed(shots).predictions, decoder.decode_batch(shots))


def test_most_shots_at_low_noise_need_no_search():
    circuit = surface(9, 0.001)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_detailed(sample(circuit, 500)[0])
    assert result.converged.all()
    assert (result.iterations == 0).mean() > 0.95


def numbers_in(settings):
    return [number for field in settings for number in (numbers_in(field) if isinstance(field, tuple) else [field])]


@pytest.mark.parametrize("preset", ["fast", "accurate", "best"])
def test_more_effort_never_asks_for_less(preset):
    ladder = [settings_for(preset, effort, 0) for effort in (1e-9, 0.25, 0.5, 1.0, 2.0, 8.0, 1e6)]
    for less, more in itertools.pairwise(ladder):
        assert more.search.price < less.search.price
        less = less._replace(search=less.search._replace(price=more.search.price))
        assert all(a <= b and type(a) is type(b) for a, b in zip(numbers_in(less), numbers_in(more)))
        assert 1 <= less.search.max_steps < more.search.max_steps


def test_effort_lengthens_the_search():
    circuit = toric(8, 0.05)
    shots, _ = sample(circuit, 100)
    spent = [
        gds.Decoder.from_stim_circuit(circuit, gds.Ensemble(effort=effort)).decode_detailed(shots).iterations.sum()
        for effort in (1e-6, 1, 4)
    ]
    assert 2 * spent[0] < spent[1] < spent[2] / 2


def test_doubts_of_independent_observables_add_up_past_a_half():
    dem = stim.DetectorErrorModel("".join(f"error(0.1) D{k}\nerror(0.08) D{k} L{k}\n" for k in range(5)))
    result = gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_detailed(np.tri(5, dtype=bool))
    right = 1 / (1 + (0.08 / 0.92) / (0.1 / 0.9))
    assert result.error_probability == pytest.approx(1 - right ** np.arange(1, 6), rel=0.1)
    assert result.confidence[1:].tolist() == [0] * 4


@pytest.mark.parametrize("window", [None, gds.Window(6, 3)])
def test_confidence_is_the_log_odds_of_the_error_probability(window):
    circuit = surface(3, 0.003, rounds=12)
    shots, _ = sample(circuit, 50)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=window).decode_detailed(shots)
    odds = (1 - result.error_probability) / result.error_probability
    assert result.confidence == pytest.approx(np.log(odds).clip(0, 30))
    assert (
        gds.Decoder.from_stim_circuit(circuit, "gds-bp", window=window).decode_detailed(shots).error_probability is None
    )
