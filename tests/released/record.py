"""Records a release's public surface, and pickles of its public objects.

Run it with that release installed, and give it the name of a new folder beside this file.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import lzma
import os
import pathlib
import pickle
import sys
from unittest import mock

import numpy as np
import sinter
import stim

import stim_gdsbp as gds
from stim_gdsbp.cli.main import main
from stim_gdsbp.experiments import plots

COMMANDS = "predict", "count_mistakes", "inspect", "gen", "lifetime", "threshold", "estimate", "collect", "fit"
CODE = gds.Code.from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
CIRCUITS = {
    "plain": gds.memory_circuit(CODE, 2, 0.03125),
    "heralded": gds.memory_circuit(CODE, 4, 0.03125, erasure=0.0625),
    "long": gds.memory_circuit(CODE, 40, 0.0078125),
}
# Stim's own text would round the second one's probability.
FILES = {
    "plain.stim": str(CIRCUITS["plain"]),
    "digits.stim": "X_ERROR(0.123456789) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n",
    "model.dem": "error(0.123456789) D0 L0\nerror(0.2) D0\n",
}
ESTIMATE = f"estimate --circuits {' '.join(FILES)} --decoders gds-bp --max_shots 200 --processes 1 --out estimates.csv"
FIT = "fit --circuit plain.stim --in shots.b8 --out fit.dem --operations_out operations.csv"


def _parameters(function):
    """As in a def, with a * before each that is keyword-only, and ** before one that takes all others."""
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(p.kind, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def _flags(command):
    with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as shown:  # noqa: SIM117
        with contextlib.suppress(SystemExit):
            main([command, "--help"])
    return {
        f"{command} {flag}": [repr(action.default), action.nargs, action.required, sorted(action.choices or ())]
        for action in shown.call_args.args[0]._actions
        for flag in action.option_strings
    }


def surface():
    public = {name: getattr(gds, name) for name in gds.__all__ if name != "codes"}
    public |= {f"codes.{name}": getattr(gds.codes, name) for name in gds.codes.__all__}
    public |= {f"plots.{name}": value for name, value in vars(plots).items() if name.startswith("plot_")}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    for name, kind in classes.items():
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        public |= {f"{name}.{key}": getattr(kind, key, None) for key in [*dir(kind), *fields] if key[0] != "_"}
    del public["Stream"]  # only a Decoder makes one
    return {
        "calls": {name: _parameters(value) if callable(value) else None for name, value in public.items()},
        "modules": {name: kind.__module__ for name, kind in classes.items()},
        "flags": {flag: value for command in COMMANDS for flag, value in _flags(command).items()},
        "decoders": {
            name: type(value).__name__ for name, value in (gds.sinter_decoders() | gds.sinter_samplers()).items()
        },
    }


def matrices():
    built = {
        name: gds.GDSMatrix.from_detector_error_model(circuit.detector_error_model(approximate_disjoint_errors=True))
        for name, circuit in CIRCUITS.items()
        if name != "long"
    }
    return {**built, "own": gds.GDSProblem.from_code(CODE, 2, 0.03, readout=True).matrix}


def calibrated():
    shots = CIRCUITS["plain"].compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
    return gds.Decoder(matrices()["plain"], "gds-ensemble").calibrated(*shots)


def device(rounds):
    """It has noise before a gate, one-qubit noise after a gate on two, a tag and a herald."""
    body = "DEPOLARIZE2(0.02) 0 1\nCX 0 1\nTICK\nCX 2 1\nDEPOLARIZE1(0.01) 2 1\nTICK\nH 3\nHERALDED_ERASE(0.05) 3"
    body += "\nDETECTOR(3, 0) rec[-1]\nMR[readout](0.01) 1\nDETECTOR(1, 0) rec[-1] rec[-3]\nSHIFT_COORDS(0, 1)\nTICK"
    return stim.Circuit(f"R 0 1 2 3\nM 1\nTICK\nREPEAT {rounds} {{\n{body}\n}}\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")


def fit():
    return gds.fit_error_model(device(4), device(4).compile_detector_sampler(seed=0).sample(20_000))


def decoders():
    built = {
        f"{name}, {algorithm}": gds.Decoder(matrix, algorithm)
        for name, matrix in matrices().items()
        for algorithm in ("gds-ambp", "gds-ensemble")
    }
    return {
        **built,
        "settings": gds.Decoder(matrices()["plain"], gds.MBP(0.8, 3, "parallel", fixed_prior=0.01)),
        "seeded": gds.Decoder(matrices()["plain"], gds.Ensemble(preset="fast", seed=5)),
        "effort": gds.Decoder(matrices()["plain"], gds.Ensemble(effort=2)),
        "calibrated": calibrated(),
        "windows, chosen": gds.Decoder.from_stim_circuit(CIRCUITS["long"], "gds-ensemble", window=gds.Window()),
        "columns": gds.Decoder.from_check_matrix(CODE.checks >= 2, error_probabilities=0.1),
        "windows, folded": gds.Decoder.from_stim_circuit(CIRCUITS["long"], "gds-ensemble", window=gds.Window(4, 2)),
        "windows, heralded": gds.Decoder(matrices()["heralded"], window=gds.Window(3, 1)),
        "windows, own": gds.Decoder(matrices()["own"], "gds-bp", window=gds.Window(2, 1, detectors_per_round=4)),
    }


def shots_for(decoder):
    shots = np.random.default_rng(0).random((12, decoder.num_detectors)) < 0.1
    shots[0] = False
    return shots


def check_matrix_decoder():
    decoder = gds.CheckMatrixDecoder(CODE.checks >= 2, 0.1, algorithm="gds-ensemble-fast")
    decoder.update_channel_probs([0.01, 0.3, 0.2, 0.1, 0.4])
    return decoder


def estimate():
    return gds.estimate_error_rate(CIRCUITS["plain"], "gds-bp", max_shots=200, seed=0)


def write_files():
    for name, text in FILES.items():
        pathlib.Path(name).write_text(text)


def settings():
    """Objects that compare by value."""
    return [
        gds.MBP(0.9, 7, "parallel", fixed_prior=0.01),
        gds.AMBP([1, 0.5], stall_tolerance=0),
        gds.Ensemble(preset="fast", seed=3),
        gds.Window(2, 1, rounds=[0, 0, 1]),
        gds.SinterDecoder(gds.Ensemble(), window=gds.Window(4, 2), min_confidence=1),
        gds.LifetimeSampler("gds-bp", max_cycles=5),
        gds.sinter_decoders()["gds-ensemble-window"],
    ]


def curves():
    """Statistics that cross at p = 0.03."""
    return [
        sinter.TaskStats(
            strong_id=f"{d} {p}",
            decoder="gds-bp",
            json_metadata={"d": d, "p": p},
            shots=100_000,
            errors=round(100_000 * (0.2 + 2 * (p - 0.03) * d**0.7)),
        )
        for d in (4, 6, 8)
        for p in (0.024, 0.027, 0.03, 0.033, 0.036)
    ]


def objects():
    used = decoders()
    for name, decoder in used.items():  # so that the pickles hold what decoders remember
        decoder.decode_detailed(shots_for(decoder))
        if "own" not in name:
            decoder.decode_to_errors(shots_for(decoder)[1])
    stream, commit = used["windows, own"].stream(), None
    while commit is None:
        commit = stream.push([1, 0, 0, 0])
    dem = CIRCUITS["plain"].detector_error_model()
    return {
        **{f"decoder {name}": decoder for name, decoder in used.items()},
        "matrices": matrices(),
        "settings": settings(),
        "compiled": gds.SinterDecoder("gds-bp").compile_decoder_for_dem(dem=dem),
        "counting": gds.SinterDecoder("gds-bp").with_counts(),
        "result": used["plain, gds-ambp"].decode_detailed(shots_for(used["plain, gds-ambp"]), posteriors=True),
        "commit": commit,
        "check matrix decoder": check_matrix_decoder(),
        "estimate": estimate(),
        "fit": fit(),
        "fitted model of more rounds": str(fit().dem_for(device(6))),
        "gaps": used["plain, gds-ensemble"].decode_detailed(shots_for(used["plain, gds-ensemble"]), gaps=True),
        "gap sampler": gds.SinterDecoder("gds-ensemble").with_gaps(),
        "code": CODE,
        "problem": gds.GDSProblem.from_code(CODE, 2, 0.03),
        "design": gds.codes.gb126_design(2),
        "lifetime": gds.Lifetime(np.array([3, 9]), np.array([False, True])),
        "threshold": gds.fit_threshold(curves(), resamples=10),
    }


def task():
    return sinter.Task(circuit=CIRCUITS["plain"], decoder="gds-bp", json_metadata={"d": 3, "p": 0.03125})


if __name__ == "__main__":
    folder = pathlib.Path(__file__).resolve().parent / sys.argv[1]
    folder.mkdir()
    parts = {
        part: ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for part, rows in surface().items()
    }
    (folder / "surface.json").write_text("{" + ",\n".join(f'"{k}": {{\n{v}\n}}' for k, v in parts.items()) + "}\n")
    pickles = {name: pickle.dumps(value) for name, value in objects().items()}
    (folder / "pickles.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))
    sinter.collect(
        tasks=[task()],
        max_shots=50,
        num_workers=1,
        allowed_cpu_affinity_ids=[],
        save_resume_filepath=folder / "stats.csv",
    )
    os.chdir(folder)
    write_files()
    assert main(ESTIMATE.split()) == 0
    CIRCUITS["plain"].compile_detector_sampler(seed=0).sample_write(20_000, filepath="shots.b8", format="b8")
    assert main(FIT.split()) == 0
    for name in *FILES, "shots.b8", "fit.dem":
        os.remove(name)
