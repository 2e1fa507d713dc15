"""Keeping BLAS, the linear algebra library, to one thread while the model is at work.

The model's matrices are so small that more threads make it several times slower.
"""

import contextlib
import functools
import threading
import traceback
from types import FrameType
from typing import Any

from ..._core.private.stdlib import current_frames

# Threads that start in these modules never run the user's code, so they will not change the number
# of BLAS threads.
_HOUSEKEEPING = "IPython", "ipykernel", "joblib.externals.loky", "multiprocessing.queues", "tqdm"


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Return a context that limits BLAS to one thread, unless other Python threads are at work.

    The limit holds for the whole process. If another thread set a limit of its own meanwhile, it
    would remember ours as the usual value and restore that later, leaving BLAS limited for good.
    """
    frames = current_frames()
    del frames[threading.get_ident()]
    is_alone = all(_first_module(frame).startswith(_HOUSEKEEPING) for frame in frames.values())
    return _controller().limit(limits=1) if is_alone else contextlib.nullcontext()


def _first_module(innermost: FrameType) -> str:
    """Return the name of the module in which a thread began, given its current stack frame."""
    names = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(innermost)]
    return next((name for name in reversed(names) if name != "threading"), "")
