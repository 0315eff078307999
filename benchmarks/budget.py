"""error_budget against finite differences, how often its intervals hold, and the budget of a Sycamore run."""

import itertools
import math
import warnings

import numpy as np
import stim
from harness import SEED, Job, scaled, sinters_model
from runners import DEFAULT, MATCHING, batches

import stim_gdsbp as gds

STEP, RUN = 1.2, "d5_r05"  # a finite difference multiplies and divides the noise by this
KINDS = "after_clifford_depolarization", "before_round_data_depolarization", "before_measure_flip_probability"
_P, _ERRORS, _RARE_P = 0.004, 4000, 0.0005


def _circuit(p=_P, kind=None, factor=1):
    """Stim's surface code at d = 5, with a tag for each of its options."""
    marks = {option: 0.001 * (k + 1) for k, option in enumerate(KINDS)}
    text = str(stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=5, **marks))
    for option, mark in marks.items():
        text = text.replace(f"({mark})", f"[{option}]({p * (factor if option == kind else 1)!r})")
    return stim.Circuit(text)


def _row(row):
    return {"name": row.name, "value": row.sensitivity, "low": row.low, "high": row.high}


def in_one_run(_data, errors):
    found = gds.error_budget(_circuit(), DEFAULT, errors, seed=SEED)
    return [{"method": "budget", "shots": found.shots} | _row(row) for row in found.kinds]


def by_differences(_data, kind, shots):
    decode, errors = batches(DEFAULT, sinters_model(_circuit())), []
    for seed, factor in enumerate((STEP, 1 / STEP), SEED):
        sampler = _circuit(_P, kind, factor).compile_detector_sampler(seed=seed)
        events, actual = sampler.sample(shots, separate_observables=True, bit_packed=True)
        errors.append(int((decode(events)[0] != actual).sum()))
    value, margin = (
        own / math.log(STEP**2)
        for own in (math.log(errors[0] / errors[1]), 1.96 * math.hypot(*(n**-0.5 for n in errors)))
    )
    return [
        {
            "method": "differences",
            "shots": 2 * shots,
            "name": kind,
            "value": value,
            "low": value - margin,
            "high": value + margin,
        }
    ]


def coverage(_data, p, errors, max_shots, runs, reference_errors):
    """With matching, which is fast enough for a reference that is far more precise than the runs."""
    circuit, counts = _circuit(p), np.zeros((2, 2), int)
    reference = gds.error_budget(circuit, MATCHING, reference_errors, 10**10, SEED)
    for seed in range(runs):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that few shots failed
            found = gds.error_budget(circuit, MATCHING, errors, max_shots, seed)
        if errors > found.errors and "followed down" not in found.note:
            continue
        for count, field in zip(counts, ("kinds", "operations")):
            exact = {row.name: row for row in getattr(reference, field) if row.high > row.low}
            rows = [row for row in getattr(found, field) if row.name in exact]
            count += sum(row.low <= exact[row.name].sensitivity <= row.high for row in rows), len(rows)
    method = "sampled" if errors <= found.errors else "followed down"
    return [
        {"method": method, "name": name, "held": int(held), "intervals": int(total), "rate": reference.rate}
        for name, (held, total) in zip(("kinds", "operations"), counts)
    ]


def sycamore(data, errors):
    """The budget of a circuit that is fitted to the odd shots, and the errors of the even ones with its model."""
    folder = data / "sycamore" / RUN
    ideal = stim.Circuit.from_file(folder / "circuit_ideal.stim")
    events = stim.read_shot_data_file(
        path=folder / "detection_events.b8", format="b8", num_detectors=ideal.num_detectors
    )
    actual = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fit notes the leakage
        circuit = gds.fit_error_model(ideal, events[1::2]).circuit
    is_wrong = gds.Decoder.from_stim_circuit(circuit, DEFAULT).decode_batch(events[::2]) != actual[::2]
    found = gds.error_budget(circuit, DEFAULT, errors, seed=SEED)
    counts = ("device", int(is_wrong.sum()), len(is_wrong)), ("simulated", found.errors, found.shots)
    rates = [{"method": name, "errors": count, "shots": shots} for name, count, shots in counts]
    return rates + [{"method": "sycamore"} | _row(row) for row in itertools.chain(found.kinds, found.operations[:3])]


def jobs(data, scale):
    yield Job(coverage, (_RARE_P, 10**6, 200_000, scaled(40, scale), scaled(1000, scale)))
    yield Job(coverage, (_P, 300, 10**7, scaled(60, scale), scaled(40_000, scale)))
    yield Job(in_one_run, (scaled(_ERRORS, scale),))
    yield from (Job(by_differences, (kind, scaled(1_000_000, scale))) for kind in KINDS)
    if data and (data / "sycamore" / RUN).exists():
        yield Job(sycamore, (scaled(5000, scale),))


def rows(finished):
    return [row for _, found in finished for row in found]
