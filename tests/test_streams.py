"""Streams that take many rounds at once, own priors, or no end in advance. See also test_windows.py."""

import copy
import functools
import pickle
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse
import stim
from helpers import mechanisms, mistakes, model, replay, surface, toric
from test_windows import repetition, staggered

import stim_gdsbp as gds

pytestmark = pytest.mark.filterwarnings("ignore:Window.* is too short")
WINDOW = gds.Window(6, 3)
MODELS = {
    "surface": lambda rounds: model(surface(3, 0.008, rounds)),
    "toric": lambda rounds: model(toric(4, 0.015, rounds)),
    "erasure": lambda rounds: model(toric(4, 0.01, rounds, erasure=0.03)),
    "staggered": staggered,
}


@functools.cache
def decoder_for(name, rounds, algorithm="gds-ensemble", window=WINDOW):
    return gds.Decoder.from_detector_error_model(MODELS[name](rounds), algorithm, window=window)


def rounds_of(dem):
    """The detectors of each round."""
    coordinates = dem.get_detector_coordinates()
    times = np.array([coordinates[k][-1] for k in range(dem.num_detectors)])
    return [np.flatnonzero(times == time) for time in np.unique(times)]


def shots_of(dem, count):
    return dem.compile_sampler(seed=0).sample(count)[0]


def errors_in(commits):
    return sorted(error for commit in commits if commit for error in commit.errors)


def row_of(changes, width):
    return scipy.sparse.csr_array((list(changes.values()), ([0] * len(changes), list(changes))), (1, width))


@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-ambp"])
@pytest.mark.parametrize("name", MODELS)
def test_any_grouping_of_rounds_gives_the_answer_of_the_batch(name, algorithm):
    dem, decoder, random = MODELS[name](50), decoder_for(name, 50, algorithm), np.random.default_rng(0)
    rounds, shots = rounds_of(dem), shots_of(dem, 4)
    batch = decoder.decode_detailed(shots)
    for k, (shot, most) in enumerate(zip(shots, [2, 7, 20, 1000])):
        stream, commits, done = decoder.stream(), [], 0
        while not stream.finished:
            group = rounds[done : done + random.integers(most + 1)]
            events, done = shot[np.concatenate([np.zeros(0, int), *group])], done + len(group)
            if random.random() < 0.5:
                packed = np.packbits(events, bitorder="little")
                commits.append(stream.push_rounds(packed, bit_packed=True, rounds=len(group)))
            else:
                commits.append(stream.push(events) if len(group) == 1 else stream.push_rounds(events.astype(np.uint8)))
        commits = list(filter(None, commits))
        assert errors_in(commits) == decoder.decode_to_errors(shot).tolist()
        assert [number for commit in commits for number in commit.rounds] == list(range(len(rounds)))
        assert np.array_equal(stream.prediction, batch.predictions[k])
        assert np.array_equal(sum(commit.observables for commit in commits) % 2, batch.predictions[k])
        assert all(commit.converged for commit in commits) == batch.converged[k]
        if algorithm == "gds-ensemble":
            right = np.prod([1 - commit.error_probability for commit in commits])
            assert 1 - right == pytest.approx(batch.error_probability[k])
        else:
            assert min(commit.confidence for commit in commits) == batch.confidence[k]


def changes_by_round(dem, rounds, random):
    """Some new probabilities, by the round in which their errors start."""
    flips = mechanisms(dem)[1]
    firsts = np.column_stack([flips[:, detectors].any(axis=1) for detectors in rounds]).argmax(axis=1)
    is_changed = (random.random(len(flips)) < 0.05) & (firsts % 20 < 10)
    return [
        {int(error): random.choice([0, 0.3, 0.6]) for error in np.flatnonzero(is_changed & (firsts == number))}
        for number in range(len(rounds))
    ]


@pytest.mark.parametrize("name", ["surface", "erasure"])
def test_pushed_prior_changes_give_the_answer_of_the_batch(name):
    dem, decoder = MODELS[name](50), decoder_for(name, 50)
    rounds, (shot,) = rounds_of(dem), shots_of(dem, 1)
    changes = changes_by_round(dem, rounds, np.random.default_rng(0))
    every = row_of({error: rate for some in changes for error, rate in some.items()}, dem.num_errors)
    priors = mechanisms(dem)[0]
    priors[every.indices] = every.data
    expected = decoder.decode_to_errors(shot, priors=priors).tolist()
    assert decoder.decode_to_errors(shot, prior_changes=every).tolist() == expected
    assert decoder.decode_to_errors(shot).tolist() != expected
    stream = decoder.stream()
    rows = (row_of(some, dem.num_errors) for some in changes)
    assert errors_in([stream.push(shot[own], prior_changes=row) for own, row in zip(rounds, rows)]) == expected
    stream = decoder.stream()
    stream.push_rounds([], prior_changes=0.5 * every)  # which the next replaces
    assert errors_in([stream.push_rounds(shot, prior_changes=every)]) == expected


def test_a_change_is_too_late_just_if_its_error_has_been_committed():
    dem, decoder = MODELS["surface"](50), decoder_for("surface", 50)
    stream, flips = decoder.stream(), mechanisms(dem)[1]
    commit = stream.push_rounds(np.zeros(4 + 8 * 29))
    firsts = (flips.argmax(axis=1) + 4) // 8
    near = np.flatnonzero(abs(firsts - commit.rounds.stop + 0.5) < 1)[::3].tolist()
    for error in 0, *near, dem.num_errors - 1:
        try:
            is_late = stream.push_rounds([], prior_changes=row_of({error: 0.1}, dem.num_errors)) is not None
        except ValueError as refusal:
            is_late = f"too late for error {error}" in str(refusal)
        assert is_late == (firsts[error] < commit.rounds.stop)


@pytest.mark.parametrize("open_ended", [False, True])
def test_a_refused_or_interrupted_push_leaves_the_stream_as_it_was(monkeypatch, open_ended):
    dem, decoder = MODELS["surface"](50), decoder_for("surface", 50)
    (shot,), stream, commits = shots_of(dem, 1), decoder.stream(open_ended=open_ended), []
    loud, change = np.ones(80, np.uint8), row_of({dem.num_errors - 9: 0.5}, dem.num_errors)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    *early, last = rounds_of(dem)
    for number, detectors in enumerate(early):
        commits.append(stream.push(shot[detectors]))
        for call in (
            lambda: stream.push(loud[:7], prior_changes=change),
            lambda: stream.push(2 * loud[:8]),
            lambda: stream.push(loud[:8], prior_changes=3 * change),
            lambda: stream.push_rounds(loud[:79], prior_changes=change),
            lambda: stream.finish(loud[:3]),
        )[: 5 if number % 10 == 0 else 4]:
            with pytest.raises(ValueError):
                call()
        if number < 35:
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr("stim_gdsbp.decoding.stream.Commit", lambda **fields: interrupt())
                stream.push_rounds(loud)
    commits.append(stream.finish(shot[last]) if open_ended else stream.push(shot[last]))
    assert errors_in(commits) == decoder.decode_to_errors(shot).tolist()


def run_open_ended(decoder, dem, shot, kept_back=1):
    stream, rounds = decoder.stream(open_ended=True), rounds_of(dem)
    commits = [stream.push(shot[stream.next_detectors]) for _ in rounds[:-kept_back]]
    commits.append(stream.finish(shot[np.concatenate(rounds[-kept_back:])]))
    assert stream.finished
    assert [number for commit in commits if commit for number in commit.rounds] == list(range(len(rounds)))
    return stream, commits


@pytest.mark.parametrize(
    ("name", "rounds", "kept_back", "window"),
    [
        *(("surface", rounds, 1, WINDOW) for rounds in (10, 12, 14, 90)),
        ("surface", 32, 1, gds.Window(3, 3)),
        ("surface", 32, 20, WINDOW),
        ("toric", 1, 1, WINDOW),
        ("toric", 70, 1, WINDOW),
        ("erasure", 20, 1, WINDOW),
        ("staggered", 61, 1, WINDOW),
    ],
)
def test_an_open_ended_stream_commits_as_a_batch_of_that_length(name, rounds, kept_back, window):
    dem = MODELS[name](rounds)
    for shot in shots_of(dem, 4):
        _, commits = run_open_ended(decoder_for(name, 50, window=window), dem, shot, kept_back)
        assert errors_in(commits) == decoder_for(name, rounds, window=window).decode_to_errors(shot).tolist()


@pytest.mark.parametrize("rounds", [4, 5, 7, 9, 11, 41])
def test_it_can_stop_where_stim_writes_the_model_otherwise(rounds):
    """Stim's repetition holds two rounds, and a short circuit gets none."""
    dem = MODELS["surface"](rounds)
    shots = shots_of(dem, 40)
    batch = decoder_for("surface", rounds).decode_detailed(shots)
    for shot, prediction, wrong in zip(shots, batch.predictions, batch.error_probability):
        stream, commits = run_open_ended(decoder_for("surface", 50), dem, shot)
        assert np.array_equal(stream.prediction, prediction)
        assert 1 - np.prod([1 - commit.error_probability for commit in commits if commit]) == pytest.approx(wrong)


def test_it_does_not_stop_between_rounds_that_differ():
    body = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.2) D1 L0\nerror(0.1) D1 D2\nshift_detectors 2"
    dem = stim.DetectorErrorModel(f"repeat 30 {{\n{body}\n}}\nerror(0.1) D0")
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-bp", window=gds.Window(4, 2, detectors_per_round=1))
    stream = decoder.stream(open_ended=True)
    stream.push_rounds(np.zeros(101))
    with pytest.raises(ValueError, match="cannot end after 102 detectors"):
        stream.finish([0])
    assert stream.finish([0, 0]).rounds.stop == 103


def test_an_open_ended_stream_takes_prior_changes_up_to_its_end():
    dem, running = MODELS["surface"](40), MODELS["surface"](50)
    rounds, (shot,) = rounds_of(dem), shots_of(dem, 1)
    (rates, flips), (running_rates, running_flips) = mechanisms(dem), mechanisms(running)
    # A likely error is sure to be committed. The model that ends gives the late one another number.
    padded = np.zeros_like(running_flips, shape=(len(flips), running_flips.shape[1]))
    padded[:, : dem.num_detectors], padded[:, -1] = flips[:, :-1], flips[:, -1]
    numbers = {(row.tobytes(), np.float32(rate)): k for k, (row, rate) in enumerate(zip(running_flips, running_rates))}
    pairs = ((k, numbers.get((padded[k].tobytes(), np.float32(rates[k])), k)) for k in range(len(rates)))
    late = next((own, other) for own, other in pairs if own != other)
    stream = decoder_for("surface", 50).stream(open_ended=True)
    pushed = row_of({100: 1, late[1]: 1, 10**6: 0.1}, 10**9)
    first = stream.push_rounds(shot[: rounds[-1][0]], prior_changes=pushed)
    with pytest.warns(UserWarning, match="1 of the prior_changes"):
        last = stream.finish(shot[rounds[-1]], prior_changes=row_of({dem.num_errors - 1: 1}, dem.num_errors))
    every = row_of({100: 1, late[0]: 1, dem.num_errors - 1: 1}, dem.num_errors)
    assert errors_in([first, last]) == decoder_for("surface", 40).decode_to_errors(shot, prior_changes=every).tolist()
    assert set(every.indices) <= set(errors_in([first, last]))


def test_ten_million_rounds_take_no_more_memory_than_one_million():
    dem = repetition(5, 1, 0.001, 0.001, rounds=100_000)
    (shot,), (actual,), _ = dem.compile_sampler(seed=0).sample(1)
    assert shot.sum() > 1000 and not shot[:4].any() and not shot[-4:].any()  # so that copies can be joined
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=gds.Window(40, 36))
    stream, held, packed = decoder.stream(open_ended=True), [], np.packbits(shot[:-4], bitorder="little")
    tracemalloc.start()
    for pushes in 10, 91:
        for _ in range(pushes):
            stream.push_rounds(packed, bit_packed=True, rounds=100_000)
        # Python's cache of attributes holds up to a few thousand of the names that numba looks up.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 10_000
    assert stream.finish(shot[-4:]).rounds.stop == 10_100_001
    assert np.array_equal(stream.prediction, actual)


@pytest.mark.parametrize("open_ended", [False, True])
def test_a_provisional_prediction_counts_the_errors_so_far_and_changes_nothing(open_ended):
    dem = repetition(7, 1, 0.02, 0.02, rounds=40)
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=gds.Window(12, 6))
    shots, _, happened = dem.compile_sampler(seed=0).sample(50, return_errors=True)
    guesses, committed, actual = [], [], []
    for shot, errors in zip(shots, happened):
        stream = decoder.stream(open_ended=open_ended)
        assert not stream.provisional_prediction().any()
        for events in shot.reshape(-1, 6)[:-1]:
            stream.push(events)
            guesses.append(stream.provisional_prediction())
            committed.append(stream.prediction)
        actual += list(np.cumsum(errors[::13])[:, None] % 2)  # the first error of each round flips the observable
        (stream.finish if open_ended else stream.push)(shot[-6:])
        assert np.array_equal(stream.provisional_prediction(), decoder.decode(shot))
    # In the last round to arrive, that error looks just like a wrong measurement.
    assert mistakes(np.array(guesses), actual) < 0.04 * len(actual) < mistakes(np.array(committed), actual) / 2


def test_a_model_with_no_detectors_has_one_empty_round():
    dem = stim.DetectorErrorModel("error(0.9) L0")
    stream = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=gds.Window()).stream()
    assert stream.provisional_prediction().tolist() == stream.push([]).observables.tolist() == [1]
    assert stream.finished


def test_a_warning_that_is_an_error_loses_nothing():
    dem = stim.DetectorErrorModel("repeat 9 {\nerror(0.1) D0 D1 L0\nshift_detectors 2\n}")
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=gds.Window(2, 1, detectors_per_round=2))
    stream = decoder.stream()
    with warnings.catch_warnings(), pytest.raises(RuntimeWarning, match="impossible"):
        warnings.simplefilter("error")
        stream.push_rounds([1, 0, 0, 0])
    commit = stream.push_rounds([1, 1] + [0] * 16)
    assert (commit.converged, commit.errors.tolist()) == (True, [0])


def test_streams_of_one_decoder_and_copies_of_a_stream_keep_apart():
    dem, decoder = MODELS["toric"](50), decoder_for("toric", 50)
    shots, first = shots_of(dem, 2), decoder.stream()
    shots[1, :160] = shots[0, :160]
    early = first.push_rounds(shots[0, :160])
    streams, commits = (first, copy.copy(first)), ([early], [early])
    for start in range(160, dem.num_detectors, 16):
        for stream, shot, own in zip(streams, shots, commits):
            own.append(stream.push(shot[start : start + 16]))
    assert [errors_in(own) for own in commits] == [decoder.decode_to_errors(shot).tolist() for shot in shots]
    assert np.array_equal(replay(dem, errors_in(commits[0]))[0], shots[0])
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(first)


def stream_of(name="surface", open_ended=False, **options):
    return decoder_for(name, 50, **options).stream(open_ended=open_ended)


def open_stream(text, **clock):
    window = gds.Window(2, 1, **clock)
    return gds.Decoder.from_detector_error_model(stim.DetectorErrorModel(text), window=window).stream(open_ended=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stream_of().push(np.zeros(12)), "use push_rounds"),
        (lambda: stream_of(open_ended=True).push([0]), "readout to finish"),
        (lambda: stream_of().push_rounds(np.zeros(13)), "2 rounds have 12 detectors, but 13 events"),
        (lambda: stream_of().push_rounds(np.zeros(408)), "model ends there"),
        (lambda: stream_of().push_rounds(np.zeros((2, 6))), "np.ravel"),
        (lambda: stream_of().push_rounds(np.zeros(12), rounds=3), "3 rounds have 20 detectors"),
        (lambda: stream_of().push_rounds([0, 0.5, 0, 0]), "0.5 at 1"),
        (lambda: stream_of().push_rounds([16], bit_packed=True), "past the 4 detectors"),
        (lambda: stream_of().push_rounds([256], bit_packed=True), "0 to 255"),
        (lambda: stream_of().push_rounds([True], bit_packed=True), "bit_packed=False"),
        (lambda: stream_of("staggered").push_rounds(b"\0", bit_packed=True), "rounds="),
        (lambda: stream_of().push([0] * 4, prior_changes=row_of({0: 0.1}, 5)), "a column for each error"),
        (lambda: stream_of(algorithm=gds.MBP(fixed_prior=0.1)).push([0] * 4, prior_changes=0), "fixed_prior"),
        (lambda: stream_of().finish([]), "open_ended=True"),
        (lambda: stream_of(open_ended=True).finish([0] * 8), "enough rounds"),
        (lambda: open_stream("detector(0) D0"), "repeat block"),
        (lambda: open_stream("repeat 2 {\ndetector D0\nshift_detectors 1\n}", rounds=[0, 1]), "a list ends"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("rounds", "size"), [(4, 2), (13, 2), (23, 4)])
def test_a_window_with_no_buffer_commits_as_in_a_batch_however_stim_writes_the_model(rounds, size):
    def decoder(count):
        noise = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.01}
        circuit = stim.Circuit.generated("surface_code:unrotated_memory_z", distance=3, rounds=count, **noise)
        return gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=gds.Window(size, size)), model(circuit)

    (endless, _), (batch, dem) = decoder(1001 if rounds == 4 else 1000), decoder(rounds)
    shots = shots_of(dem, 150)
    rated = [endless.stream(open_ended=True).finish(shot).error_probability for shot in shots]
    assert rated == pytest.approx(batch.decode_detailed(shots).error_probability)
