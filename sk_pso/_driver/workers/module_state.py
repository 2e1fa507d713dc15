"""The variables of modules that a task can read, which its pickle leaves out.

A function or class of a module is pickled by its name. A worker therefore sees that module as it is
on import, without anything that the user has assigned or changed since. So the variables that the
task's code mentions are pickled separately, for the worker to compare with its own.

A variable is identified by its *path*: the name of a module, and then the attributes or keys that
lead to the variable, such as ``("model", "Config", "target")``.
"""

import contextlib
import functools
import importlib
import inspect
import os
import site
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .pickles import Pickle, Survey

Path = tuple[Any, ...]
# For each variable, its pickle. If it cannot be pickled, the name of its type stands in.
State = dict[Path, Pickle | str]

_MISSING = object()
_INSTALLED = *site.getsitepackages(), site.getusersitepackages()
_IGNORED = sys.stdlib_module_names | {"sk_pso"}


def is_users(module: Any) -> bool:
    """Whether `module` is the user's own code, and not an installed library."""
    attributes = getattr(module, "__dict__", {})
    name, place = attributes.get("__name__", ""), attributes.get("__file__")
    place = place or next(iter(attributes.get("__path__", ())), None)
    is_library = not place or place.startswith(_INSTALLED) or name.partition(".")[0] in _IGNORED
    return name == "__main__" or not is_library


def read_state(survey: Survey) -> State:
    """Return the variables that can be reached from what `survey` has pickled so far."""
    state, opened = State(), set[int]()
    # Pickling a variable may bring further code to light, which mentions further variables.
    while paths := sorted(set(_mentioned(survey)) - state.keys(), key=str):
        for path in paths:
            value = _look_up(path)
            try:
                state[path] = survey.dump(value)
            except Exception:  # any object may be a variable, and pickling fails in many ways
                state[path] = type(value).__name__
                # It may be only one member, such as a lock, that does not pickle.
                is_own = is_users(sys.modules.get(type(value).__module__))
                members = value if isinstance(value, dict) else getattr(value, "__dict__", {})
                if (is_own or members is value) and id(value) not in opened:
                    opened.add(id(value))
                    paths += [(*path, key) for key in members if isinstance(key, str | int)]
    return state


def adopt_state(state: State, survey: Survey, undo: contextlib.ExitStack | None) -> list[Path]:
    """On a worker, make the variables equal to `state` until `undo` is closed.

    Without `undo` they are only compared. Return the variables that still differ. `survey` meets
    the value of each variable, and so collects their generators.
    """
    kinds = {path: kind for path, kind in state.items() if isinstance(kind, str)}
    differing = [path for path, kind in kinds.items() if kind != type(_look_up(path)).__name__]
    # A module is taken over whole or not at all. Otherwise a flag might claim that a connection is
    # open, although the connection itself could not be sent.
    left_alone = {path[0] for path in differing}
    for path, sent in sorted(state.items(), key=lambda item: len(item[0])):
        if isinstance(sent, str) or _is_same(sent, own := _look_up(path), survey, not undo):
            continue
        with contextlib.suppress(Exception):  # loading a pickle can raise anything
            if undo and path[0] not in left_alone and not _is_made_up(own, path[0]):
                _assign(path, value := sent.load())
                undo.callback(_assign, path, own)
                survey.dump(value)
                continue
        differing.append(path)
    return differing


def _mentioned(survey: Survey) -> Iterator[Path]:
    """Yield the paths of the variables that the code in `survey` may read."""
    words = {word for _, word in survey.words}
    global_names = {word for use, word in survey.words if use == "LOAD_GLOBAL"}
    imported = {word for use, word in survey.words if use.startswith("IMPORT")}
    # An import within a function may be relative, and then names only the last part of a module.
    relative = [m for n, m in sys.modules.copy().items() if n.rpartition(".")[2] in imported]
    modules = [*filter(is_users, relative), *map(sys.modules.get, imported)]
    for thing in [*survey.named.values(), *modules]:
        is_module = isinstance(thing, ModuleType)
        name = getattr(thing, "__name__" if is_module else "__module__", None) or ""
        is_copied = name == "__main__" and survey.copies_script
        if not (module := sys.modules.get(name)) or is_copied or name.partition(".")[0] in _IGNORED:
            continue
        variables = vars(module).copy()
        if not is_users(module):
            # Of a library, only what looks like a setting may be copied to another process.
            yield from ((name, k) for k, v in variables.items() if k[0] != "_" and _is_plain(v))
            continue
        mentioned = variables.keys() & (words if is_module else global_names)
        yield from ((name, key) for key in mentioned if not key.startswith("__"))
        if _look_up(path := (name, *getattr(thing, "__qualname__", "").split("."))) is thing:
            yield from ((*path, *member) for member in _members(thing))


def _members(definition: Any) -> Iterator[Path]:
    """Yield the paths, from a function or a class, to the parts that decide what it does."""
    for name, value in vars(definition).copy().items():
        if not name.startswith("__") or isinstance(value, FunctionType):
            yield (name,)
    if isinstance(definition, FunctionType):
        yield from [("__code__",), ("__defaults__",), ("__kwdefaults__",)]
        cells = range(len(definition.__closure__ or ()))
        yield from (("__closure__", index, "cell_contents") for index in cells)
    elif isinstance(definition, type):
        yield ("__bases__",)


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, dict):
        return all(map(_is_plain, value.values() if type(value) is dict else value))
    return issubclass(type(value), int | float | str | np.number | np.ndarray | os.PathLike | None)


def _is_made_up(own: Any, module: str) -> bool:
    """Whether `own` is a text that the import has computed, since it is not in the source.

    It may name a scratch folder, which the workers must not be made to share.
    """
    is_text = isinstance(own, str | os.PathLike)
    return is_text and str(own) not in inspect.getsource(sys.modules[module])


def _is_same(sent: Pickle, own: Any, survey: Survey, trusts_equality: bool) -> bool:
    """Whether the worker's `own` value can stand for the one that was `sent`."""
    with contextlib.suppress(Exception):
        if (kept := survey.dump(own)).checksums == sent.checksums:
            return True
        # Equal values may pickle differently in two processes, so compare two copies made here.
        value, dump = sent.load(), Survey(survey.copies_script).dump
        is_alike = dump(value).checksums == dump(kept.load()).checksums
        return is_alike or (trusts_equality and bool(value == own))
    return False


def _look_up(path: Path) -> Any:
    """Return the value of a variable in this process."""
    try:
        return functools.reduce(_member, path[1:], importlib.import_module(path[0]))
    except (ImportError, AttributeError, LookupError, ValueError):
        return _MISSING


def _member(owner: Any, key: Any) -> Any:
    if isinstance(owner, type) and key in vars(owner):
        return vars(owner)[key]  # getattr would unwrap a static method or a class method
    if isinstance(owner, ModuleType) and owner.__name__ == "__mp_main__":
        # In a spawned process, the functions of the script have their own copy of its variables.
        scopes = (getattr(value, "__globals__", {}) for value in vars(owner).values())
        owner = next((s for s in scopes if s.get("__name__") == owner.__name__), owner)
    return owner[key] if isinstance(owner, dict | tuple) else getattr(owner, key)


def _assign(path: Path, value: Any) -> None:
    owner, key = _look_up(path[:-1]), path[-1]
    if value is _MISSING:
        owner.pop(key) if isinstance(owner, dict) else delattr(owner, key)
    else:
        owner.update({key: value}) if isinstance(owner, dict) else setattr(owner, key, value)
