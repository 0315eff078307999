"""Errors and time against other decoders: on the same shots, on one core, taking turns."""

import numpy as np
import sinter
import stimbposd
import tesseract_decoder
import workloads
from harness import Table, sample, sinters_model, timed

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure, plot_rates

AMBP, BEST, FAST = "gds-ambp", "gds-ensemble", "gds-ensemble-fast"
MATCHING, CORRELATED, BEAM = "pymatching", "pymatching-correlated", "tesseract-short-beam"
OSD, LSD = "bposd", "bplsd-serial-minsum"
OURS, WITH_MATCHING = (BEST, FAST), (BEST, FAST, MATCHING, CORRELATED)
TURNS = 5

# The decoders that get all the shots, their number, and the slower decoders that get only the first so many.
PLAN = {
    "T8": (WITH_MATCHING, 100_000, {AMBP: 15_000, BEAM: 15_000, OSD: 500}),
    "T16": (WITH_MATCHING, 8000, {AMBP: 100}),
    "S7": (WITH_MATCHING, 100_000, {AMBP: 300, BEAM: 2000}),
    "B144": (OURS, 15_000, {AMBP: 15_000, LSD: 500, OSD: 60}),
    "G144": (OURS, 5000, {LSD: 10}),
    "S7 p=0.1%": (WITH_MATCHING, 1_000_000, {}),
    "S7 p=0.2%": (WITH_MATCHING, 600_000, {}),
    "T10 p=3.2%": (WITH_MATCHING, 20_000, {BEAM: 400}),
    "T14 p=3.7%": (WITH_MATCHING, 4000, {}),
    "S9 p=0.55%": (WITH_MATCHING, 20_000, {}),
    "B72 p=3%": (OURS, 10_000, {AMBP: 10_000, OSD: 200}),
    "G72": (OURS, 5000, {LSD: 100}),
    "colour": (OURS, 100_000, {BEAM: 20_000, OSD: 500}),
    "colour phenom.": (OURS, 100_000, {BEAM: 100_000}),
    "transversal": (OURS, 100_000, {BEAM: 20_000, OSD: 500}),
}

# Workload, our decoder, the measure, the peer (None for an absolute rate), and the most that ours over theirs may be.
TARGETS = [
    ("T8", AMBP, "errors", MATCHING, 0.3),
    ("T8", AMBP, "errors", CORRELATED, 0.8),
    ("T8", AMBP, "seconds", OSD, 1 / 6),
    ("B144", AMBP, "errors", None, 0.011),
    ("B144", AMBP, "seconds", OSD, 1 / 50),
    *((name, BEST, "errors", BEAM, 1) for name in ("T8", "T10 p=3.2%")),
    *((name, BEST, "seconds", BEAM, 1 / 30) for name in ("T8", "T10 p=3.2%")),
    *((name, FAST, measure, CORRELATED, 1) for name in ("T8", "T10 p=3.2%") for measure in ("errors", "seconds")),
    *((name, BEST, "errors", CORRELATED, 0.8) for name in ("T16", "T14 p=3.7%")),
    *((name, BEST, "seconds", CORRELATED, 5) for name in ("T16", "T14 p=3.7%")),
    *((name, BEST, "errors", CORRELATED, 0.9) for name in ("S7", "S9 p=0.55%")),
    *((name, BEST, "seconds", CORRELATED, 25) for name in ("S7", "S9 p=0.55%")),
    ("S7 p=0.2%", BEST, "errors", CORRELATED, 1),
    *((name, BEST, "errors", AMBP, 1) for name in ("B144", "B72 p=3%")),
    *((name, BEST, "seconds", OSD, 1 / 200) for name in ("B144", "B72 p=3%")),
    ("G144", BEST, "errors", None, 0.0063),
    ("G144", BEST, "seconds", LSD, 1 / 50),
]


def race(circuit, counts):
    """A row for each decoder and each number of first shots that some decoder got."""
    known = {
        **sinter.BUILT_IN_DECODERS,
        **gds.sinter_decoders(),
        **stimbposd.sinter_decoders(),
        **tesseract_decoder.make_tesseract_sinter_decoders_dict(),
    }
    dem, (shots, actual) = sinters_model(circuit), sample(circuit, max(counts.values()))
    compiled = {name: known[name].compile_decoder_for_dem(dem=dem) for name in counts}
    wrong, seconds = {name: [] for name in counts}, dict.fromkeys(counts, 0.0)
    for turn in range(TURNS):
        for name, count in counts.items():
            part = slice(count * turn // TURNS, count * (turn + 1) // TURNS)
            if part.start < part.stop:
                predictions, spent = timed(
                    compiled[name].decode_shots_bit_packed, bit_packed_detection_event_data=shots[part]
                )
                wrong[name] += np.any(predictions != actual[part], axis=1).tolist()
                seconds[name] += spent
    for name, count in counts.items():
        for first in sorted({other for other in counts.values() if other <= count}):
            yield {
                "decoder": name,
                "shots": first,
                "errors": sum(wrong[name][:first]),
                "seconds_a_shot": seconds[name] / count,
            }


def report(rows):
    by_shots = {}
    for row in rows:
        by_shots.setdefault((row["part"], row["decoder"]), {})[int(row["shots"])] = row
    for workload, ours, measure, peer, bound in TARGETS:
        if own := by_shots.get((workload, ours)):
            other = by_shots[workload, peer or ours]
            shots, column = min(max(own), max(other)), "errors" if measure == "errors" else "seconds_a_shot"
            top, bottom = float(own[shots][column]), float(other[shots][column]) if peer else shots
            verdict = "met" if top <= bound * bottom else "MISSED"
            print(
                f"{workload:11} {ours:18} {measure:8} over {peer or 'shots':22} "
                f"{top:.4g} / {bottom:.4g}, at most {bound:.3g}: {verdict}"
            )


def plot(rows, path):
    names = [name for name in ("T8", "T16", "S7", "B144", "G144", "colour") if any(row["part"] == name for row in rows)]
    figure, panels = new_figure(3, 2)
    decoders = [BEST, FAST, AMBP, MATCHING, CORRELATED, BEAM, OSD, LSD]
    for name, axes in zip(names, panels):
        for decoder, row in {row["decoder"]: row for row in rows if row["part"] == name}.items():
            point = [float(row["seconds_a_shot"])], [int(row["errors"])], [int(row["shots"])]
            style = {
                "color": f"C{decoders.index(decoder)}",
                "marker": "o" if "gds" in decoder else "s",
                "markersize": 7,
            }
            plot_rates(axes, *point, decoder, linestyle="none", **style)
        axes.set(title=name, xscale="log", xlabel="seconds a shot", ylabel="errors a shot")
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    table = Table("compare", __doc__)
    for name, (decoders, shots, slower) in PLAN.items():
        if table.needs(name) and (circuit := workloads.load(name, table.flags.public_circuits)):
            counts = {
                decoder: table.shots(count) for decoder, count in {**dict.fromkeys(decoders, shots), **slower}.items()
            }
            table.add(name, race(circuit, counts))
    report(table.rows)
    plot(table.rows, table.path.with_suffix(".png"))
