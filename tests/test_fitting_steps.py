"""The steps of a fit, against brute force and against Stim."""

import collections
import itertools

import numpy as np
import pytest
import stim
from helpers import distribution, mechanisms, model, random_model, surface, toric
from scipy.sparse import csr_array, eye_array

from stim_gdsbp.fitting import correlations
from stim_gdsbp.fitting.channels import add_channels
from stim_gdsbp.fitting.exclusive import Exclusions
from stim_gdsbp.fitting.likelihood import Likelihood
from stim_gdsbp.fitting.mechanisms import mechanisms_of

AWKWARD = stim.Circuit("""
    QUBIT_COORDS(0, 0) 0
    R 0 1 2
    RX 3
    X_ERROR(0.01) 0 1 2
    Z_ERROR(0.02) 3
    TICK
    CX sweep[0] 1
    CZ 3 1
    PAULI_CHANNEL_2(0.001, 0, 0, 0.002, 0, 0, 0, 0, 0.003, 0, 0, 0, 0.004, 0, 0) 3 1
    E(0.01) X0 X2
    ELSE_CORRELATED_ERROR(0.02) X1
    HERALDED_ERASE(0.01) 2
    DETECTOR[herald](9, 9, 0) rec[-1]
    TICK
    REPEAT 2 {
        PAULI_CHANNEL_1(0.01, 0.02, 0.03) 0
        MPP(0.01) !Z0*Z1 Z1*Z2
        DETECTOR(0, 0, 0) rec[-1]
        DETECTOR(1, 0, 0) rec[-2]
        SHIFT_COORDS(0, 0, 1)
        TICK
    }
    MX(0.03) 3
    DETECTOR(2, 0, 0) rec[-1]
    M(0.02) 0
    OBSERVABLE_INCLUDE(0) rec[-1]
""")


def strengths_by_symptom(dem):
    totals = collections.defaultdict(float)
    for probability, row in zip(*mechanisms(dem)):
        totals[row.tobytes()] -= np.log1p(-2 * probability)
    return dict(totals)


def start_of(source):
    own = mechanisms_of(source)
    return own.template.model(own.start)


@pytest.mark.parametrize("source", [surface(3, 0.01), AWKWARD, model(surface(3, 0.01, 9), decompose_errors=True)])
def test_the_start_is_the_given_noise(source):
    dem = model(source) if isinstance(source, stim.Circuit) else source
    start = start_of(source)
    assert strengths_by_symptom(start) == pytest.approx(
        strengths_by_symptom(dem), rel=0.06 * (source is AWKWARD) + 1e-9
    )
    assert start.get_detector_coordinates() == dem.get_detector_coordinates()
    assert (start.num_detectors, start.num_observables) == (dem.num_detectors, dem.num_observables)


@pytest.mark.parametrize("seed", range(30))
def test_a_tangled_model_keeps_its_meaning(seed):
    dem = random_model(np.random.default_rng(seed), 4, 12, rates=(0.01, 0.2))
    dem += stim.DetectorErrorModel("error(0.1) D1 D1 ^ D0 D2 D3 L1")
    assert strengths_by_symptom(start_of(dem)) == pytest.approx(strengths_by_symptom(dem))


def test_a_model_keeps_its_tags_and_its_unused_detectors():
    start = start_of(stim.DetectorErrorModel("error[a(b) ^ c](0.1) D0 D0 D1\ndetector[mine] D4\nlogical_observable L2"))
    assert (start[0].tag, str(start[0].targets_copy()[0])) == ("a(b) ^ c", "D1")
    assert (start[1].tag, start.num_detectors, start.num_observables) == ("mine", 5, 3)
    assert start_of(stim.DetectorErrorModel("error(0.1) D0\nerror(0.1) D1 D7 D7\nshift_detectors 9")).num_detectors == 8


def test_noise_goes_to_the_operation_beside_it():
    circuit = add_channels(surface(3, 0.01))
    rates = collections.defaultdict(float)
    for fault, strength in zip(circuit.faults, circuit.strengths):
        rates[fault.site] += strength / 2
    assert {site.gate for site in rates} == {"R", "H", "CX", "MR", "M", "idle"}
    assert all(rate == pytest.approx(0.02 if site.gate == "MR" else 0.01, rel=0.02) for site, rate in rates.items())


@pytest.mark.parametrize(
    ("layer", "gates"),
    [
        ("CX 0 1\nDEPOLARIZE1(0.02) 0 1", {"CX"}),
        ("DEPOLARIZE2(0.02) 0 1\nCX 0 1", {"CX"}),
        ("X_ERROR(0.02) 0 1\nCZ 1 0", {"CZ"}),
        ("DEPOLARIZE1(0.02) 0\nH 0", {"H"}),
        ("DEPOLARIZE1(0.02) 0\nCX 0 1", {"CX", "idle"}),  # as Stim writes the data qubits' wait
        ("H 0\nHERALDED_ERASE(0.02) 0", {"H", "HERALDED_ERASE"}),
    ],
)
def test_noise_on_either_side_of_a_gate_is_its_own(layer, gates):
    assert {fault.site.gate for fault in add_channels(stim.Circuit(layer)).faults} == gates


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_exclusive_errors_as_independent_ones(count):
    flips, rates = (
        csr_array(np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]])[:count]),
        np.array([0.05, 0.1, 0.02, 0.2])[:count],
    )
    exclusions, given = Exclusions(np.where(np.arange(4) < count, np.arange(4), -1)[None], count), -np.log1p(-2 * rates)
    strengths, derivatives = exclusions.strengths(given)
    parities = np.array(list(itertools.product((0, 1), repeat=3))).T
    means = np.exp(-strengths @ (exclusions.flips(flips) @ parities % 2))
    assert means == pytest.approx(1 - 2 * rates @ (flips @ parities % 2))
    slopes = [(exclusions.strengths(given + step)[0] - strengths) / 1e-7 for step in 1e-7 * np.eye(count)]
    assert derivatives.toarray() == pytest.approx(np.transpose(slopes), abs=1e-5)


def test_products_on_the_same_qubits_are_two_operations():
    faults = add_channels(stim.Circuit("MPP(0.01) X0*X1 Z0*Z1")).faults
    assert [fault.site for fault in faults] == [("MPP:XX", (0, 1)), ("MPP:ZZ", (0, 1))]


def test_two_channels_in_one_wait_add_up():
    circuit = add_channels(stim.Circuit("REPEAT 3 {\nDEPOLARIZE1(0.001) 0\nDEPOLARIZE1(0.002) 0\nTICK\n}"))
    assert circuit.strengths.sum() / 2 == pytest.approx(0.003, rel=0.01)


@pytest.mark.parametrize("noisy", [surface(3, 0.01), toric(4, 0.01)])
def test_generic_noise_holds_every_error_of_the_usual_models(noisy):
    assert set(strengths_by_symptom(model(noisy))) <= set(strengths_by_symptom(start_of(noisy.without_noise())))


def test_perfect_ends_stay_perfect():
    rows = mechanisms(start_of(toric(4, 0.01)))[1]
    assert rows[:, : toric(4, 0.01).num_detectors].any(axis=1).all()


@pytest.mark.parametrize("source", [surface(3, 0.01).without_noise(), model(surface(3, 0.01))])
def test_errors_are_split_into_the_fewest_edges(source):
    errors = [line.target_groups() for line in start_of(source).flattened() if line.type == "error"]
    parts = [[frozenset(map(str, group)) for group in groups] for groups in errors]
    edges = {part for own in parts for part in own}
    assert max(map(len, parts)) > 1
    assert all(1 <= sum(name[0] == "D" for name in edge) <= 2 for edge in edges)
    assert not any(first ^ second in edges for own in parts for first, second in itertools.combinations(own, 2))


def test_a_model_is_not_half_decomposed():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1\nerror(0.1) D2\nerror(0.1) D0 D1 D2\nerror(0.1) D0 D2 D3")
    assert "^" in str(start_of(dem[:3]))
    assert "^" not in str(start_of(dem))


@pytest.fixture(params=range(3))
def small(request):
    """Every pair of its five detectors shares an error, so that the likelihood is exact."""
    singles = "".join(f"\nerror(0.01) D{index}" for index in range(5))
    dem = random_model(np.random.default_rng(request.param), 5, 10, 0, rates=(0.02, 0.1, 0.2))
    own = mechanisms_of(dem + stim.DetectorErrorModel("error(0.05) D0 D1 D2 D3 D4" + singles))
    shots = np.random.default_rng(request.param).integers(2, size=(50, 5), dtype=np.uint8)
    likelihood = Likelihood(own.flips, own.start)
    likelihood.add_counts(counts := likelihood.no_counts(), shots)

    def exact(strengths):
        probabilities = distribution(own.template.model(strengths))
        return np.array([probabilities[state] for state in itertools.product((0, 1), repeat=5)])

    steps = 1e-6 * np.eye(len(own.start))
    slopes = np.array([exact(own.start + step) - exact(own.start - step) for step in steps]) / 2e-6
    return likelihood, own.start, counts, shots @ (1 << np.arange(5)[::-1]), exact(own.start), slopes


def test_the_likelihood_and_its_gradient(small):
    likelihood, strengths, counts, states, exact, slopes = small
    terms, gradient = likelihood.evaluate(strengths, counts)
    assert terms.sum() == pytest.approx(np.log(exact[states]).sum())
    assert gradient == pytest.approx((slopes / exact)[:, states].sum(axis=1), rel=1e-5, abs=1e-5)


def test_the_information(small):
    likelihood, strengths, counts, states, exact, slopes = small
    expected = len(states) * (slopes / exact) @ slopes.T
    whole, diagonal = likelihood.information(strengths, counts, eye_array(len(strengths), format="csr"))
    assert whole == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert diagonal == pytest.approx(np.diag(expected), rel=1e-5, abs=1e-5)


def test_a_large_circuit_has_only_its_close_pairs_counted(monkeypatch):
    monkeypatch.setattr(correlations, "_PAIRS", 600 * 10)
    known = stim.DetectorErrorModel("\n".join(f"error(0.05) D{index}" for index in range(600)))
    hidden = stim.DetectorErrorModel("error(0.05) D505 D514\nerror(0.05) D1 D590")
    shots = (known + hidden).compile_sampler(seed=1).sample(3000)[0]
    pairs, own = correlations.PairCounts(600), mechanisms_of(known)
    pairs.add(shots)
    found, _ = pairs.left_out(own.flips, own.start, shots.mean(axis=0), 3000, np.ones(600, bool))
    ((first, second, probability, _),) = found
    assert (first, second, probability) == (505, 514, pytest.approx(0.05, abs=0.015))
