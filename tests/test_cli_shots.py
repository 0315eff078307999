import os
import pty
import select
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import stim
from helpers import HANG, mistakes, model, run, sample, toric

import stim_gdsbp as gds

FORMATS = ["01", "b8", "r8", "ptb64", "hits", "dets"]
CIRCUIT = toric(4, 0.01, rounds=20)
SHOTS, ACTUAL = sample(CIRCUIT, 2176)  # more than one chunk
SHOTS[[0, 70, -1]] = False
FLAGS = "--circuit c.stim --decoder gds-ensemble-fast"


@pytest.fixture(scope="module")
def expected():
    return gds.Decoder.from_stim_circuit(CIRCUIT, "gds-ensemble-fast").decode_batch(SHOTS)


@pytest.fixture(autouse=True)
def files(cli, tmp_path):
    CIRCUIT.to_file(tmp_path / "c.stim")


def write(path, form, detectors=SHOTS, observables=ACTUAL[:, :0]):
    widths = {"num_detectors": detectors.shape[1], "num_observables": observables.shape[1]}
    stim.write_shot_data_file(
        data=np.hstack([detectors, observables[: len(detectors)]]), path=str(path), format=form, **widths
    )


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_is_read_and_written(cli, expected, form):
    write("plain", form)
    write("appended", form, SHOTS, ACTUAL)
    write("observables", form, SHOTS[:, :0], ACTUAL)
    assert cli(f"predict {FLAGS} --in plain --in_format {form} --out p --out_format {form}") == (0, "", "")
    assert np.array_equal(stim.read_shot_data_file(path="p", format=form, num_observables=4), expected)
    count = (0, f"{mistakes(expected, ACTUAL)} / 2176\n", "")
    assert cli(f"count_mistakes {FLAGS} --in appended --in_format {form} --in_includes_appended_observables") == count
    assert (
        cli(f"count_mistakes {FLAGS} --in plain --in_format {form} --obs_in observables --obs_in_format {form}")
        == count
    )


def test_pymatchings_command_line_works_through_pipes(tmp_path):
    model(CIRCUIT, decompose_errors=True).to_file("m.dem")
    write("s", "dets", SHOTS[:3] & False, ACTUAL & False)
    command = "predict --dem m.dem --in_format dets --in_includes_appended_observables --enable_correlations"
    flags = command.split()
    text = (tmp_path / "s").read_text()
    assert run("stim-gdsbp", *flags, stdin=text).stdout == run("pymatching", *flags, stdin=text).stdout == "0000\n" * 3


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "comments": lambda text: ("# caf\xe9\n" + text + "# end\n").encode("cp1252"),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "title": lambda text: ("Results of the third run\n" + text).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(cli, tmp_path, expected, way):
    lines = "".join("".join(map(str, row)) + "\n" for row in expected[1:40])
    (tmp_path / "saved.stim").write_bytes(SAVED[way](f"{CIRCUIT}\n"))
    (tmp_path / "saved.dem").write_bytes(SAVED[way](f"{model(CIRCUIT)}\n"))
    for form, source in ("01", "--circuit saved.stim"), ("hits", "--dem saved.dem"), ("dets", "--dem saved.dem"):
        write("s", form, SHOTS[1:40])
        (tmp_path / "s").write_bytes(SAVED[way]((tmp_path / "s").read_text()))
        assert cli(f"predict {source} --decoder gds-ensemble-fast --in s --in_format {form}")[:2] == (0, lines)


@pytest.mark.parametrize("separator", [",", ";", "\t", ", "])
def test_shots_from_a_spreadsheet(cli, tmp_path, expected, separator):
    rows = [[f"D{k}" for k in range(SHOTS.shape[1])], *SHOTS[:9].astype(int).astype(str)]
    (tmp_path / "s").write_text("\n\n".join(separator.join(row) for row in rows))
    assert cli(f"predict {FLAGS} --in s --in_format 01")[1].split() == ["".join(map(str, row)) for row in expected[:9]]


@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_file_gets_one_line_and_destroys_nothing(cli, tmp_path, form):
    write("s", form, np.roll(SHOTS, 1, axis=0))
    os.truncate("s", os.path.getsize("s") - 2)
    (tmp_path / "p").write_text("earlier")
    status, out, error = cli(f"predict {FLAGS} --in s --in_format {form} --out p")
    assert (status, out, error.count("\n")) == (1, "", 1)
    assert error.startswith("stim-gdsbp predict: s: ")
    assert any(place in error for place in ("line 2176", "shot 2176", "after shot 2175", "after shot 2112"))
    assert (tmp_path / "p").read_text() == "earlier"
    assert sorted(os.listdir()) == ["c.stim", "p", "s"]


@pytest.mark.parametrize(
    ("text", "command", "message"),
    [
        ("0101\n", "predict {} --in s --in_format 01", "s: line 1: it has 4 bits, but 336"),
        ("x" + "0" * 335 + "\n", "predict {} --in s --in_format 01", "line 1: it holds 'x'"),
        (("0" * 336 + "\n") * 42, "predict {} --in s", "not the binary format b8"),
        ("shot D1\n", "predict {} --in s --in_format 01", "line 1"),
        ("shot D336\n", "predict {} --in s --in_format dets", "'D336' is not among the 336"),
        ("1,2,1\n", "predict {} --in s --in_format hits", "twice"),
        ("1\n", "predict {} --in s --in_format hits --out p --out_format ptb64", "multiple of 64"),
        ("1\n", "predict {} --in s --in_format hits --out s", "both an input and the output"),
        ("1\n", "predict {} --in s --in_format hits --out no/p", "no/p: No such file"),
        ("1\n", "predict {} --in missing", "missing: No such file"),
        ("1\n", "predict {} --in s --window_stride 2", "--window_size"),
        ("0000\n", "count_mistakes {} --in two --in_format hits --obs_in s", "s: after shot 1: it has fewer"),
        ("0000\n" * 3, "count_mistakes {} --in two --in_format hits --obs_in s", "s: after shot 2: it has more"),
        ("", "count_mistakes {} --in two", "--obs_in"),
        ("H 0\nCNTO 0 1\n", "inspect --circuit s", "s: line 2"),
        ("CNTO 0 1\nH 0\n", "inspect --circuit s", "s: line 1"),
        ("H 0\n", "inspect --dem s", "--circuit"),
        ("repeat 3 {\nerror(0.1) D0\n", "inspect --dem s", "line 1: this block is never closed"),
        ("error[cut", "inspect --dem s", "s: line 1"),
        ("repeat 1 {\n" * 100_000, "inspect --dem s", "STIM_GDSBP_MAX_NESTING"),
        ("H 0\nM 0\nDETECTOR rec[-1]\n", "inspect --circuit s", "non-deterministic"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mismatch_names_the_file_the_place_and_the_cause(cli, tmp_path, text, command, message):
    (tmp_path / "s").write_text(text)
    (tmp_path / "two").write_text("1\n2\n")
    status, _, error = cli(command.format(FLAGS))
    assert (status, error.count("\n")) == (1, 1)
    assert message in error
    assert not (tmp_path / "p").exists()


def test_window_flags(cli):
    write("s", "01", SHOTS[:60])
    decoder = gds.Decoder.from_stim_circuit(CIRCUIT, "gds-ensemble-fast", window=gds.Window(2, 2))
    lines = cli(f"predict {FLAGS} --in s --in_format 01 --window_size 2 --window_stride 2 --detectors_per_round 16")[1]
    assert lines.split() == ["".join(map(str, row)) for row in decoder.decode_batch(SHOTS[:60])]


def test_memory_does_not_grow_with_the_shots(cli, tmp_path):
    peaks = []
    for count in 5000, 5000, 100_000:
        (tmp_path / "s").write_bytes(bytes(42 * count))
        tracemalloc.start()
        assert cli(f"predict {FLAGS} --in s --out p")[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_terminal_gets_a_progress_bar():
    write("s", "b8")
    reader, terminal = pty.openpty()
    subprocess.run(
        [sys.executable, "-m", "stim_gdsbp", *f"predict {FLAGS} --in s --out p".split()], stderr=terminal, check=True
    )
    assert b"shots" in os.read(reader, 4096)


def test_inspect(cli, tmp_path):
    (tmp_path / "$_m.dem").write_text(f"error(0.25) L2\n{model(toric(4, 0.01))}")
    status, out, _ = cli("inspect --dem $_m.dem --plot m.svg")
    facts = dict(map(str.strip, line.split(":")) for line in out.splitlines() if ":" in line)
    assert (status, facts["checks"], facts["quaternary nodes"], facts["binary nodes"]) == (0, "64", "64", "49")
    assert facts["check degree"] == "min 5, mean 5.50, max 6"
    assert "flips L2 with probability 0.25" in out
    assert "<svg" in (tmp_path / "m.svg").read_text()


def test_effort_reaches_the_ensemble_and_is_refused_elsewhere(cli, tmp_path):
    circuit = toric(6, 0.06)
    circuit.to_file("hard.stim")
    shots, _ = sample(circuit, 100)
    stim.write_shot_data_file(data=shots, path="hard.01", format="01", num_detectors=circuit.num_detectors)
    command = "predict --circuit hard.stim --in hard.01 --in_format 01 --effort 0.01"
    low, usual = (gds.Decoder.from_stim_circuit(circuit, gds.Ensemble(effort=e)).decode_batch(shots) for e in (0.01, 1))
    assert cli(f"{command} --decoder gds-ensemble")[1].split() == ["".join(map(str, row)) for row in low]
    assert not np.array_equal(low, usual)
    assert "--decoder gds-ensemble" in cli(command)[2]


@pytest.mark.parametrize(
    ("form", "shots"),
    [("01", [b"10\n", b"00\r\n"]), ("b8", [b"\1", b"\0"]), ("r8", [b"\0\1", b"\2"]), ("hits", [b"0\n", b"\n"])],
)
def test_predict_answers_a_client_that_waits(tmp_path, form, shots):
    (tmp_path / "dem").write_text("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\n")
    command = [sys.executable, *f"-m stim_gdsbp predict --decoder gds-bp --dem dem --in_format {form}".split()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=tmp_path, bufsize=0) as child:
        for shot, answer in zip(shots, [b"1\n", b"0\n"]):
            child.stdin.write(shot)
            assert select.select([child.stdout], [], [], HANG)[0]
            assert child.stdout.readline() == answer
    assert child.returncode == 0
