"""The private or undocumented names of the standard library that we use."""

import multiprocessing.util
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any


def current_frames() -> dict[int, FrameType]:
    """Return the innermost stack frame of each thread."""
    return sys._current_frames()


def pool_size(pool: Any) -> int | None:
    """Return the number of workers of a pool or an executor, for which there is no public name."""
    sizes = (getattr(pool, name, None) for name in ("_processes", "_max_workers"))
    return next((size for size in sizes if isinstance(size, int)), None)


def call_at_exit(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Call `function` when this process ends, or sooner through the returned function, but once.

    A child of `multiprocessing` waits for its own children when it ends, before `atexit` has a say.
    """
    return multiprocessing.util.Finalize(None, function, arguments, exitpriority=0)
