"""stim-gdsbp estimate"""

import csv
import json
import os
import pathlib
import signal
import subprocess
import sys
import time

import pytest
import sinter
import stim
from helpers import HANG, run, surface

import stim_gdsbp as gds
from stim_gdsbp.cli.files.estimates import COLUMNS, add_estimates, read_estimates
from stim_gdsbp.operations.text import exact_text

# Matching that logs its decodes, and hangs part of the way while a file named "hang" exists.
CUSTOM = """
import os, time, sinter

class Logged(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        self.inner, self.count = sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=dem), 0
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        if self.count > 2000 and os.path.exists("hang"):
            os.rename("hang", "hung")
            time.sleep(1e6)
        self.count += len(bit_packed_detection_event_data)
        with open("decodes", "a") as log:
            print(len(bit_packed_detection_event_data), file=log)
        return self.inner.decode_shots_bit_packed(bit_packed_detection_event_data=bit_packed_detection_event_data)

class Dies(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        os._exit(7)

class Waits(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        open("waiting", "w").close()
        while os.path.exists("waiting"):
            time.sleep(0.05)
        return sinter.BUILT_IN_DECODERS["vacuous"].compile_decoder_for_dem(dem=dem)

def decoders():
    return {"=$logged$": Logged(), "dies": Dies(), "waits": Waits()}
"""


def rows():
    with open("out.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_the_table_and_the_plot_and_a_rerun_after_a_spreadsheet(cli):
    surface(3, 0.001).to_file("d=3,p=0.001.stim")
    surface(5, 0.0001).detector_error_model(decompose_errors=True).to_file("d=5,p=0.0001.dem")
    stats = sinter.TaskStats("id", "$x$", {"d": 3, "p": 0.01}, shots=1000, errors=50)
    pathlib.Path("sampled.csv").write_text(f"{sinter.CSV_HEADER}\n{stats.to_csv_line()}\n")
    command = (
        "estimate --circuits d=3,p=0.001.stim d=5,p=0.0001.dem --decoders pymatching --max_shots 2000 --out out.csv"
    )
    status, out, _ = cli(f"{command} --processes 2 --plot plot.svg --sampled sampled.csv")
    assert status == 0
    figure, bound = sorted(rows(), key=lambda row: row["circuit"])
    expected = gds.estimate_error_rate(surface(3, 0.001), "pymatching", max_shots=2000, seed=0)
    assert float(figure["rate"]) == pytest.approx(expected.rate, rel=1e-5)
    assert tuple(json.loads(figure["lightest_failure"])) == expected.lightest_failure
    assert (bound["rate"], json.loads(bound["json_metadata"])) == ("", {"d": 5, "p": 0.0001})
    assert "at most" in out
    assert all(text in pathlib.Path("plot.svg").read_text() for text in ("pymatching d=5, estimated", "d=3, sampled"))
    assert not os.path.exists("out.csv.progress")

    saved = [{**row, "mine": "kept", "high": row["high"].replace(".", ",")} for row in rows()]
    with open("out.csv", "w", newline="", encoding="utf-16") as file:
        writer = csv.DictWriter(file, saved[0], delimiter=";")
        writer.writeheader()
        writer.writerows(saved)
    assert sorted(cli(command)[1].splitlines()) == sorted(out.splitlines())
    assert cli("estimate --circuits d=3,p=0.001.stim --decoders vacuous --max_shots 100 --out out.csv")[0] == 0
    assert [row["mine"] for row in rows()] == ["kept", "kept", ""]


def test_ctrl_c_loses_no_decode_and_a_dead_worker_no_result(cli, tmp_path, monkeypatch):
    surface(5, 0.002).to_file("a.stim")
    pathlib.Path("custom.py").write_text(CUSTOM)
    pathlib.Path("hang").touch()
    command = "estimate --circuits a.stim --custom_decoders_module_function custom:decoders --max_shots 6000"
    command += " --out out.csv --decoders =$logged$"
    process = subprocess.Popen(
        [sys.executable, "-m", "stim_gdsbp", *command.split()],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell ignores it in background jobs
    )
    deadline = time.monotonic() + HANG
    while not os.path.exists("hung") and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate(timeout=HANG)[1] == b"stim-gdsbp estimate: interrupted\n"
    assert (process.returncode, rows()) == (130, [])

    monkeypatch.syspath_prepend(tmp_path)
    status, _, errors = cli(f"{command} dies")
    assert status == 1
    assert "a.stim with dies: its process ended with status 7" in errors
    (row,) = rows()
    expected = gds.estimate_error_rate(surface(5, 0.002), "pymatching", max_shots=6000, seed=0)
    assert float(row["high"]) == pytest.approx(expected.high, rel=1e-5)
    assert sum(map(int, pathlib.Path("decodes").read_text().split())) == expected.shots
    assert row["decoder"] == "'=$logged$"


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--decoders nonesuch", "known names"),
        ("--max_shots 5", "--max_shots"),
        ("--processes 0", "--processes"),
        ("--circuits missing.stim", "missing.stim"),
        ("--out a.stim", "not a file of estimates"),
        ("--out nowhere/out.csv", "nowhere/out.csv"),
        ("--plot plot.png", "--rate_key"),
        ("--plot plot.doc", ".svg"),
        ("--sampled a.stim", "--plot"),
        ("--metadata_func 1/0", "ZeroDivisionError"),
        ("--custom_decoders_module_function os", "module:function"),
    ],
)
def test_bad_flags_are_refused_before_any_work(cli, flags, reason):
    surface(3, 0.001).to_file("a.stim")
    before = pathlib.Path("a.stim").read_text()
    status, _, errors = cli(f"estimate --circuits a.stim --max_shots 100 --out out.csv {flags}")
    assert status == 1
    assert reason in errors
    assert (os.listdir(), pathlib.Path("a.stim").read_text()) == (["a.stim"], before)


COIN = "X_ERROR({}) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
QUICK = "estimate --circuits a.stim --max_shots 100 --out out.csv --decoders vacuous"


def test_probabilities_are_not_rounded(cli):
    for p in 0.25, 0.25000001, 0.49999991:  # the last would round to 0.5, which is refused
        pathlib.Path("a.stim").write_text(COIN.format(p))
        assert cli(QUICK)[0] == 0
    assert len(rows()) == 3
    circuit = stim.Circuit(f"""
        H[a(1)\\C] 0
        REPEAT[b(2)] 2 {{
            PAULI_CHANNEL_1[c(3)]({1 / 3}, 1e-300, 0) 0
            M({1 / 7}) 0
        }}
        DETECTOR({1e7 / 3}, -2) rec[-1]
        OBSERVABLE_INCLUDE(1234567) rec[-1]
    """)
    assert stim.Circuit(exact_text(circuit)) == circuit != stim.Circuit(str(circuit))


def test_two_runs_can_share_the_output(cli):
    pathlib.Path("a.stim").write_text(COIN.format(0.1))
    pathlib.Path("custom.py").write_text(CUSTOM)
    command = QUICK.replace("vacuous", "waits vacuous --processes 1 --custom_decoders_module_function custom:decoders")
    first = subprocess.Popen([sys.executable, "-m", "stim_gdsbp", *command.split()])
    try:
        while not os.path.exists("waiting") and first.poll() is None:
            time.sleep(0.05)
        assert cli(QUICK)[0] == 0
    finally:
        pathlib.Path("waiting").unlink(missing_ok=True)
    assert first.wait(100) == 0
    assert [row["decoder"] for row in rows()] == ["vacuous", "waits"]
    assert not list(pathlib.Path().glob("*out.csv?*"))


def row_of(number):
    return {**dict.fromkeys(COLUMNS, "0"), "circuit": "#1.stim", "task_id": f"{number:064x}"}


def test_no_row_is_lost_when_processes_add_them_at_once(tmp_path):
    code = """
import os
from stim_gdsbp.cli.files.estimates import COLUMNS, add_estimates
other = os.fork()
for k in range(100):
    add_estimates("out.csv", [{**dict.fromkeys(COLUMNS, "0"), "task_id": f"{2 * k + bool(other):064x}"}])
if other:
    os.wait()
"""
    run("python", "-c", code, cwd=tmp_path)
    assert len(read_estimates(str(tmp_path / "out.csv"))) == 200


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_titles_other_headers_and_a_torn_line_are_taken_and_the_users_text_is_kept(tmp_path, capfd, encoding):
    path, whole = tmp_path / "out.csv", ";".join(row_of(1).values())
    header = ";".join(name.replace("_", " ").title() for name in COLUMNS)
    text = f"sep=;\nRates, by circuit\n{header};My Note\n{whole};kept\n# a comment\n{whole[:-9]}"
    path.write_text(text + "\n", encoding)
    with pytest.raises(ValueError, match="line 6: the row does not fit"):
        read_estimates(str(path))
    path.write_text(text, encoding)
    add_estimates(str(path), [row_of(2)])
    assert read_estimates(str(path)) == [{**row_of(1), "My Note": "kept"}, {**row_of(2), "My Note": ""}]
    assert path.read_text().startswith("Rates, by circuit\n# a comment\ncircuit,")
    assert "half-written" in capfd.readouterr().err


@pytest.mark.parametrize(("room", "name"), [(50, "out.csv: "), (300, "out.csv.progress")])
def test_a_full_disk_names_the_file(cli, room, name):
    surface(3, 0.01).to_file("a.stim")
    code = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))\n"
    code += "import sys; from stim_gdsbp.cli.main import main; sys.exit(main())"
    done = run("python", "-B", "-c", code, *QUICK.replace("100", "5000").split(), check=False)
    assert (done.returncode, name in done.stderr, "File too large" in done.stderr) == (1, True, True), done.stderr
