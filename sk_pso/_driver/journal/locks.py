"""Opening a file with a lock that the operating system lifts when the process ends."""

import errno
import io
import sys
from pathlib import Path

_HELD_ELSEWHERE = errno.EACCES, errno.EAGAIN, errno.EDEADLK
# Windows also keeps readers away from a locked byte, so we lock one far beyond the file's data.
_WINDOWS_LOCKED_BYTE = 2**31 - 2


class FileInUseError(ValueError):
    """Another run holds the file."""

    def __str__(self) -> str:
        remedy = "It is left untouched; wait for that run to end, or pass another path."
        return f"The checkpoint {str(self.args[0])!r} is in use by another run. {remedy}"


class LockedFile(io.FileIO):
    """The file at `path`, opened for reading and appending. It is created if need be."""

    write_error: OSError | None = None  # why it could be opened only for reading

    def __init__(self, path: Path) -> None:
        try:
            super().__init__(path, "a+")
        except OSError as error:
            if not path.exists():
                raise
            super().__init__(path)  # a finished run only needs to read
            self.write_error = error
        try:
            self._lock()
        except OSError as error:
            # Any other error means a network file system that has no locks.
            if error.errno in _HELD_ELSEWHERE:
                self.close()
                raise FileInUseError(path) from None

    def _lock(self) -> None:
        if sys.platform == "win32":
            import msvcrt

            self.seek(_WINDOWS_LOCKED_BYTE)
            msvcrt.locking(self.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(self, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def __del__(self) -> None:
        """Close it without a warning, since users may abandon an `Optimizer` at any time."""
        self.close()
