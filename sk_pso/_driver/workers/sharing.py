"""Sending a task to each worker once, whatever kind of executor the workers belong to.

An executor pickles its function anew for every point, and does not say which worker will get it.
So its function is a small `Call`, and the task itself waits in a temporary file. A worker loads the
task when it first meets such a call, and keeps it for as long as the file exists. If the executor
never pickles the call, as with threads, the task is not copied at all.
"""

import contextlib
import dataclasses
import enum
import functools
import os
import pickle
import secrets
import tempfile
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

from .pickles import Survey
from .snapshot import LoadedTask, Snapshot

# A snapshot of fewer bytes than this travels with every call, and so needs no shared file system.
_SMALL = 100_000
# A worker that cannot see the temporary file forgets the task after this many idle seconds.
_LONGEST_IDLE = 60
_loaded: dict[tuple[str, Any], LoadedTask] = {}  # on a worker, by the task's file and the thread
_loading = threading.Lock()


class Missing(enum.Enum):
    """The reply of a worker that could not load the task, and so has not evaluated its point."""

    FILE = "The temporary file is on another machine, or the disk was full."
    SCRIPT = "The worker does not know the functions of the user's script by their names."


def file_prefix() -> str:
    """Return how the paths of this process's temporary files begin."""
    folder = os.environ.get("JOBLIB_TEMP_FOLDER") or tempfile.gettempdir()
    return os.path.join(os.path.abspath(folder), f"sk_pso-{os.getpid()}-")


class SharedTask:
    """A `task` for workers, as it is when they first need it.

    `thread_limits` is passed on to `Snapshot`, and `copies_script` to `Survey`.
    """

    def __init__(self, task: Any, thread_limits: Any, copies_script: bool) -> None:
        self.task, self._thread_limits, self.survey = task, thread_limits, Survey(copies_script)
        self.path, self._lock = file_prefix() + secrets.token_hex(8), threading.Lock()
        self.close = weakref.finalize(self, _remove, self.path, os.getpid())
        self.snapshot: Snapshot | None = None
        self.attached = b""  # the pickled snapshot, if it is small enough to travel with each call

    def prepare(self, unless_like: Snapshot | None = None) -> bool:
        """Take the snapshot and write its file, if that is still due. Return whether it was done.

        It is not done if the workers would see the same as in the earlier snapshot `unless_like`.
        """
        import joblib

        with self._lock:
            if self.snapshot:
                return False
            snapshot = Snapshot(self.task, self.survey, self._thread_limits)
            if unless_like and snapshot.signature == unless_like.signature:
                return False
            self.attached = pickle.dumps(snapshot, 5) if self.survey.size < _SMALL else b""
            only_ours = functools.partial(os.open, mode=0o600)
            with contextlib.suppress(OSError), open(self.path, "xb", opener=only_ours) as file:
                joblib.dump(None if self.attached else snapshot, file)
            if not self.close.alive:  # the run has ended meanwhile
                _remove(self.path, os.getpid())
            self.snapshot = snapshot
            return True

    @functools.cached_property
    def pickled(self) -> bytes:
        """The snapshot, for workers that cannot read its file."""
        return pickle.dumps(self.snapshot, 5)


def _remove(path: str, owner: int) -> None:
    with contextlib.suppress(OSError):
        if os.getpid() == owner:  # a forked child must leave its parent's file alone
            os.remove(path)


@dataclasses.dataclass(eq=False)
class Call:
    """The function that an executor gets. It runs the task on a point, and any `extra` arguments.

    `number` counts the calls of the run, or is None if the same function serves several points.
    A call that `carries_task` is for a worker that cannot read the task's file.
    """

    shared: SharedTask
    number: int | None
    extra: tuple[Any, ...]
    carries_task: bool = False

    def __call__(self, argument: Any, pickled: Any = None) -> Any:
        return self.shared.task(argument, *self.extra)

    def __reduce__(self) -> Any:
        shared = self.shared
        try:
            shared.prepare()
        except Exception:  # the executor may have a pickler that can do more than ours
            return functools.partial, (_run_directly, shared.task, self.extra)
        pickled = shared.pickled if self.carries_task else b""
        return RemoteCall, (shared.path, shared.attached, pickled, self.number, self.extra)

    def __dask_tokenize__(self) -> str:
        """Keep Dask from reusing earlier values, even where the user's map function calls it."""
        return secrets.token_hex()


def _run_directly(task: Callable[..., Any], extra: tuple[Any, ...], argument: Any) -> Any:
    return task(argument, *extra)


@dataclasses.dataclass(eq=False)
class RemoteCall:
    """What a `Call` becomes on a worker."""

    path: str
    attached: bytes
    pickled: bytes
    number: int | None
    extra: tuple[Any, ...]

    def __call__(self, argument: Any, pickled: bytes | None = None) -> Any:
        if isinstance(task := self.load(pickled), Missing):
            return task
        return task(self.number or secrets.randbits(64), argument, *self.extra)

    def load(self, pickled: bytes | None = None) -> LoadedTask | Missing:
        import joblib

        # A task may use parts of itself as scratch space, so each thread gets its own copy unless
        # the task is large.
        key = self.path, threading.get_ident() if self.attached else None
        with _loading:
            if task := _loaded.get(key):
                return task
            try:
                if pickled := pickled or self.pickled or self.attached:
                    snapshot = pickle.loads(pickled)
                else:  # Windows could not remove a file that is mapped into memory
                    snapshot = joblib.load(self.path, "c" if os.name == "posix" else None)
            except Exception:  # a file that was cut short fails in many ways
                return Missing.FILE
            if snapshot.is_for_ours:
                unload()
            try:
                _loaded[key] = task = LoadedTask(snapshot)
            except AttributeError:
                if snapshot.copies_script:
                    raise
                return Missing.SCRIPT
        if not snapshot.is_for_ours:
            watched = key, os.path.exists(self.path)
            threading.Thread(target=_forget_later, args=watched, daemon=True).start()
        return task


def unload() -> None:
    """Free the task on one of our own workers."""
    while _loaded:
        _loaded.popitem()[1].close()


def _forget_later(key: tuple[str, Any], sees_file: bool) -> None:
    """Free a task on somebody else's worker, to which we cannot address a message."""
    path, task = key[0], _loaded[key]
    while os.path.exists(path) if sees_file else time.monotonic() < task.idle_since + _LONGEST_IDLE:
        time.sleep(0.2)
    del _loaded[key]
