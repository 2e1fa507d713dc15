"""A hash of data and settings that is the same in every process.

It tells whether a checkpoint belongs to this search. Python's own hashes and pickles may differ
between processes, so objects are taken apart and hashed by their contents.
"""

import hashlib
import numbers
import sys
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np
from scipy import sparse

from .private import BOOKKEEPING

_LIBRARIES = sys.stdlib_module_names | {"numpy", "optuna", "pandas", "scipy", "sklearn"}
# Attributes that have no bearing on a score.
_INCIDENTAL = {"n_jobs", "verbose", *BOOKKEEPING}
_CHUNK = 2**20  # elements of an array that are copied at once


class Digest:
    """The hash of `thing`, as `text`.

    Functions and classes are hashed by their name alone. So `is_complete` is False if `thing` holds
    any of the user's own code, or an object that cannot be taken apart. Equal digests then do not
    prove that two things are equal.
    """

    def __init__(self, thing: Any) -> None:
        self.is_complete = True
        self._enclosing: set[int] = set()
        self.text = self._hash(thing).hex()[:24]

    def _hash(self, thing: Any) -> bytes:
        if thing is None or isinstance(thing, str | bytes | range | numbers.Number | np.bool_):
            plain = thing.item() if isinstance(thing, np.generic) else thing
            return hashlib.sha256(ascii(plain).encode()).digest()
        if id(thing) in self._enclosing:
            return b"cycle"
        self._enclosing.add(id(thing))
        digest = hashlib.sha256()
        for piece in self._pieces(thing):
            digest.update(piece)
        self._enclosing.remove(id(thing))
        return digest.digest()

    def _pieces(self, thing: Any) -> Iterator[bytes]:
        if type(thing) in (np.ndarray, np.memmap) and thing.dtype.kind not in "OT":
            yield f"{thing.dtype} {thing.shape}".encode()
            for start in range(0, thing.size, _CHUNK):
                yield thing.flat[start : start + _CHUNK].tobytes()
        elif isinstance(thing, Set):
            yield from sorted(map(self._hash, thing))
        elif isinstance(thing, Mapping):
            yield from sorted(map(self._hash, thing.items()))
        elif isinstance(thing, list | tuple):
            yield from map(self._hash, thing)
        else:
            yield self._hash(self._parts(thing))

    def _parts(self, thing: Any) -> Any:
        if hasattr(thing, "__qualname__"):  # a class, a function or a method
            module = getattr(thing, "__module__", None) or "builtins"
            is_closure = "<" in thing.__qualname__
            self.is_complete &= module.partition(".")[0] in _LIBRARIES and not is_closure
            return module.partition(".")[0], thing.__qualname__, getattr(thing, "__self__", None)
        if sparse.issparse(thing):
            entries = thing.tocoo()
            return thing.shape, entries.row, entries.col, entries.data
        if isinstance(thing, np.ma.MaskedArray):
            return np.asarray(thing), np.ma.getmaskarray(thing)
        if isinstance(thing, np.ndarray):
            return thing.tolist()
        if hasattr(thing, "iloc") and thing.ndim == 2:
            return list(thing.items())
        try:
            if hasattr(thing, "__array__"):
                labels = [getattr(thing, name, None) for name in ("columns", "index")]
                return np.asarray(thing), str(getattr(thing, "dtype", "")), labels
            return type(thing), _pickled_parts(thing)
        except Exception:  # a parameter may be any object, so any error is possible here
            self.is_complete = False
            return type(thing)


class Outline(Digest):
    """A coarser digest, of the data and the plain parameters alone.

    Other objects count only by their class, so a change in their internal state does not alter it.
    """

    def _parts(self, thing: Any) -> Any:
        if hasattr(thing, "get_params") and not isinstance(thing, type):
            own = thing.get_params(deep=False)
            return type(thing), {name: own[name] for name in own.keys() - _INCIDENTAL - {"memory"}}
        is_data = sparse.issparse(thing) or hasattr(thing, "__array__")
        return super()._parts(thing) if is_data or hasattr(thing, "__qualname__") else type(thing)


def _pickled_parts(thing: Any) -> Any:
    """Return the contents that pickling `thing` would store, without incidental attributes."""
    reduced = thing.__reduce_ex__(4)
    if isinstance(reduced, str):
        return reduced
    _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    if isinstance(state, dict):
        state = {name: value for name, value in state.items() if name not in _INCIDENTAL}
    return arguments, state, list(items or ()), list(pairs or ())
