"""stim-gdsbp fit"""

import csv
import os
import pathlib

import numpy as np
import pytest
import stim
from helpers import model, run, sample, surface

import stim_gdsbp as gds

IDEAL, DEVICE = surface(3, 0, 3), surface(3, 0.005, 3)
SHOTS, FLIPS = sample(DEVICE, 64 * 300)


def write(path, bits, form):
    stim.write_shot_data_file(data=bits, path=path, format=form, num_detectors=bits.shape[1])


@pytest.fixture(autouse=True)
def files(cli):
    IDEAL.to_file("ideal.stim")
    model(DEVICE).to_file("start.dem")
    write("shots.b8", SHOTS, "b8")
    write("flips.01", FLIPS, "01")


def test_it_writes_the_model_the_table_and_the_picture(cli):
    status, out, err = cli("fit --circuit ideal.stim --in shots.b8 --out a.dem --operations_out a.csv --plot a.png")
    fit = gds.fit_error_model(IDEAL, SHOTS)
    assert (status, out, err) == (0, "", f"{fit}\n")
    assert stim.DetectorErrorModel.from_file("a.dem") == fit.dem
    rows = list(csv.DictReader(pathlib.Path("a.csv").read_text().splitlines()))
    for row, own in zip(rows, fit.operations, strict=True):
        assert (row["gate"], tuple(map(int, row["qubits"].split()))) == (own.gate, own.qubits)
        numbers = [float(row[name] or "nan") for name in ("rate", "low", "high")]
        assert numbers == pytest.approx([own.rate, own.low, own.high], rel=1e-5, nan_ok=True)
        assert bool(row["confused_with"]) == bool(own.confused_with)
    assert pathlib.Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("form", ["01", "r8", "ptb64"])
def test_formats_and_observables(cli, form):
    write("both", np.hstack([SHOTS, FLIPS]), form)
    appended = cli(f"fit --dem start.dem --in both --in_format {form} --in_includes_appended_observables")[1]
    assert appended == cli("fit --dem start.dem --in shots.b8 --obs_in flips.01")[1]
    start = stim.DetectorErrorModel.from_file("start.dem")
    assert stim.DetectorErrorModel(appended) == gds.fit_error_model(start, SHOTS, FLIPS).dem


def test_raw_measurements_whose_bytes_divide_evenly_are_noticed(cli):
    write("raw.b8", DEVICE.compile_sampler(seed=1).sample(3000), "b8")
    assert "Are these raw measurements" in cli("fit --circuit ideal.stim --in raw.b8")[2]


def test_shots_from_a_pipe(cli):
    write("shots.01", SHOTS, "01")
    command = "stim-gdsbp fit --dem start.dem --in_format 01"
    piped = run(*command.split(), stdin=pathlib.Path("shots.01").read_text()).stdout
    assert piped == cli("fit --dem start.dem --in shots.b8")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--circuit ideal.stim --in raw.01 --in_format 01", "raw measurements"),
        ("--circuit ideal.stim --in raw.b8", "raw measurements"),
        ("--circuit ideal.stim --in empty", "no shots"),
        ("--circuit ideal.stim --in missing", "missing: No such file"),
        ("--circuit ideal.stim --in shots.b8 --obs_in short.01", "different numbers of shots"),
        ("--circuit ideal.stim --in empty --obs_in short.01", "different numbers of shots"),
        ("--circuit ideal.stim --obs_in -", "standard input"),
        ("--circuit ideal.stim --in shots.b8 --operations_out ./old.dem", "one place"),
        ("--circuit ideal.stim --in shots.b8 --operations_out shots.b8", "both an input and the output"),
        ("--circuit ideal.stim --in shots.b8 --plot nowhere/a.png", "nowhere/a.png"),
        ("--circuit ideal.stim --in shots.b8 --plot a.gif", "must end in"),
        ("--circuit bare.stim --in shots.b8 --plot a.png", "QUBIT_COORDS"),
        ("--dem start.dem --in shots.b8 --operations_out a.csv", "give --circuit"),
    ],
)
def test_bad_input_is_named_and_changes_no_file(cli, flags, message):
    for form in "01", "b8":
        write(f"raw.{form}", DEVICE.compile_sampler(seed=1).sample(301), form)
    write("short.01", FLIPS[:-1], "01")
    for name, text in {"empty": "", "old.dem": "old", "bare.stim": "M 0\nDETECTOR rec[-1]"}.items():
        pathlib.Path(name).write_text(text)
    before = {name: pathlib.Path(name).read_bytes() for name in os.listdir()}
    status, _, err = cli(f"fit {flags} --out old.dem")
    assert status == 1
    assert message in err
    assert {name: pathlib.Path(name).read_bytes() for name in os.listdir()} == before
