"""Files whose errors name them. Python's do so only on opening, and a disk fills up later."""

import io
import os
from typing import IO, Any


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = self.name
            raise

    def close(self) -> None:
        try:
            super().close()
        except OSError as error:  # a network file system may report a full quota only now
            error.filename = self.name
            raise


def open_to_write(path: str | os.PathLike[str], mode: str) -> IO[bytes]:
    """`mode` is as for `open`, without the b."""
    file = _NamedFile(os.fspath(path), mode)
    return io.BufferedRandom(file) if "+" in mode else io.BufferedWriter(file)
