"""Keeping BLAS to one thread: on matrices this small, more make it several times slower."""

import contextlib
import functools
import sys
import threading
import traceback
from types import FrameType
from typing import Any

# Threads that start in these modules never run the user's code.
_HOUSEKEEPING = "IPython", "ipykernel", "joblib.externals.loky", "multiprocessing.queues", "tqdm"


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Limit BLAS, unless there is another thread that might.

    The limit is global, so that thread would take ours for the usual value and restore it later.
    """
    frames = sys._current_frames()
    del frames[threading.get_ident()]
    is_alone = all(_first_module(frame).startswith(_HOUSEKEEPING) for frame in frames.values())
    return _controller().limit(limits=1) if is_alone else contextlib.nullcontext()


def _first_module(innermost: FrameType) -> str:
    names = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(innermost)]
    return next((name for name in reversed(names) if name != "threading"), "")
