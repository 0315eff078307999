"""estimate_error_rate against direct sampling, on planted floors, and at rates that sampling cannot reach."""

import contextlib
import re
import time

import numpy as np
import sinter
import stim
import workloads
from harness import SEED, Table, sinters_model, timed

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import binomial_interval
from stim_gdsbp.experiments.rare_events.inputs import compile_decoder
from stim_gdsbp.experiments.rare_events.journal import with_journal

DECODERS = {**sinter.BUILT_IN_DECODERS, **gds.sinter_decoders()}
with contextlib.suppress(ImportError):
    import chromobius

    DECODERS.update(chromobius.sinter_decoders())
COLUMNS = "shots errors rate low high is_upper_bound measured measured_high effective_failures lightest seconds"
MOST_SHOTS = 200_000_000
NOISE = re.compile(r"^(\s*(?:DEPOLARIZE[12]|[XYZ]_ERROR|M[A-Z]*))\(([^)]*)\)", re.MULTILINE)


def public(name, factor):
    """A public circuit with every probability multiplied, or None without its folder."""
    circuit = workloads.load(name, table.flags.public_circuits)
    return circuit and stim.Circuit(NOISE.sub(lambda m: f"{m[1]}({float(m[2]) * factor!r})", str(circuit)))


def bicycle(p):
    return gds.memory_circuit(gds.codes.bb72(), 2, p)


class Planted(sinter.Decoder):
    """Matching with a floor: it is wrong when the detectors of one of five pairs of faults fire."""

    def __init__(self, alone):
        self.alone = alone  # and only if no others do

    def compile_decoder_for_dem(self, *, dem):
        self.inner = DECODERS["pymatching"].compile_decoder_for_dem(dem=dem)
        chances = np.array([line.args_copy()[0] for line in dem.flattened() if line.type == "error"])
        pairs = np.random.default_rng(SEED).choice(len(chances), (5, 2), replace=False, p=chances / chances.sum())
        happened = np.zeros((len(pairs), len(chances)), bool)
        np.put_along_axis(happened, pairs, True, axis=1)
        events = dem.compile_sampler().sample(len(pairs), recorded_errors_to_replay=happened)[0]
        self.patterns = np.packbits(events, axis=1, bitorder="little")
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        shots = bit_packed_detection_event_data
        predictions = self.inner.decode_shots_bit_packed(bit_packed_detection_event_data=shots)
        seen = shots[:, None] if self.alone else shots[:, None] & self.patterns
        return predictions ^ (seen == self.patterns).all(axis=2).any(axis=1)[:, None]


class Journalled(sinter.Decoder):
    """Keeps a decoder's answers in a file, so that an estimate that takes hours can be resumed."""

    def __init__(self, decoder, file):
        self.decoder, self.file = decoder, file

    def compile_decoder_for_dem(self, *, dem):
        self.decode = with_journal(compile_decoder(self.decoder, dem), self.file)
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return self.decode(bit_packed_detection_event_data)


DECODERS.update({"floor-among-others": Planted(alone=False), "floor-alone": Planted(alone=True)})

# The circuit, the decoder, how many errors to sample, and how many seeds to estimate with.
PAIRS = [
    ("surface d=3 p=0.006%", lambda: workloads.surface(3, 6e-5), "pymatching", 100, 10),
    ("surface d=5 p=0.03%", lambda: workloads.surface(5, 3e-4), "pymatching", 400, 10),
    ("surface d=7 p=0.08%", lambda: workloads.surface(7, 8e-4), "pymatching", 100, 5),
    ("surface d=7 p=0.1%", lambda: workloads.surface(7, 1e-3), "pymatching-correlated", 100, 5),
    ("toric L=6 p=0.12%", lambda: workloads.toric(6, 0.0012), "pymatching", 400, 5),
    ("colour phenom. x1", lambda: public("colour phenom.", 1), "chromobius", 400, 5),
    ("colour x0.02", lambda: public("colour", 0.02), "chromobius", 400, 5),
    ("colour phenom. x0.6", lambda: public("colour phenom.", 0.6), "gds-ambp", 100, 1),
    ("bicycle 72 p=0.28%", lambda: bicycle(0.0028), "gds-ambp", 100, 1),
    ("bicycle 72 p=0.26%", lambda: bicycle(0.0026), "gds-bp", 100, 1),
    ("surface d=7 p=0.04%", lambda: workloads.surface(7, 4e-4), "floor-among-others", 100, 5),
    ("surface d=7 p=0.04%", lambda: workloads.surface(7, 4e-4), "floor-alone", 100, 5),
    ("surface d=5 p=0.05%", lambda: workloads.surface(5, 5e-4), "gds-ensemble", 60, 1),
    ("colour x0.15", lambda: public("colour", 0.15), "gds-ensemble", 60, 1),
]
# Plain sampling checks the gross code's estimates from above. The factor on the noise, and how many pieces.
GROSS_CODE, PIECE = {"G144 p=0.2%": (0.4, 10), "G144 p=0.1%": (0.2, 68)}, 100_000
# The circuit, the decoder and max_shots.
OUT_OF_REACH = [
    *(
        (f"surface d={d} p=0.1%", lambda d=d: workloads.surface(d, 1e-3), decoder, 200_000)
        for d in (11, 17)
        for decoder in ("pymatching-correlated", "gds-ensemble-fast")
    ),
    ("surface d=11 p=0.1%", lambda: workloads.surface(11, 1e-3), "gds-ensemble", 200_000),
    ("surface d=17 p=0.1%", lambda: workloads.surface(17, 1e-3), "gds-ensemble", 100_000),
    *(
        (name, lambda factor=factor: public("G144", factor), "gds-ensemble", 80_000)
        for name, (factor, _) in GROSS_CODE.items()
    ),
]


def row(**values):
    return {column: values.get(column, "") for column in COLUMNS.split()}


def sampled(circuit, decoder, enough, most_shots=MOST_SHOTS, seed=0):
    """Stim's own samples of the circuit. A syndrome that a batch repeats is decoded once."""
    compiled = DECODERS[decoder].compile_decoder_for_dem(dem=sinters_model(circuit))
    sampler, shots, errors, start = circuit.compile_detector_sampler(seed=SEED + seed), 0, 0, time.perf_counter()
    while errors < table.shots(enough) and shots < table.shots(most_shots):
        events, actual = sampler.sample(
            min(500_000, table.shots(most_shots)), separate_observables=True, bit_packed=True
        )
        places = {}
        where = [places.setdefault(key, len(places)) for key in events.view(f"V{events.shape[1]}").ravel().tolist()]
        distinct = np.frombuffer(b"".join(places), np.uint8).reshape(len(places), -1)
        predicted = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=distinct)[where]
        shots, errors = shots + len(events), errors + int((predicted != actual).any(axis=1).sum())
    low, high = map(float, binomial_interval(errors, shots))
    return row(shots=shots, errors=errors, rate=errors / shots, low=low, high=high, seconds=time.perf_counter() - start)


def estimated(source, decoder, max_shots, seed):
    result, seconds = timed(gds.estimate_error_rate, source, decoder, max_shots=max(max_shots, 100), seed=SEED + seed)
    lightest = "" if result.lightest_failure is None else len(result.lightest_failure)
    return row(**vars(result), lightest=lightest, seconds=seconds)


def rows_of(part):
    return [row for row in table.rows if row["part"] == part]


def summarize(part, sample):
    """The sampled rate has an error of its own, which can be larger than the estimate's."""
    if rows := rows_of(part):
        low, rate, high = (float(sample[key]) for key in ("low", "rate", "high"))
        ends = [(float(row["low"]), float(row["high"])) for row in rows]
        ratios = [b / a for (a, b), row in zip(ends, rows) if row["is_upper_bound"] == "False"]
        print(
            f"{part}: of {len(rows)} intervals, {sum(a <= rate <= b for a, b in ends)} hold the sampled rate and "
            f"{sum(a <= high and low <= b for a, b in ends)} meet its interval. {len(ratios)} are figures, "
            f"with high / low at most {max(ratios, default=np.nan):.1f}"
        )


def against_sampling():
    for name, make, decoder, errors, seeds in PAIRS:
        pair = f"{name} {decoder}"
        if decoder not in DECODERS:
            print(f"{pair}: skipped, because {decoder} is not installed")
            continue
        if table.needs(f"{pair} sampled") and (circuit := make()):
            table.add(f"{pair} sampled", [sampled(circuit, decoder, errors)])
        for sample in rows_of(f"{pair} sampled"):
            # A tenth of the decodes tests the interval where few families are left.
            for label, share, count in [("estimated", 1, seeds), ("starved", 0.1, 20)][: 1 + (seeds > 1)]:
                if table.needs(part := f"{pair} {label}") and (circuit := make()):
                    shots = table.shots(share / float(sample["high" if sample["errors"] == "0" else "rate"]))
                    table.add(part, [estimated(circuit, DECODERS[decoder], shots, seed) for seed in range(count)])
                summarize(part, sample)


def out_of_reach():
    for name, make, decoder, shots in OUT_OF_REACH:
        if table.needs(part := f"{name} {decoder}") and (circuit := make()):
            journal = table.flags.out / f"{part}.progress"
            with open(journal, "a+b") as file:
                table.add(part, [estimated(circuit, Journalled(DECODERS[decoder], file), table.shots(shots), 0)])
            journal.unlink()


def gross_code():
    for name, (factor, pieces) in GROSS_CODE.items():
        for piece in range(pieces):
            if table.needs(part := f"{name} gds-ensemble sampled/{piece}") and (circuit := public("G144", factor)):
                table.add(part, [sampled(circuit, "gds-ensemble", PIECE, PIECE, piece)])


if __name__ == "__main__":
    table = Table("rare_events", __doc__)
    against_sampling()
    out_of_reach()
    gross_code()
