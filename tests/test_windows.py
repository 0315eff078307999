import pickle
import re
import threading
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse
import stim
from helpers import ALGORITHMS, mechanisms, mistakes, model, random_model, replay, sample, surface, toric

import stim_gdsbp as gds
from stim_gdsbp.kernels.engine import Cancelled

pytestmark = pytest.mark.filterwarnings("ignore:Window.* is too short")


def stream_through(decoder, shot):
    stream, commits = decoder.stream(), []
    while not stream.finished:
        commits.append(stream.push(shot[stream.next_detectors]))
    return stream, [commit for commit in commits if commit is not None]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("circuit", [toric(4, 0.008, rounds=40), surface(3, 0.002, rounds=30)])
def test_windows_lose_little_and_streams_agree(algorithm, circuit):
    shots, actual = sample(circuit, 300)
    decoder = gds.Decoder.from_stim_circuit(circuit, algorithm, window=gds.Window(8, 4))
    predictions = decoder.decode_batch(shots)
    whole = gds.Decoder.from_stim_circuit(circuit, algorithm).decode_batch(shots)
    assert mistakes(predictions, actual) <= 1.2 * mistakes(whole, actual) + 4
    for shot, prediction in zip(shots[:5], predictions):
        assert np.array_equal(stream_through(decoder, shot)[0].prediction, prediction)


@pytest.mark.parametrize(
    "circuit", [toric(4, 0.02, rounds=61), surface(3, 0.01, rounds=101), toric(4, 0.01, rounds=50, erasure=0.05)]
)
@pytest.mark.parametrize(("size", "stride"), [(6, 3), (5, 2), (4, 4), (2, 1)])
def test_repeated_windows_give_the_answers_of_the_flat_model(circuit, size, stride):
    dem, (shots, _) = model(circuit), sample(circuit, 12)
    folded, flat = (
        gds.Decoder.from_detector_error_model(form, "gds-ensemble-fast", window=gds.Window(size, stride))
        for form in (dem, dem.flattened())
    )
    assert folded._core.timeline._repeats
    result = folded.decode_detailed(shots)
    assert np.array_equal(result.predictions, flat.decode_batch(shots, threads=2))
    _, commits = stream_through(folded, shots[0])
    errors = np.sort(np.concatenate([commit.errors for commit in commits]))
    assert np.array_equal(errors, flat.decode_to_errors(shots[0]))
    assert [t for commit in commits for t in commit.rounds] == list(range(commits[-1].rounds.stop))
    detectors, observables = replay(dem, errors)
    assert result.converged.all()
    assert np.array_equal(detectors, shots[0])
    assert np.array_equal(observables, result.predictions[0])


def test_a_trillion_rounds_stream_in_flat_memory():
    decoder = gds.Decoder.from_stim_circuit(toric(4, 0.01, rounds=10**12), "gds-ensemble-fast", window=gds.Window(8, 4))
    assert decoder.num_detectors == 16 * (10**12 + 1)
    stream, held = decoder.stream(), []
    rounds = sample(toric(4, 0.01, rounds=1500), 1)[0].reshape(-1, 16)
    tracemalloc.start()
    for part in np.split(rounds[:1500], 3):
        for events in part:
            stream.push(events)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 20_000


def test_rounds_can_come_from_the_user():
    code, circuit = gds.codes.rotated_toric(4), toric(4, 0.02, rounds=40)
    shots, _ = sample(circuit, 30)
    expected = gds.Decoder.from_stim_circuit(circuit, "gds-bp", window=gds.Window(6, 3)).decode_batch(shots)
    recovered = gds.GDSMatrix.from_detector_error_model(model(circuit))
    direct = gds.GDSProblem.from_code(code, 40, 0.02, readout=True).matrix
    for matrix, source in (
        (recovered, {"time_coordinate": 2}),
        (recovered, {"detectors_per_round": 16}),
        (direct, {"rounds": np.repeat(range(41), 16)}),
    ):
        assert np.array_equal(
            gds.Decoder(matrix, "gds-bp", window=gds.Window(6, 3, **source)).decode_batch(shots), expected
        )


def test_priors_and_unseen_errors_reach_every_window():
    text = "repeat 41 {\nerror(0.1) D0 L0\nerror(0.2) D0\nerror(0.9) L1\ndetector(0) D0\nshift_detectors(1) 1\n}"
    decoder = gds.Decoder.from_detector_error_model(stim.DetectorErrorModel(text), window=gds.Window(2, 1))
    shot, priors = np.arange(41) == 20, np.tile([0.1, 0.2, 0.9], 41)
    assert decoder.decode(shot).tolist() == [0, 1]
    priors[60:63] = 0.3, 0.2, 0.1
    assert decoder.decode(shot, priors=priors).tolist() == [1, 0]


def slide_plainly(dem, rounds, shot, size, stride):
    """The errors that windows commit, from a new model and decoder for each."""
    probabilities, rows = mechanisms(dem)
    left, committed, flips = shot.astype(np.uint8), [], rows[:, : dem.num_detectors]
    firsts = np.where(flips, rounds, rounds.max()).min(axis=1)
    for start in range(0, rounds.max() + 1, stride):
        is_last = start + size > rounds.max()
        seen = np.flatnonzero((rounds >= start) & (rounds < start + size))
        seen, errors = (
            seen[np.argsort(rounds[seen], kind="stable")],
            np.flatnonzero((firsts >= start) & (firsts < start + size)),
        )
        decoder = gds.Decoder.from_check_matrix(
            flips[errors][:, seen].T,
            error_probabilities=probabilities[errors],
            faults_matrix=rows[errors, dem.num_detectors :].T,
            algorithm="gds-bp",
        )
        for error in errors[decoder.decode_to_errors(left[seen])]:
            if is_last or firsts[error] < start + stride:
                committed.append(error)
                left ^= flips[error]
        if is_last:
            break
    return sorted(committed)


def staggered(repetitions):
    """A repetition code in which the detectors of neighbouring rounds are interleaved."""
    body = "".join(f"error(0.0{4 + k}) D{k} D{k + 3}\n" for k in range(3))
    body += "error(0.03) D0 L0\nerror(0.035) D0 D4\nerror(0.045) D4 D2\nerror(0.055) D2\n"
    body += "detector(0, 0) D0\ndetector(1, 0) D4\ndetector(2, 0) D2\nshift_detectors(0, 1) 3\n"
    ending = "detector(0, 0) D0\ndetector(2, 0) D2"
    return stim.DetectorErrorModel(f"detector(1, -1) D1\nrepeat {repetitions} {{\n{body}}}\n{ending}")


@pytest.mark.parametrize("dem", [model(surface(3, 0.01, rounds=71)), staggered(45)], ids=["surface", "staggered"])
def test_windows_commit_what_a_plain_loop_does(dem):
    times = dem.get_detector_coordinates()
    rounds = np.unique([times[k][-1] for k in range(dem.num_detectors)], return_inverse=True)[1]
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-bp", window=gds.Window(7, 3))
    assert decoder._core.timeline.loops
    for shot in dem.compile_sampler(seed=0).sample(3)[0]:
        expected = slide_plainly(dem, rounds, shot, 7, 3)
        assert decoder.decode_to_errors(shot).tolist() == expected != []
        assert sorted(error for commit in stream_through(decoder, shot)[1] for error in commit.errors) == expected


def assert_slides_alike_from_python(monkeypatch, dem, algorithm, window, shots):
    compiled = gds.Decoder.from_detector_error_model(dem, algorithm, window=window)
    with monkeypatch.context() as patch:
        patch.setattr(
            "stim_gdsbp.decoding.windows.compiled.address_of", lambda *arguments: 0
        )  # as in a numba that hides it
        plain = gds.Decoder.from_detector_error_model(dem, algorithm, window=window)
    assert not plain._core._compiled
    assert not (compiled.decode_batch_to_errors(shots) != plain.decode_batch_to_errors(shots)).nnz
    first, second = compiled.decode_detailed(shots), plain.decode_detailed(shots)
    for field in "predictions", "converged", "iterations", "confidence", "error_probability":
        assert np.array_equal(getattr(first, field), getattr(second, field)), field
    return compiled._core._compiled is not None


@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-ensemble-best"])
def test_the_compiled_slide_answers_as_the_one_from_python(monkeypatch, algorithm):
    circuit = surface(3, 0.012, rounds=50)
    assert assert_slides_alike_from_python(
        monkeypatch, model(circuit), algorithm, gds.Window(6, 3), sample(circuit, 20)[0]
    )


def test_so_it_does_for_odd_models_and_impossible_shots(monkeypatch):
    random, compiled = np.random.default_rng(0), 0
    for _ in range(25):
        dem, window = (
            random_model(random, 70, random.choice([5, 150])),
            gds.Window(2, 1, rounds=random.integers(3, size=70)),
        )
        shots = random.random((4, 70)) < 0.1
        compiled += assert_slides_alike_from_python(monkeypatch, dem, "gds-ensemble-fast", window, shots)
    assert compiled > 15


def test_windows_stay_compiled_after_gaps_and_pause_to_see_whether_to_stop():
    gds.Decoder.from_stim_circuit(surface(3, 0.01), "gds-ensemble").decode_detailed(np.ones((1, 24)), gaps=True)
    core = gds.Decoder.from_stim_circuit(toric(4, 0.01, 10**12), "gds-ensemble", window=gds.Window(8, 4))._core
    stretch, stop = core._stretch_of(np.zeros((1, 10**6), np.uint8), False), threading.Event()
    stop.set()
    with pytest.raises(Cancelled):
        core._compiled.run(stretch, 0, 10**5, stop)
    assert not core._compiled._spares  # a workspace that was left halfway is not used again


def test_more_shots_and_errors_than_one_call_holds():
    dem = staggered(300)
    shots, _, _ = dem.compile_sampler(seed=0).sample(1100)
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble-fast", window=gds.Window(6, 3))
    errors = decoder.decode_batch_to_errors(shots)
    assert errors.nnz > 50_000
    flips = (errors @ scipy.sparse.csr_array(mechanisms(dem)[1])).toarray() % 2
    assert np.array_equal(flips, np.hstack([shots, decoder.decode_batch(shots)]))


@pytest.mark.parametrize("window", [None, gds.Window(6, 3)])
@pytest.mark.parametrize("erasure", [0, 0.03])
def test_a_batch_of_errors_has_each_shots_errors(window, erasure):
    circuit, random = toric(4, 0.01, rounds=12, erasure=erasure), np.random.default_rng(0)
    dem, (shots, _) = model(circuit), sample(circuit, 9)
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=window)
    priors = random.uniform(0.001, 0.05, (9, dem.num_errors))
    changes = scipy.sparse.csr_array(0.4 * (random.random(priors.shape) < 0.02))
    packed = np.packbits(shots, axis=1, bitorder="little")
    for given in {}, {"priors": priors}, {"prior_changes": changes}:
        errors = decoder.decode_batch_to_errors(packed, bit_packed_shots=True, threads=3, **given)
        assert errors.shape == priors.shape
        for k in 0, 4, 8:
            own = decoder.decode_to_errors(shots[k], **{name: value[[k]] for name, value in given.items()})
            assert errors[[k]].indices.tolist() == own.tolist()
        flips = errors @ mechanisms(dem)[1] % 2
        assert np.array_equal(flips, np.hstack([shots, decoder.decode_batch(shots, **given)]))
    assert decoder.decode_batch_to_errors(shots[:0]).shape == (0, dem.num_errors)


def repetition(distance, times_a_round, data, measurement, rounds=200):
    """Each round of the code takes several values of the time coordinate."""
    last = distance - 2
    body = f"error({data}) D0 L0\nerror({data}) D{last}\n"
    body += "".join(f"error({data}) D{k} D{k + 1}\n" for k in range(last))
    body += "".join(f"error({measurement}) D{k} D{k + distance - 1}\n" for k in range(last + 1))
    detectors = "".join(f"detector({k}, {k % times_a_round}) D{k}\n" for k in range(last + 1))
    shift = f"shift_detectors(0, {times_a_round}) {distance - 1}"
    return stim.DetectorErrorModel(f"repeat {rounds} {{\n{body}{detectors}{shift}\n}}\n{detectors}")


@pytest.mark.parametrize(
    ("dem", "buffer"),
    [
        (repetition(7, 1, 0.01, 0.01), 6),  # it takes 7 errors to get past 6 rounds
        (repetition(7, 3, 0.01, 0.01), 18),
        (repetition(7, 1, 0.01, 0.1), 13),  # two of these errors weigh as much as one
        (repetition(41, 1, 0.01, 0.01, 10**9), 40),
    ],
)
def test_the_chosen_buffer_is_as_hard_to_cross_as_the_code(dem, buffer):
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-bp", window=gds.Window())
    assert decoder.window == pickle.loads(pickle.dumps(decoder)).window == gds.Window(2 * buffer, buffer)


def test_either_of_size_and_stride_can_be_chosen():
    dem = repetition(7, 1, 0.01, 0.01)
    for given, chosen in (gds.Window(15), gds.Window(15, 8)), (gds.Window(stride=2), gds.Window(8, 2)), (None, None):
        assert gds.Decoder.from_detector_error_model(dem, "gds-bp", window=given).window == chosen
    compiled = gds.sinter_decoders()["gds-ensemble-window"].compile_decoder_for_dem(dem=dem)
    assert compiled._decoder.window == gds.Window(12, 6)


def test_with_no_logical_operator_one_window_holds_everything():
    dem = stim.DetectorErrorModel("repeat 30 {\nerror(0.1) D0 D1\nshift_detectors 1\n}")
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-bp", window=gds.Window(detectors_per_round=1))
    assert len(stream_through(decoder, np.zeros(31))[1]) == 1


def test_a_short_window_warns_and_the_chosen_one_loses_nothing():
    dem = repetition(7, 6, 0.04, 0.04, rounds=30)
    shots, actual, _ = dem.compile_sampler(seed=0).sample(8000)
    with pytest.warns(UserWarning, match=r"Window\(14, 7\) is too short.*Window\(72, 36\)") as caught:
        short = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=gds.Window(14, 7))
    assert caught[0].filename == __file__
    whole, chosen = (gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=w) for w in (None, gds.Window()))
    counts = [mistakes(decoder.decode_batch(shots), actual) for decoder in (whole, chosen, short)]
    assert counts[1] <= 1.05 * counts[0] < 0.8 * counts[2]


@pytest.mark.parametrize(
    ("circuit", "distance"),
    [
        (surface(7, 0.001, 40), 7),
        (toric(6, 0.01, 40, erasure=0.02), 6),
        (gds.memory_circuit(gds.codes.bb72(), 40, 0.01), 6),
    ],
)
def test_the_usual_window_of_a_usual_code_gets_no_warning(circuit, distance):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gds.Decoder.from_stim_circuit(circuit, "gds-bp", window=gds.Window(2 * distance, distance))
    assert not caught


def test_the_command_line_can_choose_the_window(cli, tmp_path):
    dem = repetition(5, 2, 0.05, 0.05, rounds=40)
    dem.to_file("model.dem")
    shots = dem.compile_sampler(seed=0).sample(50)[0]
    stim.write_shot_data_file(data=shots, path="shots", format="01", num_detectors=dem.num_detectors)
    expected = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=gds.Window()).decode_batch(shots)
    for flags in "gds-ensemble --window_size auto", "gds-ensemble-window":
        _, out, errors = cli(f"predict --dem model.dem --in shots --in_format 01 --decoder {flags}")
        assert (out.split(), errors) == (list(map(str, expected[:, 0])), "")


def windowed(text, window=None):
    return gds.Decoder.from_detector_error_model(stim.DetectorErrorModel(text), window=window or gds.Window(2, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gds.Window(2, 3), "stride"),
        (lambda: gds.Window(2, 1, rounds=[0], detectors_per_round=1), "at most one"),
        (lambda: windowed("error(0.1) D0 D1"), "SHIFT_COORDS"),
        (
            lambda: windowed("repeat 9 {\ndetector(0) D0\nshift_detectors 1\n}", gds.Window(2, time_coordinate=0)),
            "never changes",
        ),
        (lambda: windowed("error(0.1) D0 D1", gds.Window(2, 1, rounds=[0])), "lists 1 rounds"),
        (lambda: windowed("error(0.1) D0 D9", gds.Window(2, 1, detectors_per_round=1)), "9 rounds apart"),
        (lambda: windowed("detector(0) D0").stream().push([0, 0]), "Round 0 has 1 detectors"),
        (lambda: windowed("detector(0) D0").stream().push([2]), "only 0 and 1"),
        (lambda: stream_through(windowed("detector(0) D0"), np.zeros(1, int))[0].push([0]), "every round"),
        (lambda: gds.Decoder(gds.GDSMatrix()).stream(), "window="),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_small_patch_does_not_shorten_the_window_of_a_large_one():
    large, small = (model(surface(distance, 0.003, 24)).flattened() for distance in (7, 2))
    both = large + stim.DetectorErrorModel(f"shift_detectors {large.num_detectors}\n{small}".replace("L0", "L1"))
    alone, beside = (gds.Decoder.from_detector_error_model(dem, window=gds.Window()).window for dem in (large, both))
    assert beside.size - beside.stride >= alone.size - alone.stride > 4


@pytest.mark.parametrize("is_flat", [False, True])
def test_without_coordinates_rounds_come_from_the_order_of_the_detectors(is_flat):
    circuit = stim.Circuit(re.sub(r"SHIFT_COORDS.*|(?<=DETECTOR)\(.*\)", "", str(surface(3, 0.006, 40))))
    dem, (shots, actual) = model(circuit, flatten_loops=is_flat), sample(circuit, 2000)
    whole, windows = (
        gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=w) for w in (None, gds.Window())
    )
    assert windows.window.size < 15
    assert mistakes(windows.decode_batch(shots), actual) < 1.08 * mistakes(whole.decode_batch(shots), actual)
