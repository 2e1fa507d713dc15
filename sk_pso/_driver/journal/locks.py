"""Opening a file with a lock that the operating system lifts when the process ends."""

import contextlib
import errno
import io
import os
import sys
import threading
import weakref
from pathlib import Path

_HELD_ELSEWHERE = errno.EACCES, errno.EAGAIN, errno.EDEADLK
_WINDOWS_LOCKED_BYTE = 2**31 - 2  # far out, because Windows also keeps readers from a locked byte


class FileInUseError(ValueError):
    """Another run holds the file."""


class Lock:
    """One run's hold on a file, which is created if need be.

    An `Optimizer` has no end that we could see, and a new one may carry on from an abandoned one.
    So a hold that `is_shared` lets other runs of this process open the file too.
    """

    def __init__(self, path: Path, *, is_shared: bool) -> None:
        self.is_shared = is_shared
        self.write_error: OSError | None = None
        try:
            file = io.FileIO(path, "a+")
        except OSError as error:
            if not path.exists():
                raise
            file, self.write_error = io.FileIO(path), error  # a finished run only reads
        self._open, self._status = _OpenFile(file), os.fstat(file.fileno())
        with _guard:
            others = [lock for lock in _locks if os.path.samestat(lock._status, self._status)]
            if not (all(lock.is_shared for lock in others) if others else _try_lock(file)):
                file.close()
                raise FileInUseError(
                    f"The checkpoint {str(path)!r} is in use by another run. It is left "
                    "untouched; wait for that run to end, or pass another path."
                )
            if others:
                self._open = others[0]._open
            _locks.add(self)

    @property
    def file(self) -> io.FileIO:
        return self._open.file

    def is_on(self, status: os.stat_result) -> bool:
        return os.path.samestat(status, self._status)

    def release(self) -> None:
        with _guard:
            _locks.discard(self)
            if not any(lock._open is self._open for lock in _locks):
                self.file.close()


class _OpenFile:
    """Closes the file once the last lock on it is garbage."""

    def __init__(self, file: io.FileIO) -> None:
        self.file = file
        weakref.finalize(self, file.close)


_locks: weakref.WeakSet[Lock] = weakref.WeakSet()
_guard = threading.Lock()


def _try_lock(file: io.FileIO) -> bool:
    """Return False if another process holds the lock. Some network file systems have none."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_WINDOWS_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _HELD_ELSEWHERE
    return True


def _forget_locks() -> None:
    """A forked worker would keep its parent's locks after the parent was killed."""
    global _guard
    _guard = threading.Lock()
    for lock in list(_locks):
        with contextlib.suppress(OSError):
            lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_locks)
