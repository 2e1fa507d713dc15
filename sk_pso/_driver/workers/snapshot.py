"""A task with all that it can see in the user's process, and its copy on a worker."""

import contextlib
import math
import os
import socket
import sys
import threading
import time
import warnings
import zlib
from typing import Any, NamedTuple

import numpy as np

from . import generators
from .module_state import Path, adopt, differing, look_up, read_state
from .pickles import Pickle, Survey


class Report(NamedTuple):
    """What a worker sends back for one call."""

    reply: Any
    differences: list[str]  # what the task sees differently than in the user's process
    drawn: set[bytes]  # the generators from which the call drew, by their states in the snapshot
    copies_script: bool

    def __reduce__(self) -> Any:
        """Pickle the reply as the task was pickled, so that its classes come back as themselves.

        An executor's own pickler would not know the copy of a class that ours has sent.
        """
        return _load_report, (Survey(self.copies_script).dump(tuple(self)),)


def _load_report(pickled: Pickle) -> Report:
    return Report(*pickled.load())


class Snapshot:
    """The pickle of a `task`, made with `survey`, and the variables and settings of this process.

    Our own workers get `thread_limits`, and take over all the settings. For other workers that
    argument is None. `signature` changes whenever something changes that the task can see.
    """

    def __init__(self, task: Any, survey: Survey, thread_limits: dict[str, str] | None) -> None:
        # The lists of generators fill up while the task is pickled, and are pickled after it.
        self.task = survey.dump((task, survey.generators, survey.cloned))
        (self.state, self.shared), self.copies_script = read_state(survey), survey.copies_script
        self.host, self.pid, self.folder = socket.gethostname(), os.getpid(), os.getcwd()
        self.global_states = list(map(generators.state_of, generators.GLOBAL))
        words = {word for _, word in survey.words if word.isidentifier()}
        self.may_copy_generators = "deepcopy" in words
        self.is_for_ours, self.environment = thread_limits is not None, dict[str, Any]()
        if thread_limits is None:
            # Other people's workers have an environment of their own, so only the variables that
            # the code mentions are compared. Their values may be secret, and are not sent.
            self.environment = {word: _checksum_of_variable(word) for word in words}
        else:
            self.environment = {**os.environ, **thread_limits}
            self.path, self.errors = sys.path.copy(), np.geterr()
            # A category goes by its name, or else every worker would import its library.
            filters: Any = warnings.filters
            self.filters = [(*f[:2], f[2].__module__, f[2].__name__, *f[3:]) for f in filters]
        pickles = [getattr(part, "checksums", part) for part in (self.task, *self.state.values())]
        self.signature = pickles, self.folder, self.environment


class LoadedTask(contextlib.ExitStack):
    """A worker's copy of a task. Closing it gives the worker's modules their own values back.

    Only our own workers are changed to match the snapshot. Another worker may serve other programs
    too, or may have been given variables of its own on purpose, so it only reports what differs.
    """

    idle_since = math.inf

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__()
        self._copies_script, self._differences = snapshot.copies_script, list[str]()
        if snapshot.is_for_ours:  # these come first, since loading the task imports its modules
            os.environ.clear()
            os.environ.update(snapshot.environment)
            os.chdir(snapshot.folder)
            sys.path[:] = snapshot.path
        self._task, held, cloned = snapshot.task.load()
        survey = self._take_over(snapshot) if snapshot.is_for_ours else self._compare(snapshot)
        self._generators = {g: generators.state_of(g) for g in held + survey.generators}
        # A task that only draws from copies of a generator, as scikit-learn's `clone` makes them,
        # means every call to draw alike. Such a generator is left alone until a call has moved it.
        self._left_alone = set(cloned + survey.cloned)
        self._left_alone.update(self._generators if snapshot.may_copy_generators else ())
        # Threads share the global generators, so one thread must not seed them for the others.
        if snapshot.pid != os.getpid() and threading.current_thread() is threading.main_thread():
            self._generators.update(zip(generators.GLOBAL, snapshot.global_states))

    def _take_over(self, snapshot: Snapshot) -> Survey:
        """Give this process the snapshot's variables, and return a survey of them."""
        state, survey = snapshot.state, Survey(self._copies_script)
        if paths := differing(state, survey):
            adopt(state, paths, snapshot.shared, self)
            self._note(differing(state, survey := Survey(self._copies_script)))
        for function in survey.named.values():  # what a run caches must not serve the next
            if hasattr(type(function), "cache_info") and not function.cache_info().currsize:
                self.callback(function.cache_clear)
        np.seterr(**snapshot.errors)
        warnings.resetwarnings()
        for action, message, module, name, *place in snapshot.filters:
            if category := getattr(sys.modules.get(module), name, None):
                warnings.filters.append((action, message, category, *place))  # type: ignore
        return survey

    def _compare(self, snapshot: Snapshot) -> Survey:
        """Note how this process differs from the snapshot, and return a survey of its variables."""
        survey, is_near = Survey(self._copies_script), snapshot.host == socket.gethostname()
        # A worker that is a thread of the user's process shares its modules already.
        if not (is_near and snapshot.pid == os.getpid()):
            self._note(differing(snapshot.state, survey))
        names = [n for n, c in snapshot.environment.items() if _checksum_of_variable(n) != c]
        self._differences += [f"the environment variable {name}" for name in names]
        if is_near and os.getcwd() != snapshot.folder:
            self._differences.append("the working directory")
        return survey

    def _note(self, paths: list[Path]) -> None:
        """Note the variables that differ. A generator may, since its draws are to be its own."""
        paths = [path for path in paths if not isinstance(look_up(path), generators.KINDS)]
        self._differences += [f"the variable {'.'.join(map(str, path))}" for path in paths]

    def __call__(self, number: int, *arguments: Any) -> Report:
        """Run the task, with random draws that follow from the `number` of the call."""
        for generator, state in self._generators.items():
            if generator not in self._left_alone:
                generators.reseed(generator, state, number)
        before, self.idle_since = {g: generators.state_of(g) for g in self._generators}, math.inf
        try:
            reply = self._task(*arguments)
        finally:
            self.idle_since = time.monotonic()
            for stream in filter(None, [sys.stdout, sys.stderr]):
                stream.flush()
        moved = {g for g, state in before.items() if generators.state_of(g) != state}
        kinds = sorted({type(generator).__name__ for generator in moved & self._left_alone})
        repeats = [f"a {kind} generator, whose first draws every worker repeats" for kind in kinds]
        self._left_alone -= moved
        drawn = {self._generators[generator] for generator in moved}
        return Report(reply, self._differences + repeats, drawn, self._copies_script)


def _checksum_of_variable(name: str) -> int:
    return zlib.crc32(ascii(os.getenv(name)).encode())
