"""Pickling an object, while noting what the pickle leaves out or must not simply copy."""

import contextlib
import dis
import enum
import io
import pickle
import random
import zlib
from collections import Counter
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from . import generators

# An array of at least this many bytes stays outside the pickle, so that the workers of a machine
# can share its memory.
_LARGE_ARRAY = 2**20
# Objects of these types never change, so it does no harm if two copies take the place of one.
_FIXED = str, bytes, tuple, frozenset, CodeType, BuiltinFunctionType, np.dtype, PurePath, enum.Enum


class Pickle(NamedTuple):
    """A pickled object. Its large arrays are in `buffers`, and `checksums` covers all of it."""

    data: bytes
    buffers: list[Any]
    checksums: list[int]

    def load(self) -> Any:
        return pickle.loads(self.data, buffers=self.buffers)


class Survey:
    """Pickles objects, and collects what it meets in them.

    With `copies_script`, the functions and classes of the user's script are pickled whole, together
    with the variables that they use. Otherwise they go by name, like those of any other module.
    """

    def __init__(self, copies_script: bool) -> None:
        self.copies_script, self.size = copies_script, 0  # `size` counts the bytes of all pickles
        # The modules, classes and functions of which the pickles hold only the names, by their ids.
        self.named: dict[int, Any] = {}
        self.generators: list[Any] = []
        self.cloned: list[Any] = []  # the generators among the parameters of an estimator
        # The names and strings in the code that was met, each with an instruction that uses it.
        self.words: set[tuple[str, str]] = set()
        # The ids of the changeable objects in the latest pickle, and in how many pickles each was.
        self.latest, self.holders = set[int](), Counter[int]()
        self._alive: list[Any] = []  # these are kept so that no id is used a second time

    def dump(self, thing: Any) -> Pickle:
        file, buffers = io.BytesIO(), list[Any]()

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if is_large := buffer.raw().nbytes >= _LARGE_ARRAY:
                buffers.append(np.frombuffer(buffer.raw(), np.uint8))
            return not is_large

        pickler = _Pickler(file, 5, buffer_callback=stays_inside)
        pickler.survey = self
        pickler.dump(thing)
        held = [part for _, part in pickler.memo.copy().values() if not isinstance(part, _FIXED)]
        self._alive.append(held)
        self.latest = {id(_memory_of(part)) for part in held if id(part) not in self.named}
        # An open file counts twice, since the operating system holds it too.
        self.holders.update([*self.latest, *(id(p) for p in held if isinstance(p, io.IOBase))])
        parts = [data := file.getvalue(), *buffers]
        self.size += sum(map(len, parts))
        return Pickle(data, buffers, [zlib.crc32(part) for part in parts])


class _Pickler(cloudpickle.Pickler):
    survey: Survey

    def reducer_override(self, thing: Any) -> Any:
        survey, reduced = self.survey, NotImplemented
        if isinstance(thing, FunctionType | type):
            if survey.copies_script or thing.__module__ != "__main__" or "<" in thing.__qualname__:
                reduced = super().reducer_override(thing)
            if reduced is NotImplemented or thing.__module__ == "builtins":
                survey.named[id(thing)] = thing
        elif isinstance(thing, ModuleType) or hasattr(type(thing), "cache_info"):
            survey.named[id(thing)] = thing
        elif isinstance(thing, CodeType):
            steps = dis.get_instructions(thing)
            survey.words |= {(s.opname, s.argval) for s in steps if isinstance(s.argval, str)}
        elif isinstance(thing, generators.KINDS) and not isinstance(thing, random.SystemRandom):
            # A distribution of SciPy refers to the global generator, and must go on doing so.
            if thing in generators.GLOBAL:
                return generators.global_generator, (generators.GLOBAL.index(thing),)
            survey.generators.append(thing)
        elif isinstance(thing, np.memmap) and thing.filename and thing.mode != "c":
            return _reduce_memmap(thing)
        elif hasattr(type(thing), "__sklearn_clone__"):
            with contextlib.suppress(Exception):  # only a well-made estimator can be cloned
                (inner := Survey(True)).dump(thing.get_params(deep=False))
                survey.cloned += inner.generators
        return reduced


def _memory_of(thing: Any) -> Any:
    """Return the array of which `thing` is a view, or else `thing` itself."""
    while isinstance(thing, np.ndarray) and isinstance(thing.base, np.ndarray):
        thing = thing.base
    return thing


def _reduce_memmap(view: np.memmap) -> Any:
    """Pickle a view of a file as its place in that file, which may be too large to copy."""
    whole = _memory_of(view)
    offset = whole.offset + view.ctypes.data - whole.ctypes.data
    mode = "r" if whole.mode == "r" else "r+"
    return _open_memmap, (whole.filename, mode, view.shape, view.dtype, offset, view.strides)


def _open_memmap(path: str, mode: Any, shape: Any, dtype: Any, *place: Any) -> np.ndarray:
    return np.ndarray(shape, dtype, np.memmap(path, mode=mode), *place)
