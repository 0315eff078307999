"""gds-ambp against release 36c56b5, taking turns on the same batches: its time, and what its shortcuts cost."""

import numpy as np
import runners
import workloads
from harness import Table, sinters_model, timed
from timing import BATCH

import stim_gdsbp as gds

SERIAL, PARALLEL = "gds-ambp", "gds-ambp-parallel"
SEED = 12682  # the waits were chosen on other seeds, among them that of the other benchmarks


def single_shot(p, q):
    return gds.single_shot_circuit(gds.codes.gb126_design(1), p, q)


def leaving_traps(dem):
    compiled = gds.SinterDecoder(gds.AMBP(leave_traps=True)).compile_decoder_for_dem(dem=dem)
    return lambda shots: timed(compiled.decode_shots_bit_packed, bit_packed_detection_event_data=shots)


# The circuit, the decoder, the number of batches and their size. Only the `time` parts need a quiet machine.
PLAN = {
    "time/T8": (workloads.GENERATED["T8"], SERIAL, 4, BATCH),
    "time/T16": (workloads.GENERATED["T16"], SERIAL, 2, 64),
    "time/B144": (workloads.GENERATED["B144"], SERIAL, 3, BATCH),
    "time/S7 p=0.1%": (workloads.GENERATED["S7 p=0.1%"], SERIAL, 16, BATCH),
    "errors/T6 p=4%": (lambda: workloads.toric(6, 0.04), SERIAL, 20, BATCH),
    "errors/T6 p=1.5%": (lambda: workloads.toric(6, 0.015), SERIAL, 48, BATCH),
    "errors/T14 p=4%": (lambda: workloads.toric(14, 0.04), SERIAL, 1, 256),
    "errors/B72 p=4%": (lambda: gds.memory_circuit(gds.codes.bb72(), 5, 0.04), SERIAL, 16, BATCH),
    "errors/S5 p=0.6%": (lambda: workloads.surface(5, 0.006), SERIAL, 30, BATCH),
    "errors/S5 p=0.2%": (lambda: workloads.surface(5, 0.002), SERIAL, 64, BATCH),
    "errors/S3 p=0.3%": (lambda: workloads.surface(3, 0.003), SERIAL, 64, BATCH),
    "errors/S4 p=0.2%": (lambda: workloads.surface(4, 0.002), SERIAL, 32, BATCH),
    "errors/single shot, parallel": (lambda: single_shot(0.04, 0.04), PARALLEL, 20, BATCH),
}


def compare(circuit, name, baseline, batches, size):
    """`lost` and `gained` count the shots that only the release, or only this checkout, gets right."""
    dem, sampler = sinters_model(circuit), circuit.compile_detector_sampler(seed=SEED)
    shots, actual = sampler.sample(batches * size, separate_observables=True, bit_packed=True)
    runs = {
        runners.BASELINE: runners.in_baseline(baseline, runners.batches, name, dem),
        name: runners.batches(name, dem),
    }
    if name == SERIAL:
        runs["leave_traps"] = leaving_traps(dem)
    for run in runs.values():
        run(shots[:1])  # compiles
    turns = [[run(batch) for run in runs.values()] for batch in np.split(shots, batches)]
    released = None
    for label, results in zip(runs, zip(*turns)):
        predictions = np.concatenate([result[0] for result in results])
        released = predictions if released is None else released
        wrong, was_wrong = np.any(predictions != actual, axis=1), np.any(released != actual, axis=1)
        yield {
            "name": label,
            "shots": len(shots),
            "batch": size,
            "errors": int(wrong.sum()),
            "lost": int((wrong & ~was_wrong).sum()),
            "gained": int((was_wrong & ~wrong).sum()),
            "changed": int(np.any(predictions != released, axis=1).sum()),
            "seconds_a_shot": sum(result[1] for result in results) / len(shots),
        }


if __name__ == "__main__":
    table = Table("ambp", __doc__)
    if not table.flags.baseline:
        print("ambp: skipped. Give --baseline PYTHON, the interpreter of a venv that holds release 36c56b5.")
        raise SystemExit
    for part, (make, name, batches, size) in PLAN.items():
        if table.needs(part):
            table.add(part, compare(make(), name, table.flags.baseline, batches, table.shots(size)))
