import csv
import math
import pickle

import numpy as np
import pytest
import sinter
import stim
from helpers import surface

import stim_gdsbp as gds
from stim_gdsbp.cli.main import main
from stim_gdsbp.diagnosis.budget import budget as module


class NoFlip(sinter.Decoder, sinter.CompiledDecoder):
    """Every shot in which the observable flips is a failure."""

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return np.zeros((len(bit_packed_detection_event_data), 1), np.uint8)


def majority(a, b):
    """Five bits, of which two flip at the rate a, and three at the rate b."""
    checks = "".join(f"DETECTOR rec[-{k}] rec[-{k + 1}]\n" for k in range(1, 5))
    return stim.Circuit(
        f"X_ERROR[a]({a}) 0 1\nX_ERROR[b]({b}) 2 3 4\nM 0 1 2 3 4\n{checks}OBSERVABLE_INCLUDE(0) rec[-1]"
    )


def exact_majority(a, b):
    """The rate, and the sensitivities by name."""

    def rate(a, b):
        bits = np.arange(32)[:, None] >> np.arange(5) & 1
        rates = np.array([a, a, b, b, b])
        return np.where(bits, rates, 1 - rates).prod(axis=1)[bits.sum(axis=1) > 2].sum()

    up = math.exp(1e-6)
    slopes = {"a": math.log(rate(a * up, b) / rate(a, b)) / 1e-6, "b": math.log(rate(a, b * up) / rate(a, b)) / 1e-6}
    return rate(a, b), slopes | {
        f"idle during readout {k}": slopes["a"] / 2 if k < 2 else slopes["b"] / 3 for k in range(5)
    }


def holds(row, exact):
    return row.low <= exact[row.name.replace("M ", "idle during readout ")] <= row.high


def test_the_intervals_hold_the_exact_sensitivities():
    rate, exact = exact_majority(0.2, 0.12)
    budgets = [gds.error_budget(majority(0.2, 0.12), "pymatching", 100, seed=seed) for seed in range(100)]
    assert 0.92 < np.mean([holds(row, exact) for own in budgets for row in own.kinds + own.operations]) < 0.99
    assert sum(own.low < rate < own.high for own in budgets) >= 90
    for name in "ab":
        found = [row.sensitivity for own in budgets for row in own.kinds if row.name == name]
        assert np.mean(found) == pytest.approx(exact[name], abs=0.02)


@pytest.mark.parametrize(
    "channel",
    [
        "DEPOLARIZE1({0}) 0",
        "DEPOLARIZE2({0}) 0 1",
        "Y_ERROR({1}) 0",
        "PAULI_CHANNEL_1({0}, 0, {0}) 0",
        "PAULI_CHANNEL_2(0, 0, 0, 0, {0}, 0, 0, 0, 0, 0, 0, 0, 0, {0}, 0) 1 0",
        "HERALDED_ERASE({1}) 0",
        "HERALDED_PAULI_CHANNEL_1({0}, {0}, 0, 0) 0",
        "E({1}) Z0 \n ELSE_CORRELATED_ERROR({0}) X0 Z1",
        "M({0}) 1 \n CX rec[-1] 0",
    ],
)
def test_each_channel_agrees_with_finite_differences_by_stim(channel):
    def circuit(scale):
        noise = channel.format(0.3 * scale, 0.6 * scale)
        return stim.Circuit(f"{noise} \n M 0 \n OBSERVABLE_INCLUDE(0) rec[-1]")

    def rate(scale):
        return circuit(scale).compile_detector_sampler(seed=0).sample(4_000_000, append_observables=True).mean()

    found = gds.error_budget(circuit(1), NoFlip(), 20_000)
    assert found.rate == pytest.approx(rate(1), rel=0.03)
    slope = math.log(rate(1.1) / rate(1 / 1.1)) / math.log(1.21)
    assert sum(row.sensitivity for row in found.kinds) == pytest.approx(slope, abs=0.06)


def test_a_planted_gate_ranks_first_and_the_rate_is_stims():
    noise = "DEPOLARIZE2(0.004) 2 3 "
    circuit = stim.Circuit(str(surface(3, 0.004)).replace(noise, f"DEPOLARIZE2(0.016) 2 3\n{noise}"))
    found = gds.error_budget(circuit, max_errors=3000)
    assert (found.operations[0].name, found.operations[0].qubits) == ("CX 2 3", (2, 3))
    assert found.kinds[0].name == "DEPOLARIZE2 (CX)"
    assert sum(row.sensitivity for row in found.operations) == pytest.approx(
        sum(row.sensitivity for row in found.kinds)
    )
    shots, actual = circuit.compile_detector_sampler(seed=0).sample(found.shots, separate_observables=True)
    errors = (gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_batch(shots) != actual).sum()
    assert found.errors == pytest.approx(errors, rel=0.08)
    assert pickle.loads(pickle.dumps(found)) == found
    assert len(found.plot().axes) == 3


def test_few_failures_are_said_and_none_gives_no_figure():
    with pytest.warns(UserWarning, match="Too few shots failed for a budget: 0 of 1,000. Raise max_shots"):
        found = gds.error_budget(majority(1e-4, 1e-4), "pymatching", max_shots=1000)
    assert all(math.isnan(row.sensitivity) and row.high == math.inf for row in found.kinds)
    assert found.low == 0 < found.high
    assert len(found.plot().axes) == 1


def test_rare_failures_are_followed_down_from_higher_noise():
    checks = "".join(f"DETECTOR rec[-{k}] rec[-{k + 1}]\n" for k in range(1, 21))
    bits = " ".join(map(str, range(21)))
    noise = f"X_ERROR[a](0.01) {bits} \n X_ERROR[b](0.02) {bits}"
    circuit = stim.Circuit(f"{noise}\nM {bits}\n{checks}OBSERVABLE_INCLUDE(0) rec[-1]")

    def log_rate(a, b):
        p = a + b - 2 * a * b
        return math.log(sum(math.comb(21, k) * p**k * (1 - p) ** (21 - k) for k in range(11, 22)))

    exact = {"a": log_rate(0.01 * 1.0001, 0.02), "b": log_rate(0.01, 0.02 * 1.0001)}
    with pytest.warns(UserWarning, match="followed down from higher noise"):
        found = gds.error_budget(circuit, "pymatching", max_shots=600_000)
    assert found.low < math.exp(log_rate(0.01, 0.02)) < found.high < 1e-10
    for row in found.kinds:
        assert row.low < (exact[row.name] - log_rate(0.01, 0.02)) / 1e-4 < row.high < 1.2 * row.low


def test_ctrl_c_returns_the_shots_so_far(monkeypatch):
    original = module.failures_in

    def interrupted(trials, batch):
        if batch[1] > 2000:
            raise KeyboardInterrupt
        return original(trials, batch)

    monkeypatch.setattr(module, "failures_in", interrupted)
    with pytest.warns(UserWarning, match="interrupted"):
        assert gds.error_budget(majority(0.2, 0.2), "pymatching").shots == 2048


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (surface(3, 0.01).detector_error_model(), {}, "which gate"),
        (surface(3, 0), {}, "with its noise"),
        (surface(3, 0.01), {"decoder": "nope"}, "known names"),
        (surface(3, 0.01), {"max_errors": 0}, "max_errors"),
        (majority(1, 0.1), {}, "always happens"),
    ],
)
def test_bad_input_is_refused(circuit, options, message):
    with pytest.raises(ValueError, match=message):
        gds.error_budget(circuit, **options)


def test_the_command_gives_the_same_with_two_processes_and_keeps_tags_as_text(tmp_path, capsys):
    circuit = stim.Circuit(str(majority(0.2, 0.1)).replace("[a]", "[=1+$x^$]"))
    circuit.to_file(tmp_path / "c.stim")
    flags = ["--decoder", "pymatching", "--max_errors", "500", "--processes", "2"]
    outputs = ["--out", str(tmp_path / "b.csv"), "--plot", str(tmp_path / "b.png")]
    assert main(["budget", str(tmp_path / "c.stim"), *flags, *outputs]) == 0
    assert capsys.readouterr().out.strip().endswith(str(gds.error_budget(circuit, "pymatching", 500)))
    with open(tmp_path / "b.csv") as file:
        assert {row["name"] for row in csv.DictReader(file) if row["row"] == "kind"} == {"'=1+$x^$", "b"}
    assert (tmp_path / "b.png").stat().st_size > 1000
