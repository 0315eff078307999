"""Real schedulers and workers, each a process on loopback."""

import os
import socket
import subprocess
import sys
import time
from collections import Counter

import dask
import distributed
import numpy as np
import psutil
import pytest
import sinter
from helpers import HANG, ROOT, run, toric

import stim_gdsbp as gds
from stim_gdsbp.distributed.ledger import open_ledger, record

CIRCUIT = ROOT / "circuits" / "code=toric,d=4,r=3,p=0.02.stim"
TASK = sinter.Task(circuit=toric(4, 0.01))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition):
    deadline = time.monotonic() + HANG
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Cluster:
    def __init__(self, folder, **environment):
        self.folder, self.processes, port = folder, [], free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        flags = f"--host 127.0.0.1 --port {port} --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file up"
        self.scheduler = self.start("dask", "scheduler", *flags.split(), **environment)
        wait_for((folder / "up").exists)

    def start(self, module, *arguments, **environment):
        command = [sys.executable, "-m", module, *map(str, arguments)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env={**os.environ, **environment}, **quiet))
        return self.processes[-1]

    def add_worker(self, **environment):
        flags = "--host 127.0.0.1 --no-nanny --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0"
        return self.start("dask", "worker", self.address, *flags.split(), **environment)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    cluster.stop()


def test_a_run_survives_faults_and_moves_between_tools(cluster, tmp_path):
    path = tmp_path / "stats.csv"
    common = (
        "--circuits",
        CIRCUIT,
        "--metadata_func",
        "auto",
        "--decoders",
        "pymatching",
        "--save_resume_filepath",
        path,
    )
    ours = "collect", *common, "--address", cluster.address, "--max_batch_size", 50

    def wait_for_more():
        lines = path.read_text().count("\n")
        wait_for(lambda: path.read_text().count("\n") > lines + 10)

    run("sinter", "collect", *common, "--max_shots", 77, "--processes", 1)
    first = cluster.add_worker()
    driver = cluster.start("stim_gdsbp", *ours, "--max_shots", 10**9)
    wait_for_more()
    first.kill()
    cluster.add_worker()
    wait_for_more()
    driver.kill()
    driver.wait()
    recorded = path.read_text()
    (before,) = sinter.read_stats_from_csv_files(path)
    path.write_text(recorded + recorded.splitlines()[-1][:60])
    assert "half-written" in run("stim-gdsbp", *ours, "--max_shots", before.shots + 1234).stderr
    assert path.read_text().startswith(recorded)
    assert [stats.shots for stats in sinter.read_stats_from_csv_files(path)] == [before.shots + 1234]
    run("sinter", "collect", *common, "--max_shots", before.shots + 1300, "--processes", 1)
    (after,) = sinter.read_stats_from_csv_files(path)
    assert after.shots == before.shots + 1300
    assert 0.03 < after.errors / after.shots < 0.13


def test_batches_count_once_although_a_worker_dies(cluster, tmp_path):
    log = tmp_path / "compiles"

    class Marked(sinter.Sampler, sinter.CompiledSampler):
        def compiled_sampler_for_task(self, task):
            with open(log, "a") as file:
                print(os.getpid(), file=file)
            return self

        def sample(self, suggested_shots):
            time.sleep(0.02)
            mark = Counter([os.urandom(8).hex()])
            return sinter.AnonTaskStats(shots=suggested_shots, seconds=0.001, custom_counts=mark)

    workers, batches = [cluster.add_worker()], []

    def interfere(progress):
        batches.extend(progress.new_stats)
        if len(batches) == 10:
            workers[0].kill()
            workers.append(cluster.add_worker())

    (stats,) = gds.collect(
        tasks=[sinter.Task(circuit=toric(4, 0.01))],
        decoders=["marked"],
        custom_decoders={"marked": Marked()},
        address=cluster.address,
        max_shots=301,
        max_batch_size=10,
        progress_callback=interfere,
    )
    assert stats.shots == 301
    assert list(stats.custom_counts.values()) == [1] * len(batches)
    assert log.read_text().split() == [str(worker.pid) for worker in workers]


def test_losing_a_machine_neither_ends_nor_stalls_the_run(tmp_path):
    """This scheduler gives a batch up at its first lost worker, which a usual one does after a few in a row."""
    patience = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": f"{HANG}s"}  # for which Dask tries a dead worker
    cluster, arrivals = Cluster(tmp_path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0", **patience), []

    class Slow(sinter.Sampler, sinter.CompiledSampler):
        def compiled_sampler_for_task(self, task):
            return self

        def sample(self, suggested_shots):
            time.sleep(0.02)
            return sinter.AnonTaskStats(shots=suggested_shots, custom_counts=Counter([str(os.getpid())]))

    def interfere(progress):
        arrivals.append(time.monotonic())
        seen.update(progress.new_stats[0].custom_counts)
        if len(seen) == len(workers) and not lost:
            lost.extend(workers[1:])
            time.sleep(0.1)  # so that they die with finished batches as well as unfinished ones
            for worker in lost:
                worker.kill()

    try:
        workers, lost, seen = [cluster.add_worker(**patience) for _ in range(3)], [], set()
        with distributed.Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(3)
            options = {"decoders": ["slow"], "custom_decoders": {"slow": Slow()}, "max_batch_size": 1, "max_shots": 200}
            (stats,) = gds.collect(tasks=[TASK], address=client, progress_callback=interfere, **options)
    finally:
        cluster.stop()
    assert (stats.shots, len(arrivals), len(lost)) == (200, 200, 2)
    assert max(np.diff(arrivals)) < HANG


def test_a_task_that_kills_its_workers_ends_the_run():
    class Fatal(sinter.Sampler):
        def compiled_sampler_for_task(self, task):
            os._exit(1)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        pytest.raises(ChildProcessError, match="memory"),
    ):
        gds.collect(tasks=[TASK], decoders=["fatal"], custom_decoders={"fatal": Fatal()}, max_shots=9, num_workers=1)


def test_a_local_cluster_stays_on_loopback_and_keeps_the_stopping_rules():
    hosts = set()

    def look(progress):
        for process in [] if hosts else [psutil.Process(), *psutil.Process().children(recursive=True)]:
            hosts.update(link.laddr.ip for link in process.net_connections() if link.status == "LISTEN")

    own_limit = sinter.CollectionOptions(max_shots=99)
    tasks = [
        sinter.Task(circuit=toric(4, 0.05), decoder="gds-ensemble-fast"),
        sinter.Task(circuit=toric(4, 0.05), decoder="lifetime-gds-bp"),
        sinter.Task(circuit=toric(4, 0.05), postselection_mask=np.uint8([255] + [0] * 7), collection_options=own_limit),
    ]
    options = {"custom_decoders": gds.sinter_samplers(), "num_workers": 2, "max_shots": 10**8, "max_errors": 100}
    stats = {
        row.decoder: row for row in gds.collect(tasks=tasks, decoders=["vacuous"], progress_callback=look, **options)
    }
    assert hosts == {"127.0.0.1"}
    assert 100 <= stats["gds-ensemble-fast"].errors < 2000
    assert stats["lifetime-gds-bp"].custom_counts["trials"] >= 100
    assert (stats["vacuous"].shots, stats["vacuous"].discards > 0) == (99, True)


def test_a_worker_without_the_package_and_a_lost_scheduler(cluster, tmp_path):
    options = {"tasks": [sinter.Task(circuit=toric(4, 0.01))], "decoders": ["vacuous"], "max_shots": 10**12}
    (tmp_path / "blocked").mkdir()
    (tmp_path / "blocked" / "stim_gdsbp.py").write_text("raise ModuleNotFoundError('No module named stim_gdsbp')")
    bare = cluster.add_worker(PYTHONPATH=str(tmp_path / "blocked"))
    with pytest.raises(ImportError, match="worker at .* cannot import stim-gdsbp"):
        gds.collect(address=cluster.address, **options)
    bare.kill()
    cluster.add_worker()
    with pytest.raises(ConnectionError, match="scheduler is gone"):
        gds.collect(address=cluster.address, progress_callback=lambda _: cluster.scheduler.kill(), **options)


def test_a_missing_scheduler_or_extra(cli, monkeypatch):
    command = f"collect --circuits {CIRCUIT} --decoders gds-bp --max_shots 1 --address tcp://127.0.0.1:{free_port()}"
    assert "No Dask scheduler answered" in cli(command)[2]
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[dask]" in cli(command)[2]


@pytest.mark.parametrize("counts", [{}, {"a": 12}])
def test_a_file_cut_anywhere_resumes_with_its_whole_rows(tmp_path, counts):
    counts = Counter(counts)
    row = sinter.TaskStats(
        strong_id="f", decoder="d", json_metadata={"p": 1}, shots=10, custom_counts=counts
    ).to_csv_line()
    text, path = f"{sinter.CSV_HEADER}\n{row}\n", tmp_path / "stats.csv"
    for content in [*(text + row[:cut] for cut in range(len(row) + 1)), sinter.CSV_HEADER[:20], "\ufeff" + text]:
        path.write_text(content, encoding="utf-8")
        ledger, recorded = open_ledger(path)
        ledger.close()
        assert recorded == sinter.read_stats_from_csv_files(path)
        assert sum(stats.shots for stats in recorded) == 10 * content.count(row)


SAVED = {
    "CR": lambda text: text.replace("\n", "\r"),
    "CR and a cut row": lambda text: text.replace("\n", "\r") + "   12,",
    "CRLF without the last": lambda text: text.replace("\n", "\r\n").rstrip(),
    "an empty row": lambda text: text.replace(" ", "") + ",,,,,,,\n",
    "spaces": lambda text: text + "   \n",
    "a comment": lambda text: text + "# first run\n",
    "an unended comment": lambda text: text + "# first run",
    "a comment and a cut row": lambda text: text + "# first run\n   12,",
    "two headers": lambda text: sinter.CSV_HEADER + "\n" + text,
    "decimals": lambda text: text.replace(" 10,", " 10.0,"),
    "a padded id": lambda text: text.replace(",f,", ", f,"),
    "semicolons": lambda text: text.replace(",", ";"),
    "no column of counts": lambda text: text.replace(",custom_counts", "").replace(",\n", "\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_sinter_reads_what_was_resumed_however_it_had_been_saved(tmp_path, form):
    row, path = sinter.TaskStats(strong_id="f", decoder="d", json_metadata={"p": 1}, shots=10), tmp_path / "stats.csv"
    saved = SAVED[form](f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n").encode()
    path.write_bytes(saved)
    ledger, recorded = open_ledger(path)
    with ledger:
        record(ledger, more := row.with_edits(custom_counts=Counter(a=1)))
    assert (recorded, sinter.read_stats_from_csv_files(path)) == ([row], [row + more])
    assert any(file.read_bytes().startswith(saved.removesuffix(b"   12,")) for file in tmp_path.iterdir())


@pytest.mark.parametrize("strong_id", [b"", b"f\xe9"])
def test_a_row_that_has_lost_its_id_is_refused(tmp_path, strong_id):
    (tmp_path / "stats.csv").write_bytes(sinter.CSV_HEADER.encode() + b"\n9,1,0,1,d,%s,null,\n" % strong_id)
    with pytest.raises(ValueError, match="line 2: strong_id"):
        open_ledger(tmp_path / "stats.csv")


def test_a_file_that_is_no_csv_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my notes\nwith no final newline")
    with pytest.raises(ValueError, match="no header"):
        open_ledger(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "my notes\nwith no final newline"
