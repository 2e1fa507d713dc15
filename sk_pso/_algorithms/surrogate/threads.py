"""Keeping BLAS to one thread: on matrices this small, more make it several times slower."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()  # the limit is global, so overlapping uses would restore the wrong one


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _lock, _controller().limit(limits=1):
        yield
