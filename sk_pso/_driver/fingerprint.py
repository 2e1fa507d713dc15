"""A digest of the user's functions, to notice that a checkpoint may be another problem's."""

import contextlib
import functools
import hashlib
import itertools
import numbers
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_DEPTH, _MOST_PIECES = 6, 100_000


def fingerprint(*things: Any) -> str:
    """Digest code and the plain data it refers to. A mismatch is a suspicion, not a proof."""
    digest = hashlib.sha256()
    for piece in itertools.islice(_pieces(things, _DEPTH, passed=True), _MOST_PIECES):
        digest.update(piece)
    return digest.hexdigest()[:16]


def _pieces(thing: Any, depth: int, *, passed: bool) -> Iterator[bytes]:
    yield type(thing).__qualname__.encode()
    if isinstance(thing, numbers.Number | str | bytes):
        yield repr(thing).encode()
    elif hasattr(type(thing), "__array__"):
        with contextlib.suppress(TypeError, RuntimeError):  # arrays on a GPU refuse
            array = np.asarray(thing)
            yield b"" if array.dtype.hasobject else array.tobytes()
    elif isinstance(thing, types.CodeType):
        yield thing.co_code + repr(thing.co_names).encode()
        yield from _pieces(thing.co_consts, depth, passed=False)
    elif depth:
        for part in _parts(thing, passed):
            yield from _pieces(part, depth - 1, passed=passed and not callable(thing))


def _parts(thing: Any, passed: bool) -> list[Any]:
    # A list that a function merely refers to is usually a log of its calls.
    if isinstance(thing, tuple) or (passed and isinstance(thing, list)):
        return list(thing)
    if isinstance(thing, dict):
        return list(thing.values())
    if isinstance(thing, functools.partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.FunctionType):
        used = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        return [thing.__code__, thing.__defaults__, *used, *(thing.__closure__ or ())]
    if isinstance(thing, types.CellType):
        with contextlib.suppress(ValueError):  # not assigned yet
            return [thing.cell_contents]
    if isinstance(thing, type | types.ModuleType):
        return []
    own_code = [type(thing).__call__] if callable(thing) else []
    return [*own_code, *getattr(thing, "__dict__", {}).values()]
