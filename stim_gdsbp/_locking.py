"""Lets processes take turns, by a lock that the operating system drops when its holder dies."""

import contextlib
import errno
import os
import pathlib
import sys
import time
from collections.abc import Iterator

if sys.platform == "win32":
    import msvcrt

    def _lock(handle: int) -> None:
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(handle: int) -> None:
        fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock's, a forked child does not keep it alive


_POLL_SECONDS = 0.05


@contextlib.contextmanager
def locked(path: pathlib.Path, patience: float) -> Iterator[None]:
    """Keeps other processes out, but not other threads. The file exists only while it is held.

    The body runs without the lock if the file system has none, or after `patience` seconds, since the holder may
    have been suspended.
    """
    deadline, handle = time.monotonic() + patience, None
    with contextlib.suppress(OSError):
        while (handle := _try_to_hold(path)) is None and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        if handle is not None:
            _release(path, handle)


def _try_to_hold(path: pathlib.Path) -> int | None:
    """None if another process has the lock."""
    handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _lock(handle)
        if os.path.samestat(os.fstat(handle), path.stat()):  # or the last holder has just removed this file
            return handle
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EAGAIN, errno.ENOENT, errno.ESTALE):
            _release(path, handle)
            raise
    os.close(handle)
    return None


def _release(path: pathlib.Path, handle: int) -> None:
    """Windows removes only a file that nobody has open. Elsewhere it must go while it is still held."""
    if sys.platform == "win32":
        os.close(handle)
    with contextlib.suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(handle)
