"""Every argument and flag of `collect`, against sinter's own. Errors of probability 1 make the counts exact."""

import inspect
import io
import multiprocessing
import os
import re
import sys
from collections import Counter

import numpy as np
import pytest
import sinter
import stim
from helpers import run

import stim_gdsbp as gds
from stim_gdsbp.distributed.cluster import connect

CERTAIN = """
X_ERROR(1) 1
M 0 1
DETECTOR(0, 0, 0, 0) rec[-2]
DETECTOR(1, 0, 0, {flag}) rec[-1]
OBSERVABLE_INCLUDE(0) rec[-{first}]
OBSERVABLE_INCLUDE(1) rec[-1]
"""
FILES = {
    "a=1.stim": CERTAIN.format(flag=1, first=1),
    "a=2.stim": CERTAIN.format(flag=0, first=2),
    # Pickling a circuit rounds this probability.
    "a=3.stim": f"Z_ERROR({0.01 / 3!r}) 0\nX_ERROR({1e-15 / 3!r}) 0" + CERTAIN.format(flag=0, first=1),
}
CPU = max(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0


@pytest.fixture(scope="module")
def address():
    with connect(None, 1) as client:
        yield client.scheduler.address


@pytest.fixture(autouse=True)
def circuits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


def counts(stats):
    return {row.strong_id: row.with_edits(seconds=0) for row in stats}


def test_every_argument_of_sinters_is_taken_with_its_default():
    ours = inspect.signature(gds.collect).parameters
    for name, theirs in inspect.signature(sinter.collect).parameters.items():
        assert theirs.default in (theirs.empty, ours[name].default), name


def test_arguments_give_sinters_ids_and_counts(address, tmp_path, capfd):
    circuit = stim.Circuit(FILES["a=3.stim"])
    tasks = [
        sinter.Task(circuit_path=tmp_path / "a=3.stim"),
        sinter.Task(circuit=circuit, json_metadata={"a": (1, 2)}),
        sinter.Task(circuit=circuit, detector_error_model=circuit.detector_error_model(), json_metadata=1),
        sinter.Task(circuit=circuit, decoder="vacuous", postselection_mask=np.uint8([2])),
        sinter.Task(circuit=circuit, postselected_observables_mask=np.uint8([1])),
        sinter.Task(circuit=circuit, json_metadata=2, collection_options=sinter.CollectionOptions(max_shots=7)),
    ]
    (tmp_path / "old.csv").write_text(f"{sinter.CSV_HEADER}\n5,1,0,1,other,abc,null,\n")
    options = {
        "decoders": "mine",
        "custom_decoders": {"mine": sinter.BUILT_IN_DECODERS["vacuous"]},
        "existing_data_filepaths": [tmp_path / "old.csv"],
        "max_shots": 30,
        "max_errors": 1e3,
        "start_batch_size": 2,
        "max_batch_size": 4,
        "max_batch_seconds": 1,
        "count_detection_events": True,
        "count_observable_error_combos": True,
        "hint_num_tasks": 6,
        "num_workers": 1,
    }
    expected, seen = sinter.collect(tasks=iter(tasks), allowed_cpu_affinity_ids=[CPU], **options), []
    own = {"address": address, "save_resume_filepath": "new/stats.csv", "print_progress": True}
    found = gds.collect(tasks=iter(tasks), progress_callback=lambda p: seen.extend(p.new_stats), **own, **options)
    assert counts(found) == counts(expected)
    assert len(found) == 7
    assert (seen[0].shots, max(batch.shots for batch in seen)) == (2, 4)
    assert sum(row.shots for row in sinter.read_stats_from_csv_files("new/stats.csv")) == 5 * 30 + 7
    assert "0 of 6 tasks left; 157 shots" in capfd.readouterr().err


FLAG_SETS = [
    "--postselect_detectors_with_non_zero_4th_coord --count_detection_events --max_errors 99 --quiet",
    "--postselected_detectors_predicate index==1==metadata['a']==coords[0] --metadata_func auto "
    "--postselected_observables_predicate index==1==metadata['a']-1 --count_observable_error_combos",
    "--metadata_func [path,circuit.num_qubits] --custom_decoders_module_function stim_gdsbp:sinter_samplers "
    "--save_resume_filepath {}.csv --also_print_results_to_stdout --existing_data_filepaths old.csv "
    "--start_batch_size 2 --max_batch_size 3 --max_batch_seconds 1 --custom_error_count_key none --max_errors 1",
]


@pytest.mark.parametrize("flags", FLAG_SETS)
def test_flags_give_sinters_ids_and_counts(cli, address, flags):
    common = f"collect --circuits {' '.join(FILES)} --decoders vacuous --processes 1"
    if "old.csv" in flags:
        cli(f"{common} --max_shots 4 --address {address} {flags.split(' --custom')[0]} --save_resume_filepath old.csv")
    status, ours, error = cli(f"{common} --max_shots 10 {flags.format('ours')} --address {address}")
    theirs = run(
        "sinter", *f"{common} --max_shots 10 {flags.format('theirs')} --allowed_cpu_affinity_ids {CPU}".split()
    )
    assert (status, bool(error)) == (0, "--quiet" not in flags), error
    found, expected = (counts(sinter.read_stats_from_csv_files(io.StringIO(out))) for out in (ours, theirs.stdout))
    assert found == expected
    assert [row.shots for row in found.values()] == [6 if "old.csv" in flags else 10] * 3
    assert any(row.discards for row in found.values()) == ("postselect" in flags)
    if "old.csv" in flags:
        assert counts(sinter.read_stats_from_csv_files("ours.csv")) == expected


def test_those_are_all_of_sinters_flags():
    listed = set(re.findall(r"(?m)^  (--\w+)", run("sinter", "collect", "--help").stdout))
    common = {"--circuits", "--decoders", "--processes", "--max_shots", "--allowed_cpu_affinity_ids"}
    assert listed == common | set(re.findall(r"--\w+", " ".join(FLAG_SETS)))


def test_observable_0_alone_can_be_postselected(cli, address):
    """sinter 1.16 ignores this one predicate."""
    flags = "--circuits a=1.stim --decoders vacuous --max_shots 5 --postselected_observables_predicate index==0"
    (stats,) = sinter.read_stats_from_csv_files(io.StringIO(cli(f"collect {flags} --address {address}")[1]))
    assert (stats.discards, stats.errors) == (5, 0)


def test_a_custom_count_can_stop_a_task(address):
    task = sinter.Task(circuit=stim.Circuit(FILES["a=1.stim"]), decoder="vacuous", postselection_mask=np.uint8([2]))
    options = {"count_detection_events": True, "custom_error_count_key": "detection_events", "max_batch_size": 1}
    (stats,) = gds.collect(tasks=[task], address=address, max_shots=1000, max_errors=5, **options)
    assert (stats.errors, 5 <= stats.shots <= 6) == (0, True)


@pytest.mark.parametrize(("limit", "largest"), [(None, 1024), (100, 100), (65536, 65536)])
def test_max_batch_size_is_the_most_that_a_sampler_is_asked_for(address, limit, largest):
    class Sizes(sinter.Sampler, sinter.CompiledSampler):
        def compiled_sampler_for_task(self, task):
            return self

        def sample(self, suggested_shots):
            return sinter.AnonTaskStats(shots=suggested_shots, custom_counts=Counter([str(suggested_shots)]))

    options = {"custom_decoders": {"sizes": Sizes()}, "max_shots": 10 * largest, "max_batch_size": limit}
    (stats,) = gds.collect(tasks=[sinter.Task(circuit=stim.Circuit(), decoder="sizes")], address=address, **options)
    assert max(map(int, stats.custom_counts)) == largest


def test_a_sampler_on_a_local_worker_can_start_a_process(address):
    class Parent(sinter.Sampler, sinter.CompiledSampler):
        def compiled_sampler_for_task(self, task):
            return self

        def sample(self, suggested_shots):
            with multiprocessing.Pool(1) as pool:
                return sinter.AnonTaskStats(shots=1, errors=pool.apply(abs, [-1]))

    tasks = [sinter.Task(circuit=stim.Circuit(), decoder="parent")]
    assert gds.collect(tasks=tasks, custom_decoders={"parent": Parent()}, address=address, max_shots=1)[0].errors == 1


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="this system cannot pin")
def test_local_workers_are_pinned_on_request():
    class Where(sinter.Sampler, sinter.CompiledSampler):
        def compiled_sampler_for_task(self, task):
            return self

        def sample(self, suggested_shots):
            return sinter.AnonTaskStats(shots=1, custom_counts=Counter(map(str, os.sched_getaffinity(0))))

    options = {"custom_decoders": {"where": Where()}, "max_shots": 1, "num_workers": 1}
    tasks = [sinter.Task(circuit=stim.Circuit(), decoder="where")]
    (stats,) = gds.collect(tasks=tasks, allowed_cpu_affinity_ids=[10**6, CPU], **options)
    assert stats.custom_counts == {str(CPU): 1}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--postselected_detectors_predicate coords[9]", "a=1.stim: --postselected_detectors_predicate failed: Index"),
        ("--postselect_detectors_with_non_zero_4th_coord --circuits bare.stim", "detector 0 has no 4th coordinate"),
        ("--metadata_func circuit", "must be JSON"),
        ("--metadata_func (", "not valid Python"),
        ("--decoders lifetime-gds-bp --count_detection_events", "is a sampler"),
        ("--allowed_cpu_affinity_ids 0", "taskset"),
    ],
)
def test_a_bad_flag_gets_one_line(cli, address, tmp_path, flags, message):
    (tmp_path / "bare.stim").write_text("M 0\nDETECTOR rec[-1]\n")
    status, _, error = cli(f"collect --circuits a=1.stim --decoders vacuous --max_shots 1 --address {address} {flags}")
    assert (status, error.count("\n"), message in error) == (1, 1, True), error


@pytest.mark.parametrize("replacement", [None, lambda: None, lambda arguments: object()])
def test_a_sinter_that_has_changed_gets_the_version_to_install(cli, monkeypatch, replacement):
    if replacement is None:
        monkeypatch.setitem(sys.modules, "sinter._command._main_collect", None)
    else:
        monkeypatch.setattr("sinter._command._main_collect.parse_args", replacement)
    assert 'pip install "sinter==1.16.*"' in cli("collect --circuits a=1.stim --decoders vacuous --max_shots 1")[2]
