import dataclasses
import itertools
import pickle

import numpy as np
import pytest
import stim
from helpers import surface

import stim_gdsbp as gds
from stim_gdsbp.cli.main import main
from stim_gdsbp.diagnosis.distance import search, walkers


def symptom(error):
    found = set()
    for target in error.targets_copy():
        found ^= set() if target.is_separator() else {str(target)}
    return found


def flipped_by(found):
    total = set()
    for index in found.errors:
        total ^= symptom(found.dem.flattened()[index])
    return total


def random_model(seed):
    """Odd seeds have two bases, with errors that are products of one from each."""
    random = np.random.default_rng(seed)
    rows = random.random((13, 11)) < random.uniform(0.15, 0.5)
    if seed % 2:
        rows[:5, 0::2] = rows[5:10, 1::2] = False
        rows[10:] = rows[random.integers(5, size=3)] ^ rows[5 + random.integers(5, size=3)]
        rows = np.vstack([rows, np.eye(11, dtype=bool)[:4]])[: 14 + seed % 3]
    names = np.array([f"D{k}" for k in range(8)] + ["L0", "L1", "L2"])
    lines = [f"error({0.1 * (k != 3)}) {' '.join(names[row])}" for k, row in enumerate(rows)]
    return stim.DetectorErrorModel("\n".join(["logical_observable L2", *lines])), np.delete(rows, 3, axis=0)


@pytest.mark.parametrize("observable", [None, 0, 2])
def test_small_models_agree_with_brute_force(observable):
    distances = set()
    for seed in range(40):
        dem, rows = random_model(seed)
        subsets = np.arange(1 << len(rows))[:, None] >> np.arange(len(rows)) & 1
        fired, flipped = np.hsplit(subsets @ rows % 2, [8])
        is_logical = ~fired.any(axis=1) & (flipped.any(axis=1) if observable is None else flipped[:, observable] > 0)
        if not is_logical.any():
            with pytest.raises(ValueError, match="No set of errors"):
                gds.find_distance(dem, observable=observable)
            continue
        found = gds.find_distance(dem, observable=observable)
        assert found.lower == found.upper == len(found.errors) == subsets[is_logical].sum(axis=1).min(), seed
        assert flipped_by(found) == {f"L{index}" for index in found.observables}
        assert observable in (None, *found.observables)
        distances.add(found.upper)
    assert len(distances) >= 4


@pytest.mark.parametrize(
    ("source", "distance"),
    [
        (surface(7, 0.001), 7),
        (gds.codes.xzzx(5), 5),
        (gds.codes.bb72(), 6),
        (gds.Code.from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]), 3),
        (gds.memory_circuit(gds.codes.rotated_surface(3), 1, (0, 0.01, 0)), 9),
        (stim.DetectorErrorModel("error(0.1) L0\nerror(0.1) D0"), 1),
        (
            stim.DetectorErrorModel(
                "error(0.1) D0 L0\nrepeat 4 {\nerror(0.1) D0 D1\nshift_detectors 1\n}\nerror(1) D0"
            ),
            6,
        ),
    ],
)
def test_known_distances_are_proven(source, distance):
    found = gds.find_distance(source)
    assert (found.lower, found.upper) == (distance, distance)
    assert flipped_by(found) == {f"L{index}" for index in found.observables}
    assert f"exactly {distance}" in str(found)


def test_a_hypergraph_circuit_agrees_with_stims_search():
    circuit = stim.Circuit.generated("color_code:memory_xyz", distance=5, rounds=3, after_clifford_depolarization=0.001)
    theirs = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=5,
        dont_explore_edges_with_degree_above=9,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    found = gds.find_distance(circuit)
    assert found.lower == found.upper == len(theirs)


def test_the_walkers_reach_the_gross_codes_distance_and_call_it_a_bound():
    found = gds.find_distance(gds.codes.bb144(), effort=0.02)
    assert found.lower < found.upper == 12
    assert "exactly" not in str(found)
    assert found == gds.find_distance(gds.codes.bb144(), effort=0.02)


def test_a_weak_round_in_the_middle_is_found_without_the_proof(monkeypatch):
    """One correlated error covers five qubits of a logical operator of the gross code, in one round of thirty."""
    monkeypatch.setattr(search, "_PROOF_STEPS", 1)
    operator = gds.find_distance(gds.codes.bb144(), effort=0.02, observable=0)
    part = set()
    for index in operator.errors[:5]:
        part ^= symptom(operator.dem[index])
    dem = gds.memory_circuit(gds.codes.bb144(), 29, 0.01).detector_error_model().flattened()
    targets = [f"D{int(name[1:]) + 17 * 144}" if name[0] == "D" else name for name in part]
    assert gds.find_distance(dem + stim.DetectorErrorModel(f"error(0.01) {' '.join(targets)}"), effort=0.5).upper == 8


def test_the_printed_witness_fails_the_circuit_when_it_is_put_in():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=5, rounds=4, after_clifford_depolarization=0.001
    )
    found = pickle.loads(pickle.dumps(gds.find_distance(circuit)))
    layers = str(circuit.without_noise().flattened()).split("TICK")
    for line in str(found.errors).splitlines():
        place, paulis = line.split(": ")
        tick, gate = place.removeprefix("tick ").split(", ")
        name, *qubits = gate.split()
        (instruction,) = (own for own in stim.Circuit(layers[int(tick)]) if own.name == name)
        assert qubits in ([str(target.value) for target in group] for group in instruction.target_groups())
        layers[int(tick)] += f"\nE(1) {paulis.replace('*', ' ')}\n"
    events, flips = stim.Circuit("TICK".join(layers)).compile_detector_sampler().sample(1, separate_observables=True)
    assert flips.all()
    assert not events.any()


def test_flipped_results_and_heralds_are_named():
    circuit = stim.Circuit("M(0.1) 4 \n TICK \n M(0.1) 4 \n DETECTOR rec[-1] rec[-2] \n OBSERVABLE_INCLUDE(0) rec[-1]")
    assert str(gds.find_distance(circuit).errors) == "tick 0, M 4: flipped result\ntick 1, M 4: flipped result"
    circuit = stim.Circuit("HERALDED_ERASE(0.1) 2 \n M 2 \n OBSERVABLE_INCLUDE(0) rec[-1]")
    assert str(gds.find_distance(circuit).errors).startswith("tick 0, HERALDED_ERASE 2: ")


def test_padding_is_named_and_a_copy_prints():
    found = gds.find_distance(stim.Circuit("MPAD(0.1) 0 \n OBSERVABLE_INCLUDE(0) rec[-1]"))
    assert (str(found.errors), str(dataclasses.asdict(found)["errors"])) == ("MPAD: flipped result", "(0,)")


def test_cases_that_exclude_each_other_are_not_combined_in_silence():
    ending = "M 0 1 2 \n DETECTOR rec[-1] rec[-2] \n DETECTOR rec[-2] rec[-3] \n OBSERVABLE_INCLUDE(0) rec[-1]"
    erasure = "HERALDED_ERASE(0.01) 0 1 2 \n DETECTOR rec[-1] \n DETECTOR rec[-2] \n DETECTOR rec[-3] \n"
    with pytest.raises(ValueError, match="always detected"):
        gds.find_distance(stim.Circuit(f"X_ERROR(0.01) 0 1 \n {erasure}{ending}"))
    assert gds.find_distance(stim.Circuit(f"X_ERROR(0.01) 0 1 2 \n {erasure}{ending}")).upper == 3
    with pytest.warns(UserWarning, match="two of one chain"):
        gds.find_distance(stim.Circuit(f"E(0.1) X0 \n ELSE_CORRELATED_ERROR(0.1) X1 X2 \n {ending}"))


def test_the_lightest_failure_prints_by_gate():
    failure = gds.estimate_error_rate(surface(3, 0.001), "pymatching", max_shots=2000, seed=0).lightest_failure
    assert failure == tuple(failure)
    assert [line.split()[0] for line in str(failure).splitlines()] == ["tick"] * len(failure)


def test_ctrl_c_returns_the_best_so_far(monkeypatch, tmp_path, capsys):
    calls, advance = itertools.count(1), walkers.Walkers.advance

    def interrupted(self):
        if not next(calls) % 3:
            raise KeyboardInterrupt
        return advance(self)

    monkeypatch.setattr(walkers.Walkers, "advance", interrupted)
    found = gds.find_distance(gds.codes.bb144())
    assert found.was_interrupted
    assert found.lower < 12 <= found.upper
    gds.memory_circuit(gds.codes.bb144(), 0, 0.01).to_file(tmp_path / "gross.stim")
    assert main(["distance", str(tmp_path / "gross.stim")]) == 130
    assert "at least" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("circuit.stim", {}, "must be a stim.Circuit"),
        (stim.Circuit("X_ERROR(0.1) 0 \n M 0"), {}, "no observables"),
        (surface(3, 0), {}, "with its noise"),
        (surface(3, 0.01), {"observable": 1}, "observable"),
        (surface(3, 0.01), {"effort": 0}, "effort"),
    ],
)
def test_bad_input_is_refused(source, options, message):
    with pytest.raises(ValueError, match=message):
        gds.find_distance(source, **options)


def test_the_command_takes_circuits_and_models(tmp_path, capsys):
    surface(3, 0.001).to_file(tmp_path / "a.stim")
    surface(5, 0.001).detector_error_model().to_file(tmp_path / "b.dem")
    assert main(["distance", str(tmp_path / "a.stim"), str(tmp_path / "b.dem")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[1:4] + lines[5:]] == ["tick"] * 3 + ["error"] * 5
    assert main(["distance", "--circuit", str(tmp_path / "a.stim"), "--observable", "3"]) == 1
    assert "a.stim" in capsys.readouterr().err
