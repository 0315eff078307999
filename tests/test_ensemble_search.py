"""The search: forcing, stopping, confidence, and what it does on codes that belief propagation cannot see into."""

import itertools

import numpy as np
import pytest
import stim
from families import DENSE, flips_of, loops_of_3d_toric, systematic
from helpers import sample, surface
from steps import Bench, call, chain, change, checks
from test_ensemble_bp import plain_legs
from test_likeliest import generated

import stim_gdsbp as gds
from stim_gdsbp.ensemble.estimates.pool import CANDIDATE
from stim_gdsbp.ensemble.estimates.ranking import enter_candidate, rank, reset
from stim_gdsbp.ensemble.rating.formula import odds_of_error
from stim_gdsbp.ensemble.search.evidence import note_search
from stim_gdsbp.ensemble.search.runner_up import enter_forced
from stim_gdsbp.ensemble.search.stopping import is_done

every_preset = pytest.mark.parametrize("preset", ["gds-ensemble", "gds-ensemble-fast", "gds-ensemble-best"])


def start_from(bench, estimate):
    call(reset, bench.ranking)
    bench.set_row(CANDIDATE, estimate)
    call(enter_candidate, bench.graph, bench.ranking)
    call(rank, bench.graph, bench.ranking)


@pytest.mark.parametrize("is_graph", [False, True])
def test_forcing_takes_the_cheaper_logical_operator(is_graph):
    bench = Bench("error(0.1) D0 D1; error(0.01) D0 D2 L0; error(0.01) D1 D2; error(0.05) D0 D3 L0; error(0.05) D1 D3")
    change(bench.search.forcing, max_doubt=1e3)
    start_from(bench, [bench.find(0, 1)])
    plain_legs(bench, checks(0, 1))
    call(enter_forced, bench.graph, bench.search.forcing, bench.search.legs, bench.ranking, bench.draft, is_graph)
    assert bench.row(1) == {bench.find(0, 3, logical=True), bench.find(1, 3)}
    assert not (bench.search.forcing.degrees.any() or bench.drafted())


def test_the_search_goes_on_and_doubts_more_if_legs_disagree_or_fail_to_converge():
    bench = Bench(chain(*[0.03] * 12))
    search, estimate = bench.search, sorted(range(12), key=lambda m: sorted(bench.symptoms[m]))[2:9:2]

    def verdict(votes=16, converged=16, standing=0):
        start_from(bench, estimate)
        bench.ranking.votes[0], search.completion.tried, search.completion.converged = votes, 16, converged
        search.legs.steps, search.standing, search.has_observables, search.is_graph = 1, standing, True, True
        search.legs.region.num_checks, search.notes.present["share"] = 11, 1
        call(note_search, bench.graph, search, bench.ranking)
        return call(is_done, search), call(odds_of_error, search.notes.present[0], search.weights)

    sure, split, lost = verdict(), verdict(votes=4, converged=4), verdict(votes=0, converged=0)
    assert sure[1] < split[1] / 2 < lost[1] / 8
    change(search, price=1.1 * sure[1], discount=0.0, max_steps=1000)
    assert [verdict()[0], verdict(votes=4, converged=4)[0], verdict(votes=4, converged=4, standing=3)[0]] == [1, 0, 1]


@pytest.mark.parametrize("gaps", [False, True])
def test_a_search_that_is_lost_does_not_call_its_answer_sure(gaps):
    # Above threshold, and with few steps, the cheapest of many wrong estimates leads the others by far.
    circuit = gds.memory_circuit(gds.codes.bb144(), 11, 0.06)
    shots, actual = sample(circuit, 60)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble-fast").decode_detailed(shots, gaps=gaps)
    is_wrong = (result.predictions != actual).any(axis=1)
    assert is_wrong.sum() >= 10
    assert result.error_probability[is_wrong].mean() > 0.3


@pytest.mark.parametrize("form", [np.array, systematic])
@pytest.mark.parametrize("name", DENSE)
def test_a_dense_code_corrects_as_many_flips_as_it_can_up_to_four(name, form):
    make, most = DENSE[name]
    matrix, random = form(make()), np.random.default_rng(0)
    errors = flips_of(random, matrix.shape[1], random.integers(2, most + 1, 100))
    syndromes, logicals = errors @ matrix.T % 2, np.ones((1, matrix.shape[1]), int)
    assert (gds.CheckMatrixDecoder(matrix, 0.02).decode_batch(syndromes).sum(axis=1) <= errors.sum(axis=1)).all()
    decoder = gds.Decoder.from_check_matrix(matrix, error_probabilities=0.001, faults_matrix=logicals)
    assert np.array_equal(decoder.decode_batch(syndromes), errors @ logicals.T % 2)


def test_the_golay_code_returns_every_error_of_three_flips():
    matrix = DENSE["Golay"][0]()
    errors = np.array([np.isin(range(23), flips) for flips in itertools.combinations(range(23), 3)], int)
    assert np.array_equal(gds.CheckMatrixDecoder(matrix, 0.001).decode_batch(errors @ matrix.T % 2), errors)


@every_preset
@pytest.mark.parametrize(
    ("problem", "p", "shots"),
    [(lambda: (DENSE["Golay"][0](), np.ones((1, 23), int)), 0.04, 50_000), (lambda: loops_of_3d_toric(4), 0.15, 600)],
    ids=["Golay", "3D toric"],
)
def test_sure_shots_fail_at_most_three_times_as_often_as_stated(problem, p, shots, preset):
    (matrix, logicals), shots = problem(), shots // (4 if preset == "gds-ensemble-best" else 1)
    errors = (np.random.default_rng(0).random((shots, matrix.shape[1])) < p).astype(int)
    decoder = gds.Decoder.from_check_matrix(matrix, error_probabilities=p, faults_matrix=logicals, algorithm=preset)
    result = decoder.decode_detailed(errors @ matrix.T % 2)
    is_wrong, is_sure = (result.predictions != errors @ logicals.T % 2).any(axis=1), result.error_probability < 0.01
    assert is_sure.mean() > 0.25
    assert is_wrong.sum() > 5
    assert is_wrong[is_sure].sum() <= 3 * result.error_probability[is_sure].sum() + 2


@pytest.mark.parametrize("task", ["color_code:memory_xyz", "surface_code:rotated_memory_z"])
def test_a_burst_shows_as_doubt(task):
    circuit = stim.Circuit.generated(
        task, distance=7, rounds=4, after_clifford_depolarization=0.001, before_measure_flip_probability=0.001
    )
    coins = np.random.default_rng(0).random((20, circuit.num_detectors)) < 0.5
    for gaps in False, True:
        result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_detailed(coins, gaps=gaps)
        assert result.error_probability.min() > 0.1


@every_preset
@pytest.mark.parametrize(
    ("matrix", "logical", "p"),
    [
        (np.arange(1, 8) >> np.arange(3)[:, None] & 1, [1] * 7, [0.05] * 7),
        ([[1, 0, 1], [1, 1, 0], [0, 1, 1]], [1, 0, 0], [0.5, 0.5, 0.07]),
        ([[1, 1, 0], [0, 1, 1]], [1, 0, 0], [0.1, 0.2, 0.05]),
    ],
)
def test_a_quiet_shot_is_in_doubt_by_its_logical_operators(matrix, logical, p, preset):
    errors = np.array([e for e in itertools.product((0, 1), repeat=len(p)) if not (np.dot(matrix, e) % 2).any()])
    chances = np.where(errors, p, 1 - np.array(p)).prod(axis=1)
    exact = chances[errors @ logical % 2 == 1].sum() / chances.sum()
    decoder = gds.Decoder.from_check_matrix(matrix, error_probabilities=p, faults_matrix=[logical], algorithm=preset)
    assert exact / 3 < decoder.decode_detailed([[0] * len(matrix)]).error_probability[0] < 1.1 * exact


def test_little_effort_leaves_no_step_in_the_confidence():
    circuit = gds.memory_circuit(gds.codes.bb72(), 2, 0.03)
    shots, actual = sample(circuit, 4000)
    sure_errors = []
    for effort in 0.51, 0.49, 0.05:
        result = gds.Decoder.from_stim_circuit(circuit, gds.Ensemble(effort=effort)).decode_detailed(shots)
        is_sure = result.error_probability < 0.01
        sure_errors.append((result.predictions != actual).any(axis=1)[is_sure].sum())
        assert sure_errors[-1] <= 3 * result.error_probability[is_sure].sum()
    assert sure_errors[1] <= sure_errors[0] + 2


def test_no_shot_of_a_large_code_gets_a_probability_of_zero():
    circuit = surface(15, 0.0001, rounds=3)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_detailed(sample(circuit, 50)[0])
    assert (result.error_probability > 0).all()


def test_an_error_on_every_detector_takes_little_memory():
    count = 3000
    wide = "error(1e-4) " + " ".join(f"D{k}" for k in range(count))
    assert len(Bench(f"{chain(*[0.001] * (count + 1))}; {wide}").graph.near.values) < 4 * count


def test_errors_of_probability_zero_do_not_hide_a_possible_error():
    random = np.random.default_rng(0)
    for _ in range(30):
        matrix, p = (random.random((25, 50)) < 0.7).astype(int), random.choice([0, 0.05], 50)
        syndromes = (random.random((3, 50)) < 10 * p) @ matrix.T % 2
        decoder = gds.Decoder.from_check_matrix(matrix, error_probabilities=p, faults_matrix=np.eye(50)[:2])
        result = decoder.decode_detailed(syndromes)
        assert result.converged.all()
        assert np.isfinite(result.weight).all()


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("distance", "rounds", "p"), [(5, 3, 0.02), (9, 1, 0.05)])
def test_a_small_repetition_code_is_not_doubted_as_a_dense_code_is(distance, rounds, p, gaps):
    dem = generated("repetition_code:memory", distance, rounds, p)
    shots, actual, _ = dem.compile_sampler(seed=0).sample(20_000)
    result = gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_detailed(shots, gaps=gaps)
    assert 0.5 < result.error_probability.sum() / (result.predictions != actual).sum() < 2


@pytest.mark.parametrize("gaps", [False, True])
def test_many_doubtful_parts_with_one_observable_make_a_coin_toss(gaps):
    dem = stim.DetectorErrorModel("".join(f"error(0.1) D{k} L0\nerror(0.1) D{k}\n" for k in range(10)))
    result = gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_detailed([[1] * 10], gaps=gaps)
    assert result.error_probability == pytest.approx(0.5)
