"""Error models fitted to shots: on Google's hardware runs (--sycamore), and on simulated devices (some need --league).

The hardware data is from Google Quantum AI, doi:10.5281/zenodo.6804040 (CC BY 4.0).
"""

import collections
import functools
import math
import time
import warnings

import counting
import numpy as np
import runners
import stim
import verdicts
from harness import SEED, Table, sinters_model
from runners import BEST, DEFAULT

import stim_gdsbp as gds

HALF = 25_000
NETWORK, PIJ = "the tensor network", "Google's pij"
# The decoder, the shots to fit to, the peer, the target, and the shots to test on. --scale 17 tests on them all.
COMPARISONS = {
    "best": (BEST, HALF, NETWORK, 0.965, 1500),
    "default": (DEFAULT, HALF, NETWORK, 0.99, HALF),
    "matching": ("pymatching-correlated", HALF, PIJ, 1.01, HALF),
    "1000 shots": (DEFAULT, 1000, PIJ, 1.0, 8000),
}
# The usual rate, the shots to fit to and to test on, and the number of devices.
DEVICES = {
    "surface3": (0.005, 50_000, 100_000, 20),
    "surface5": (0.006, 50_000, 50_000, 3),
    "colour5": (0.004, 50_000, 20_000, 3),
    "bb72": (0.004, 50_000, 5000, 1),
    "bb144": (0.003, 131_072, 0, 1),
}
SECONDS = {"d5_r15/time": 20, "bb144": 227}
SPREAD = 0.5  # of the logarithm of a rate


def device(ideal, p, seed, planted=None, spread=SPREAD):
    """A noisy circuit in which each operation has its own rate around p, and those rates by gate and qubits.

    One-qubit gates have a fifth of that. Qubits wait only for readout. `planted` has five times the usual rate.
    """
    random, rates, lines = np.random.default_rng(seed), {}, []

    def rate(gate, qubits, usual=p):
        key = gate, tuple(sorted(qubits) if gate == "CZ" else qubits)
        if key not in rates:
            drawn = usual * np.exp(spread * np.clip(random.normal(), -2, 2))
            rates[key] = 5 * usual if key == planted else drawn
        return rates[key]

    layers = [[]]
    for item in ideal.flattened():
        layers.append([]) if item.name == "TICK" else layers[-1].append(item)
    everyone = {target.value for layer in layers for item in layer if is_gate(item) for target in item.targets_copy()}
    for layer in layers:
        busy, reads_out = set(), False
        for item in layer:
            if not is_gate(item):
                lines.append(str(item))
                continue
            gate, name = stim.gate_data(item.name), item.name
            reads_out |= not gate.is_unitary
            for group in item.target_groups():
                qubits = [target.value for target in group]
                text = " ".join(map(str, qubits))
                busy.update(qubits)
                if gate.is_unitary:
                    own = rate(name, qubits, p if len(qubits) == 2 else p / 5)
                    lines += f"{name} {text}", f"DEPOLARIZE{len(qubits)}({own}) {text}"
                    continue
                flip = f"{'Z' if name.endswith('X') else 'X'}_ERROR"
                own = rate(name, qubits) / (gate.produces_measurements + gate.is_reset)
                lines.append(f"{name}({own}) {text}" if gate.produces_measurements else f"{name} {text}")
                lines += [f"{flip}({own}) {text}"] * gate.is_reset
        for qubit in sorted(everyone - busy) if reads_out else ():
            lines.append(f"DEPOLARIZE1({rate('idle during readout', [qubit])}) {qubit}")
        lines.append("TICK")
    return stim.Circuit("\n".join(lines)), collections.defaultdict(float, rates)


def is_gate(item):
    gate = stim.gate_data(item.name)
    return gate.is_unitary or gate.is_reset or gate.produces_measurements


def fitted(source, shots):
    """The fit, and its CPU seconds."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = gds.fit_error_model(source, shots, bit_packed_shots=True)
    return fit, time.process_time() - start


def mistakes(decoder, dem, shots, actual):
    return counting.wrong(runners.batches(decoder, dem), shots, actual)


def rows_of(tally):
    return [{"name": name, **counters} for name, counters in tally.items()]


def hardware(table, run):
    """Fitted on the odd shots and tested on the even ones, as Google's pij_from_odd_for_even.dem is."""
    folder = table.flags.sycamore / run

    def flips(name):
        path = folder / f"obs_flips_{name}.01"
        return stim.read_shot_data_file(path=path, format="01", num_observables=1, bit_packed=True)[::2]

    ideal = stim.Circuit.from_file(folder / "circuit_ideal.stim")
    events = stim.read_shot_data_file(
        path=folder / "detection_events.b8", format="b8", num_detectors=ideal.num_detectors, bit_packed=True
    )
    actual, pij = flips("actual"), stim.DetectorErrorModel.from_file(folder / "pij_from_odd_for_even.dem")
    theirs = np.any(flips("predicted_by_tensor_network_contraction") != actual, axis=1)
    fit_to = functools.cache(lambda count: fitted(ideal, events[1::2][:count]))
    for name, (decoder, training, peer, _, shots) in COMPARISONS.items():
        if table.needs(part := f"{run}/{name}"):
            tested = slice(table.shots(shots))
            ours = mistakes(decoder, fit_to(training)[0].dem, events[::2][tested], actual[tested])
            other = mistakes(decoder, pij, events[::2][tested], actual[tested]) if peer == PIJ else theirs[tested]
            table.add(part, rows_of(counting.tally({"fitted": ours, peer: other})))
    if table.needs(part := f"{run}/time"):
        table.add(part, [{"name": "fit", "shots": HALF, "seconds": fit_to(HALF)[1]}])


def ideal_circuit(name, league):
    if name.startswith("surface"):
        distance = int(name.removeprefix("surface"))
        return stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=5)
    return league and stim.Circuit.from_file(league / f"{name}_X_p0.002.stim").without_noise()


def simulated(table, name, p, training, tested, devices):
    """Each device has one planted two-qubit gate. The first is also decoded."""
    if not table.needs(name) or not (ideal := ideal_circuit(name, table.flags.league)):
        return
    gates = [key for key in device(ideal, p, SEED)[1] if len(key[1]) == 2]
    rows, scores = [], collections.defaultdict(list)
    for seed in range(SEED, SEED + devices):
        planted = gates[np.random.default_rng(seed).integers(len(gates))]
        circuit, rates = device(ideal, p, seed, planted)
        sampler = circuit.compile_detector_sampler(seed=seed)
        fit, seconds = fitted(ideal, sampler.sample(min(table.shots(training), training), bit_packed=True))
        scores["planted gate first"].append((fit.operations[0].gate, fit.operations[0].qubits) == planted)
        for own in fit.operations:
            kind = "bounds that hold" if math.isnan(own.rate) else "intervals that hold"
            scores[kind].append(own.low <= rates[own.gate, own.qubits] <= own.high)
        if seed == SEED:
            rows.append({"name": "fit", "shots": fit.shots, "seconds": seconds})
        if seed == SEED and tested:
            test = sampler.sample(table.shots(tested), separate_observables=True, bit_packed=True)
            models = {"fitted": fit.dem, "true": sinters_model(circuit)}
            rows += rows_of(counting.tally({key: mistakes(DEFAULT, dem, *test) for key, dem in models.items()}))
    table.add(name, rows + [{"name": key, "hits": sum(hits), "trials": len(hits)} for key, hits in scores.items()])


def pooled(table, comparison, name):
    rows = [row for row in table.rows if row["part"].endswith(f"/{comparison}") and row["name"] == name]
    totals = {key: str(sum(int(row[key]) for row in rows)) for key in ("shots", "errors", "differ")}
    return rows and {"part": comparison, **totals}


def report(table):
    for name, (_, _, peer, bound, _) in COMPARISONS.items():
        for part in sorted({row["part"] for row in table.rows if row["part"].endswith(f"/{name}")}):
            verdicts.errors(f"{part}: errors over {peer}", table.row(part, "fitted"), table.row(part, peer))
        rows = (pooled(table, name, own) for own in ("fitted", peer))
        verdicts.errors(f"pooled/{name}: errors over {peer}", *rows, bound)
    for name in DEVICES:
        verdicts.errors(
            f"{name}: errors over the true model's", table.row(name, "fitted"), table.row(name, "true"), 1.05
        )
    for row in table.rows:
        if row.get("trials"):
            print(f"{row['part']}: {row['name']}: {row['hits']} of {row['trials']}")
        elif row["name"] == "fit":
            target = f", at most {SECONDS[row['part']]} s" if row["part"] in SECONDS else ""
            print(f"{row['part']}: {row['shots']} shots fitted in {float(row['seconds']):.1f} s{target}")


if __name__ == "__main__":
    table = Table("fitting", __doc__)
    for path in sorted(table.flags.sycamore.glob("*/circuit_ideal.stim")) if table.flags.sycamore else ():
        hardware(table, path.parent.name)
    for name, settings in DEVICES.items():
        simulated(table, name, *settings)
    report(table)
