"""Shots that no error can cause, and priors of 0."""

import itertools
import math
import pathlib
import warnings

import numpy as np
import pytest
import scipy.sparse
import stim
from helpers import ALGORITHMS, distribution, random_model, replay, sample, surface, toric

import stim_gdsbp as gds
from stim_gdsbp.model.parities import even_sets

RING = stim.DetectorErrorModel("error(0.1) D0 D1 L0 \n error(0.1) D1 D2 \n error(0.1) D2 D3 \n error(0.1) D3 D0")
WINDOW = gds.Window(3, 1, detectors_per_round=1)


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return [warning for warning in caught if "is impossible" in str(warning.message)]


def streamed(decoder, shot):
    stream = decoder.stream()
    while not stream.finished:
        stream.push(np.array(shot)[stream.next_detectors])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_decoder_warns_once_whichever_way_it_is_called(algorithm):
    def whole():
        return gds.Decoder.from_detector_error_model(RING, algorithm)

    def windowed():
        return gds.Decoder.from_detector_error_model(RING, algorithm, window=WINDOW)

    def columns():
        return gds.CheckMatrixDecoder(np.eye(4) + np.roll(np.eye(4), 1, 0), 0.1, algorithm=algorithm)

    ways = [
        *itertools.product([whole, windowed, columns], [lambda d, s: d.decode(s), lambda d, s: d.decode_batch([s])]),
        *itertools.product([whole, windowed], [gds.Decoder.decode_to_errors, lambda d, s: d.decode_detailed([s])]),
        (whole, lambda d, s: d.decode(s, return_weight=True)),
        (whole, lambda d, s: d.decode(s, priors=[0.2] * 4)),
        (windowed, streamed),
        (
            lambda: gds.SinterDecoder(algorithm).compile_decoder_for_dem(dem=RING),
            lambda d, s: d.decode_shots_bit_packed(bit_packed_detection_event_data=np.packbits([s], 1, "little")),
        ),
    ]
    for build, call in ways:
        decoder = build()
        assert not warnings_of(call, decoder, [0, 0, 1, 1])
        assert [warning.filename for warning in warnings_of(call, decoder, [0, 0, 0, 1])] == [__file__]
        assert not warnings_of(call, decoder, [0, 0, 0, 1])
    assert len(warnings_of(whole().decode_batch, [[0, 0, 0, 1]] * 50, threads=4)) == 1


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("algorithm", ["gds-ambp", "gds-ensemble"])
def test_the_command_line_warns_of_an_ideal_circuit_in_one_line_and_answers(cli, algorithm):
    surface(3, 0).to_file("ideal.stim")
    pathlib.Path("shots").write_text("5\n6\n")
    status, out, errors = cli(f"predict --circuit ideal.stim --decoder {algorithm} --in shots --in_format hits")
    assert (status, out, errors.count("\n")) == (0, "0\n0\n", 1)
    assert errors.startswith("stim-gdsbp predict: warning: A shot is impossible")


@pytest.mark.parametrize("own_priors", [False, True])
@pytest.mark.parametrize("algorithm", [gds.MBP(max_iterations=1), "gds-ensemble"])
def test_exactly_the_shots_of_probability_zero_warn(algorithm, own_priors):
    random, seen = np.random.default_rng(0), set()
    for _ in range(25):
        dem = random_model(random, 5, 7, 0, rates=(0, 0.01, 0.3, 1))
        chances, priors = distribution(dem), [line.args_copy()[0] for line in dem if line.type == "error"]
        matrix = gds.GDSMatrix.from_detector_error_model(dem, heralds=[])
        possible = [shot for shot, chance in chances.items() if chance]
        for shot in [*possible[:2], *random.integers(2, size=(2, 5)), (0,) * 5]:
            decode = gds.Decoder(matrix, algorithm).decode
            has_warned = bool(warnings_of(decode, shot, priors=priors if own_priors else None))
            assert has_warned == (not chances.get(tuple(shot)))
            seen.add(has_warned)
    assert seen == {False, True}


@pytest.mark.parametrize("window", [None, gds.Window(3, 1)])
@pytest.mark.parametrize("erasure", [0, 0.05])
def test_a_shot_that_merely_does_not_converge_is_not_called_impossible(window, erasure):
    circuit = toric(4, 0.05, rounds=6, erasure=erasure)
    decoder, shots = gds.Decoder.from_stim_circuit(circuit, "gds-bp", window=window), sample(circuit, 100)[0]
    assert not warnings_of(decoder.decode_batch, shots)
    assert (~decoder.decode_detailed(shots).converged).sum() > 10
    for shot in shots[:10] if window else ():
        assert not warnings_of(streamed, decoder, shot)


@pytest.mark.parametrize("algorithm", ["gds-ambp", "gds-ensemble"])
def test_a_check_matrix_decoder_judges_by_its_current_probabilities(algorithm):
    assert not warnings_of(gds.CheckMatrixDecoder, [[1]], 1, algorithm=algorithm)  # no error is impossible there
    decoder = gds.CheckMatrixDecoder(np.eye(2), 0.1, algorithm=algorithm)
    decoder.update_channel_probs([0, 0.1])
    assert warnings_of(decoder.decode, [1, 0])


def test_the_even_sets_are_those_of_brute_force():
    random, subsets = np.random.default_rng(1), np.array(list(itertools.product([0, 1], repeat=8)))
    for _ in range(100):
        errors = (random.random((random.integers(12), 8)) < random.choice([0.2, 0.5])).astype(np.uint8)
        sets = even_sets(scipy.sparse.csr_array(errors)).toarray()
        spanned = {tuple(row) for row in subsets[:, : len(sets)] @ sets % 2}
        assert spanned == {tuple(row) for row in subsets[~(subsets @ errors.T % 2).any(axis=1)]}


@pytest.mark.parametrize("algorithm", ["gds-ambp", "gds-ensemble"])
def test_an_explanation_flips_the_predicted_observables_though_only_erasures_could_have(algorithm):
    random = np.random.default_rng(2)
    for _ in range(40):
        lines = [f"error({random.choice([0, 0.05])}) D{k}" for k in range(4) if random.random() < 0.5]
        for herald in 4, 5, 6:
            x, z = (" ".join(random.choice(["D0", "D1", "D2", "D3", "L0", "L1"], 3, replace=False)) for _ in "xz")
            paulis = random.permutation(["", x, z, f"{x} {z}"])[: random.integers(2, 5)]
            lines += [f"error({random.choice([0, 0.05])}) D{herald} {pauli}" for pauli in paulis]
        dem = stim.DetectorErrorModel("\n".join([*lines, "logical_observable L1"]))
        decoder = gds.Decoder(gds.GDSMatrix.from_detector_error_model(dem, heralds=[4, 5, 6]), algorithm)
        for shot in random.integers(2, size=(6, 7)):
            assert np.array_equal(replay(dem, decoder.decode_to_errors(shot))[1], decoder.decode(shot))


@pytest.mark.parametrize("rate", [1e-100, 1e-300])
def test_two_very_rare_errors_of_one_node_have_the_sum_of_their_weights(rate):
    dem = stim.DetectorErrorModel(f"error({rate}) D0 D1 L0 \n error({rate}) D2 D3 \n error(0) D0 D1 D2 D3 L0")
    decoder = gds.Decoder(gds.GDSMatrix.from_detector_error_model(dem, heralds=[]), "gds-ensemble")
    for priors in None, [[rate, rate, 0]]:
        result = decoder.decode_detailed([[1] * 4], priors=priors)
        assert (result.converged[0], result.paulis.size) == (True, 1)
        assert result.weight[0] == pytest.approx(-2 * math.log(rate))


@pytest.mark.parametrize("window", [None, gds.Window(detectors_per_round=2)])
def test_probabilities_that_are_conditional_on_a_herald_are_noticed(window):
    dem = stim.DetectorErrorModel("error(0.5) D0 D1 L0\nerror(0.5) D0\nerror(0.01) D1")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gds.Decoder.from_detector_error_model(dem, window=window).decode_batch(
            dem.compile_sampler(seed=0).sample(500)[0]
        )
    with pytest.warns(RuntimeWarning, match="conditional on heralds"):
        gds.Decoder.from_detector_error_model(dem, window=window).decode_batch(
            np.random.default_rng(0).random((500, 2)) < 0.02
        )


def test_a_fork_of_stim_is_named():
    fork = type("Circuit", (), {"__module__": "fork._inner"})()
    for call in (
        gds.Decoder.from_stim_circuit,
        lambda source: gds.estimate_error_rate(source, max_shots=999),
        lambda source: gds.fit_error_model(source, []),
    ):
        with pytest.raises(ValueError, match="must be a stim.Circuit, but is a fork.Circuit"):
            call(fork)
