import itertools

import numba
import numpy as np
import pytest
import stim
from helpers import mechanisms, model, sample, surface, toric
from scipy.sparse import csr_array

import stim_gdsbp as gds
from stim_gdsbp.kernels.batch import Observables
from stim_gdsbp.kernels.engine import indices
from stim_gdsbp.mbp import vicinity
from stim_gdsbp.model.symptoms import Symptoms

is_harmless = numba.njit(lambda *arguments: vicinity.is_harmless(*arguments))


def asker(checks, observables):
    errors = Symptoms(csr_array(checks), csr_array(observables))
    space = vicinity.new_vicinity(errors)
    flips = Observables(indices(errors.observables.indptr), indices(errors.observables.indices), 0)

    def ask(centres):
        space.is_centre[:] = centres
        return is_harmless(space, flips)

    return ask


def decoders(dem, **options):
    hurried, patient = (gds.Decoder.from_detector_error_model(dem, **options) for _ in range(2))
    patient._core.engine._hurries = False
    return hurried, patient


def test_a_vicinity_is_harmless_if_no_sum_of_its_errors_is_a_logical():
    random, answers = np.random.default_rng(0), []
    for _ in range(30):
        # Spread out, so that rows span several words.
        checks = np.repeat(random.random((10, 7)) < 0.3, random.integers(1, 40, 7), axis=1).astype(np.uint8)
        observables = np.zeros((10, 130), np.uint8)
        observables[:, random.integers(130, size=2)] = random.random((10, 2)) < 0.2
        ask = asker(checks, observables)
        for centres in random.random((4, checks.shape[1])) < 0.02:
            near = checks[:, centres].any(axis=1)
            sums = np.array(list(itertools.product(range(2), repeat=near.sum())), int)
            is_logical = ~(sums @ checks[near] % 2).any(axis=1) & (sums @ observables[near] % 2).any(axis=1)
            answers.append(ask(centres))
            assert answers[-1] == (not is_logical.any())
    assert 20 < sum(answers) < 100


def test_a_vicinity_that_is_too_large_to_examine_is_not_harmless():
    size = vicinity.MOST_CHECKS + 1
    ask = asker(np.eye(size, dtype=np.uint8), np.ones((size, 1), np.uint8))
    assert not ask(True)
    assert ask(np.arange(size) > 0)


def test_hurrying_saves_iterations_and_keeps_predictions_and_syndromes():
    circuit = surface(7, 0.001, rounds=3)
    dem, (shots, _) = model(circuit), sample(circuit, 1500)
    hurried, patient = decoders(dem)
    quick, slow = hurried.decode_detailed(shots), patient.decode_detailed(shots)
    assert np.array_equal(quick.predictions, slow.predictions)
    assert quick.iterations.sum() < 0.6 * slow.iterations.sum()

    changed = np.flatnonzero(quick.alpha != slow.alpha)[:20]
    assert len(changed) == 20
    rows = mechanisms(dem)[1]
    for k in changed:
        assert np.array_equal(
            rows[hurried.decode_to_errors(shots[k])].sum(axis=0) % 2, [*shots[k], *quick.predictions[k]]
        )
        alone = hurried.decode_detailed([shots[k]])
        assert (alone.alpha[0], alone.iterations[0]) == (quick.alpha[k], quick.iterations[k])


def ring(length, p):
    """A cycle of errors, which is the only logical operator. Two opposite events are a tie that BP cannot break."""
    return "".join(f"error({p}) D{k} D{(k + 1) % length}{' L0' * (k == 0)}\n" for k in range(length))


@pytest.mark.parametrize("length", [4, 6, 8, 10, 12])
def test_a_tie_between_predictions_gets_the_patient_answer(length):
    """From a length of 6, the middle of each chain lies outside the vicinity of the events."""
    shot = np.arange(length) % (length // 2) == 0
    quick, slow = (d.decode_detailed([shot]) for d in decoders(stim.DetectorErrorModel(ring(length, 0.01))))
    assert slow.iterations[0] > 10
    assert quick.alpha[0] == slow.alpha[0]
    assert quick.iterations[0] >= slow.iterations[0]


@pytest.mark.parametrize(
    ("circuit", "distance"), [(surface(7, 0.001, 2), 7), (toric(10, 0.005, 1), 10)], ids=["surface", "toric"]
)
def test_faults_along_a_logical_operator_keep_their_predictions(circuit, distance):
    dem = model(circuit)
    ends = stim.DetectorErrorModel(f"detector D{dem.num_detectors - 1}")
    line = mechanisms(dem.shortest_graphlike_error() + ends)[1][:, : dem.num_detectors]
    chosen = np.array([bits for bits in itertools.product(range(2), repeat=distance) if sum(bits) < distance / 2])
    quick, slow = (decoder.decode_detailed(chosen @ line % 2) for decoder in decoders(dem))
    assert (quick.iterations < slow.iterations).any()
    assert np.array_equal(quick.predictions, slow.predictions)


def test_small_codes_keep_their_predictions():
    """Here many hard shots are close calls."""
    circuit = surface(3, 0.005)
    shots, _ = sample(circuit, 6000)
    hurried, patient = decoders(model(circuit))
    assert (hurried.decode_batch(shots) != patient.decode_batch(shots)).sum() <= 2


def test_a_shot_with_its_own_priors_is_not_hurried():
    circuit = surface(7, 0.001, rounds=3)
    dem, (shots, _) = model(circuit), sample(circuit, 200)
    priors = np.tile(mechanisms(dem)[0], (len(shots), 1))
    hurried, patient = decoders(dem)
    slow = patient.decode_detailed(shots, priors=priors).iterations
    assert np.array_equal(hurried.decode_detailed(shots, priors=priors).iterations, slow)
    assert hurried.decode_detailed(shots).iterations.sum() < slow.sum()


@pytest.mark.parametrize(
    ("text", "algorithm", "hurries"),
    [
        (ring(8, 0.01), gds.AMBP(), True),
        (ring(8, 0.3), gds.AMBP(), False),
        (ring(8, 0.01).replace(" L0", ""), gds.AMBP(), False),
        (ring(8, 0.01), gds.AMBP(stall_tolerance=0), False),
        (ring(8, 0.01), gds.AMBP(schedule="parallel"), False),
        (ring(8, 0.01), gds.AMBP([1.2, 1, 0.8]), False),
    ],
)
def test_which_models_and_settings_hurry(text, algorithm, hurries):
    decoder = gds.Decoder.from_detector_error_model(stim.DetectorErrorModel(text), algorithm)
    assert decoder._core.engine._hurries == hurries


def test_nothing_hurries_whose_estimate_is_used_further():
    circuit = surface(3, 0.001, rounds=9)
    windows = gds.Decoder.from_stim_circuit(circuit, window=gds.Window(4, 2))._core.decoders.values()
    built = gds.Decoder(gds.GDSProblem.from_code(gds.codes.rotated_toric(4), 3, 0.01).matrix)._core
    assert not any(whole.engine._hurries for whole in [*windows, built])
