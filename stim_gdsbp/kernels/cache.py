"""Keeps compiled kernels on disk, and never serves one whose sources have changed.

numba compares only the file of the entry point, though the compiled code holds all that it calls. So the name under
which a kernel is cached carries a digest of its module, and of every module of ours that this imports. It also
carries one of the CPU, since machines of two kinds may share the folder.
"""

import ast
import contextlib
import functools
import gc
import hashlib
import multiprocessing
import pathlib
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numba

from stim_gdsbp._locking import locked
from stim_gdsbp.kernels.numba_private import guard_cache, target_of

_PACKAGE = pathlib.Path(__file__).parent.parent
NO_CACHE = "stim-gdsbp cannot save its compiled kernels"
_SECONDS_TO_WAIT = 300  # for another process's compile


def _file_of(module: str) -> pathlib.Path | None:
    top, *rest = module.split(".")
    place = _PACKAGE.joinpath(*rest)
    options = [place.with_suffix(".py")] * bool(rest) + [place / "__init__.py"]
    return next(filter(pathlib.Path.is_file, options), None) if top == _PACKAGE.name else None


def _imported_files(path: pathlib.Path, source: bytes) -> Iterator[pathlib.Path | None]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (_file_of(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = path.relative_to(_PACKAGE.parent).parts[: -node.level] if node.level else ()
            module = ".".join(filter(None, [*above, node.module]))
            yield from (_file_of(f"{module}.{alias.name}") or _file_of(module) for alias in node.names)


@functools.cache
def _read(path: pathlib.Path) -> tuple[bytes, set[pathlib.Path]]:
    source = path.read_bytes()
    return hashlib.sha256(source).digest(), set(filter(None, _imported_files(path, source)))


def source_digest(module: str) -> str:
    """It is constant in a zipped or frozen program, which has no files. There numba compares the whole archive."""
    digests: dict[pathlib.Path, bytes] = {}
    waiting = set(filter(None, [_file_of(module)]))
    while waiting:
        path = waiting.pop()
        digests[path], imported = _read(path)
        waiting |= imported - digests.keys()
    return hashlib.sha256(b"".join(digests[path] for path in sorted(digests))).hexdigest()[:16]


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """A compile makes millions of objects that live until it ends, which the garbage collector would scan in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _turn_to_compile(kernel: Any) -> Iterator[None]:
    """Of processes that need a kernel at once, one compiles it and the others wait to load it."""
    function, folder = kernel.py_func, kernel.stats.cache_path
    _announce(folder is not None)
    if folder is None:
        with _without_collecting():
            yield
        return
    module = function.__module__.rpartition(".")[2]  # numba's files are named by this and the qualified name
    with (
        locked(pathlib.Path(folder, f"{module}.{function.__qualname__}.lock"), _SECONDS_TO_WAIT),
        _without_collecting(),
    ):
        for_any_cpu = function.__qualname__.rpartition(".")[0]
        _remove_other_versions(pathlib.Path(folder), f"{module}.{function.__name__}", f"{module}.{for_any_cpu}.")
        yield


def _remove_other_versions(folder: pathlib.Path, name: str, current: str) -> None:
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{name}[.-]*"):
            if not path.name.startswith(current) and path.suffix in (".nbi", ".nbc"):
                path.unlink()


@functools.cache  # so that it is said once
def _announce(is_kept: bool) -> None:
    if sys.stderr is not None and sys.stderr.isatty() and _speaks_for_all():
        later = " Later runs reuse the result." if is_kept else ""
        print(f"stim-gdsbp: compiling the decoder, which can take half a minute.{later}", file=sys.stderr, flush=True)


def _speaks_for_all() -> bool:
    """sinter's workers share a terminal, and may start on different kernels. The one that marks their run speaks."""
    if (parent := multiprocessing.parent_process()) is None:
        return True
    try:
        pathlib.Path(tempfile.gettempdir(), f"stim-gdsbp-compiling-{parent.pid}").touch(exist_ok=False)
    except OSError:
        return False
    return True


@functools.cache  # numba resets Python's own record of what has been shown
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"{NO_CACHE}, so each process compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to, on a disk with room.",
        stacklevel=1,
    )


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    kernel: Any = numba.njit(**options)(function)
    target = hashlib.sha256(f"{numba.__version__} {target_of(kernel)}".encode()).hexdigest()[:8]
    function.__qualname__ += f".v{source_digest(function.__module__)}.{target}"
    if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        return kernel  # numba's cache does not record whether bounds were checked
    with contextlib.suppress(RuntimeError):  # no folder can be written to
        kernel.enable_caching()
    guard_cache(kernel, functools.partial(_turn_to_compile, kernel), _warn_of_no_cache)
    return kernel
