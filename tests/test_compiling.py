"""The cache of compiled kernels, and numbas that differ. A copy of the package gets a few tiny kernels."""

import collections
import contextlib
import copy
import dataclasses
import errno
import os
import pty
import shutil
import subprocess
import sys
from unittest import mock

import numba
import numpy as np
import pytest
from helpers import ROOT, run

from stim_gdsbp import _locking
from stim_gdsbp.kernels.jit import inline, step
from stim_gdsbp.kernels.packed import Packed, Rows

SOURCES = {
    "first/constants.py": "STEP = 1\n",
    "first/part.py": """
from stim_gdsbp.kernels.jit import step
from . import constants

@step
def part(x):
    return x + constants.STEP
""",
    "first/entry.py": """
from stim_gdsbp.first.part import part
from stim_gdsbp.kernels.jit import kernel

@kernel
def entry(x):
    return part(x)
""",
    "second/entry.py": """
from stim_gdsbp.kernels.jit import kernel

@kernel
def entry(x):
    return -x
""",
}
USE = """
from stim_gdsbp.first.entry import entry as first
from stim_gdsbp.second.entry import entry as second
print(first(10), len(first.stats.cache_hits), second(10), len(second.stats.cache_hits))
"""
ENVIRONMENT = {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "stim_gdsbp"
    shutil.copytree(ROOT / "stim_gdsbp", folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name, source in SOURCES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(source)
    return folder


def test_an_edit_recompiles_what_depends_on_it_and_nothing_else(package):
    def use():
        done = run("python", "-c", USE, cwd=package.parent, **ENVIRONMENT)
        assert not done.stderr  # it is no terminal
        return done.stdout.split()

    assert use() == ["11", "0", "-10", "0"]
    constants = package / "first" / "constants.py"
    before = constants.stat()
    constants.write_text("STEP = 2\n")
    os.utime(constants, ns=(before.st_atime_ns, before.st_mtime_ns))  # an installer may keep the times
    assert use() == ["12", "0", "-10", "1"]
    assert len(list(package.glob("first/__pycache__/*.nbc"))) == 1


def test_a_terminal_hears_of_the_compile_once_even_from_many_workers(package):
    (package.parent / "workers.py").write_text(f"""
import multiprocessing
if __name__ == "__main__":
    workers = [multiprocessing.get_context("spawn").Process(target=exec, args=({USE!r}, {{}})) for _ in range(2)]
    [worker.start() for worker in workers]
    [worker.join() for worker in workers]
""")

    def heard(*arguments):
        screen, terminal = pty.openpty()
        options = {"cwd": package.parent, "env": {**os.environ, **ENVIRONMENT}, "stdout": subprocess.DEVNULL}
        subprocess.run([sys.executable, *arguments], stderr=terminal, check=True, **options)
        os.write(terminal, b".")
        text = os.read(screen, 4096).decode()
        os.close(screen), os.close(terminal)
        return text.count("compiling")

    assert heard("workers.py") == 1
    assert heard("-c", USE) == 0


def test_a_numba_without_its_option_for_reference_counts_still_compiles(package):
    code = "from numba.core.cpu import CPUTargetOptions as own; delattr(own.__mro__[1], '_nrt')"
    assert run("python", "-c", code + USE, cwd=package.parent, **ENVIRONMENT).stdout == "11 0 -10 0\n"


def test_a_numba_without_call_templates_names_the_version_to_install(monkeypatch):
    from numba.core.dispatcher import _DispatcherBase

    monkeypatch.delattr(_DispatcherBase, "get_call_template")
    with pytest.raises(ImportError, match=r'pip install "numba==\d'):
        step(lambda x: x)


def test_turning_numba_off_gets_one_line():
    circuit = ROOT / "circuits" / "code=toric,d=4,r=3,p=0.02.stim"
    done = run("python", "-m", "stim_gdsbp", "predict", "--circuit", circuit, check=False, NUMBA_DISABLE_JIT="1")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "NUMBA_DISABLE_JIT" in done.stderr


def test_a_kernel_reads_a_packed_tuple_as_python_does_and_so_does_a_copy():
    Inner, Outer = collections.namedtuple("Inner", "table flag"), collections.namedtuple("Outer", "count inner rate")
    packed = Packed(Outer(-3, Inner(np.arange(24, dtype=np.int16).reshape(2, 3, 4), True), 0.25))

    def read(own):
        own.inner.table[0, 0, 0] += 1
        return own.count, own.rate, own.inner.flag, own.inner.table[1, 2, 1], own.inner.table.shape

    compiled, copied = numba.njit(read), copy.deepcopy(packed)
    assert compiled(packed) == compiled(copied) == read(packed.contents)
    assert [own.contents.inner.table[0, 0, 0] for own in (packed, copied)] == [2, 1]
    with pytest.raises(ValueError, match="contiguous"):
        Packed(Inner(np.arange(4)[::2], False))


def test_a_kernel_assigns_to_a_packed_dataclass_and_indexes_its_rows():
    rows = Rows(np.array([0, 2, 2, 5], np.uint32), np.arange(5, dtype=np.uint32))
    packed = Packed(dataclasses.make_dataclass("State", ["rows", "total", "is_odd", "nothing"])(rows, 0.5, False, None))

    @numba.njit
    def add_row(own, row):
        for value in own.rows[row]:
            own.total, own.is_odd = own.total + value, not own.is_odd

    for row in 1, 2:
        add_row(packed, row)
    assert (packed.total, packed.is_odd, packed.nothing) == (9.5, True, None)
    assert (packed.contents.total, packed.current().total) == (0.5, 9.5)
    with pytest.raises(TypeError, match="holds float64"):
        packed.total = 1


def test_a_newer_numba_compiles_in_its_usual_way(package):
    code = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
    check = "from stim_gdsbp.kernels.numba_private import quicker_compilers; print(quicker_compilers())"
    assert run("python", "-c", code + USE + check, cwd=package.parent, **ENVIRONMENT).stdout == "11 0 -10 0\n({}, {})\n"


@pytest.mark.parametrize("decorator", [step, inline])
def test_calling_a_part_from_python_is_an_error_also_once_it_is_compiled(decorator):
    part = decorator(lambda x: x + 1)
    for _ in range(2):
        with pytest.raises(TypeError, match="part of a kernel"):
            part(1)
        assert numba.njit(lambda x: part(x))(1) == 2


def test_a_cache_that_cannot_be_saved_or_is_damaged_stops_nothing(package):
    def use(code=""):
        return run("python", "-c", code + USE, cwd=package.parent, **ENVIRONMENT)

    full = use("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))")
    assert (full.stdout, full.stderr.count("NUMBA_CACHE_DIR")) == ("11 0 -10 0\n", 1)
    (index,) = package.glob("first/__pycache__/*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert [use().stdout, use().stdout] == ["11 0 -10 0\n", "11 1 -10 1\n"]


def test_each_kind_of_cpu_has_its_own_files_and_leaves_the_others(package):
    for features in "", "+cx16":
        run(
            "python",
            "-c",
            USE,
            cwd=package.parent,
            NUMBA_CPU_FEATURES=features,
            NUMBA_CPU_NAME="generic",
            **ENVIRONMENT,
        )
    assert sorted(path.suffix for path in package.glob("first/__pycache__/*")) == [".nbc", ".nbc", ".nbi", ".nbi"]


# Says when it is about to call the kernel and when it compiles, and goes on compiling only once it has read a line.
PAUSING = """
import sys
from numba.core import event
from stim_gdsbp.first.entry import entry

class Pause(event.Listener):
    def on_start(self, happening):
        if happening.data["dispatcher"] is entry:
            print("compiling", flush=True)
            sys.stdin.readline()

    def on_end(self, happening):
        pass

event.register("numba:compile", Pause())
print("calling", flush=True)
print(entry(10))
"""


def test_workers_compile_once_and_one_that_is_killed_blocks_nobody(package):
    with contextlib.ExitStack() as stack:

        def start():
            options = {"cwd": package.parent, "env": {**os.environ, **ENVIRONMENT}, "text": True}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            worker = stack.enter_context(subprocess.Popen([sys.executable, "-c", PAUSING], **pipes, **options))
            stack.callback(worker.kill)
            assert worker.stdout.readline() == "calling\n"
            return worker

        doomed = start()
        assert doomed.stdout.readline() == "compiling\n"
        others = [start(), start()]
        for worker in others:
            worker.stdin.close()
        doomed.kill()
        assert [worker.wait(100) for worker in others] == [0, 0]
        assert sorted(worker.stdout.read() for worker in others) == ["11\n", "compiling\n11\n"]


@pytest.mark.parametrize(("code", "patience"), [(errno.ENOLCK, 1e9), (errno.ENOSYS, 1e9), (errno.EAGAIN, 0.1)])
def test_work_goes_on_without_locks_or_if_the_holder_hangs(code, patience, tmp_path, monkeypatch):
    monkeypatch.setattr(_locking, "_lock", mock.Mock(side_effect=OSError(code, os.strerror(code))))
    for path in tmp_path / "lock", tmp_path / "missing" / "lock":
        with _locking.locked(path, patience):
            assert path.exists() == (code == errno.EAGAIN and path.parent.exists())


READ_ONLY = """
import tempfile

def refuse(*arguments, **options):
    raise PermissionError  # as numba finds out whether it can write, which the superuser always could

tempfile.TemporaryFile = refuse
"""


@pytest.mark.parametrize("folder", ["", "image"])
def test_a_read_only_cache_is_used_without_a_warning(package, folder):
    def use(code="", **more):
        return run("python", "-c", code + USE, cwd=package.parent, **ENVIRONMENT | {"NUMBA_CACHE_DIR": folder} | more)

    assert use(READ_ONLY).stderr.count("NUMBA_CACHE_DIR") == 1
    assert use().stdout == "11 0 -10 0\n"
    os.utime(package / "first" / "entry.py", (0, 0))
    found = use(READ_ONLY)
    assert (found.stdout, found.stderr) == ("11 1 -10 1\n", "")
    if not folder:  # a job's own, empty cache does not hide the package's
        assert use(NUMBA_CACHE_DIR="job").stdout == "11 1 -10 1\n"
    (package / "first" / "constants.py").write_text("STEP = 2\n")
    assert use(READ_ONLY).stdout == "12 0 -10 1\n"


def test_the_compile_command_reaches_every_kernel():
    paths = [path for path in (ROOT / "stim_gdsbp").rglob("*.py") if "\n@kernel\n" in path.read_text()]
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    code = f"""
import importlib, numba
from stim_gdsbp.cli.main import main
assert main(["compile"]) == 0
for module in map(importlib.import_module, {modules}):
    for name, own in vars(module).items():
        if type(own) is numba.core.registry.CPUDispatcher and ".v" in own.py_func.__qualname__:
            assert own.signatures, name
"""
    assert len(modules) > 10
    assert "Every decoder is compiled" in run("python", "-c", code).stdout
