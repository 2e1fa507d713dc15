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
import logging
import os
import re
import site
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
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


def read_state(survey: Survey) -> tuple[State, set[Path]]:
    """Return the variables that can be reached from what `survey` has pickled so far.

    The second result lists those that hold an object which something else refers to as well.
    """
    state, seen, opened, held = State(), set[Path](), set[int](), dict[Path, set[int]]()
    # Pickling a variable may bring further code to light, which mentions further variables.
    while paths := sorted(set(_mentioned(survey)) - seen, key=str):
        for path in paths:
            seen.add(path)
            if isinstance(value := look_up(path), logging.Logger):
                continue
            if not _is_nameless(value, path[0]):
                try:
                    state[path], held[path] = survey.dump(value), survey.latest
                    continue
                except Exception:  # any object may be a variable, and pickling fails in many ways
                    state[path] = type(value).__name__
                    # It may be only one member, such as a lock, that does not pickle.
                    survey.named[id(type(value))] = type(value)
            if id(value) not in opened:
                opened.add(id(value))
                paths += [(*path, *member) for member in _members(value)]
    return state, {path for path in held if any(survey.holders[key] > 1 for key in held[path])}


def differing(state: State, survey: Survey) -> list[Path]:
    """On a worker, return the variables whose values are not those in `state`."""
    return [path for path, sent in state.items() if not _is_same(sent, look_up(path), survey)]


def adopt(state: State, paths: list[Path], shared: set[Path], undo: contextlib.ExitStack) -> None:
    """On a worker, give the variables in `paths` their values from `state` until `undo` is closed.

    The variables of a module belong together, so all are taken over or none. It is none if a copy
    might not act as the original does, or might stand for something that it cannot bring along.
    """
    # What cannot be pickled, such as a connection, may have a state that the other variables
    # describe. A lock has none.
    opaque = [p for p, sent in state.items() if type(sent) is str and "lock" not in sent.lower()]
    left_alone = {path[0] for path in opaque if len(path) == 2}
    left_alone |= {path[0] for path in paths if path in shared or _is_workers_own(path)}
    for path in paths:
        if path[0] not in left_alone and isinstance(sent := state[path], Pickle):
            with contextlib.suppress(Exception):  # loading a pickle can raise anything
                own = look_up(path)
                _assign(path, sent.load())
                undo.callback(_assign, path, own)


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
            plain = (key for key, value in variables.items() if _is_plain(value, key.isupper()))
            yield from ((name, key) for key in plain if not key.startswith("_"))
            continue
        mentioned = variables.keys() & (words if is_module else global_names)
        yield from ((name, key) for key in mentioned if not key.startswith("__"))
        if look_up(path := (name, *getattr(thing, "__qualname__", "").split("."))) is thing:
            yield from ((*path, *member) for member in _members(thing))


def _is_nameless(value: Any, module: str) -> bool:
    """Whether `value` is a function or class of `module` that cannot be found by its name."""
    if not (isinstance(value, FunctionType | type) and value.__module__ == module):
        return False
    return look_up((module, *value.__qualname__.split("."))) is not value


def _members(thing: Any) -> Iterator[Path]:
    """Yield the paths from a container, or from one of the user's objects, to its parts."""
    if isinstance(thing, dict | list | tuple):
        keys = thing if isinstance(thing, dict) else range(len(thing))
        yield from ((key,) for key in keys if isinstance(key, str | int))
    elif is_users(sys.modules.get(getattr(thing, "__module__", ""))):
        for name, value in getattr(thing, "__dict__", {}).copy().items():
            # Python keeps its own books in such names, as an enumeration or an abstract class does.
            if isinstance(value, FunctionType) or not re.fullmatch("__.*__|_.*_|_abc_impl", name):
                yield (name,)
    if isinstance(thing, FunctionType):
        yield from [("__code__",), ("__defaults__",), ("__kwdefaults__",)]
        cells = range(len(thing.__closure__ or ()))
        yield from (("__closure__", index, "cell_contents") for index in cells)
    elif isinstance(thing, type):
        yield ("__bases__",)


def _is_plain(value: Any, may_be_container: bool = True) -> bool:
    if may_be_container and type(value) in (list, tuple, dict):
        return all(map(_is_plain, value.values() if type(value) is dict else value))
    return issubclass(type(value), int | float | str | np.number | np.ndarray | os.PathLike | None)


def _is_workers_own(path: Path) -> bool:
    """Whether a variable may describe this very process, judging by its module's source.

    A text that the import has computed may name a scratch folder, which workers must not share.
    A flag that a function sets may say that something has been set up, which a copy does not do.
    """
    try:
        own, source = look_up(path), inspect.getsource(sys.modules[path[0]])
    except (OSError, KeyError, TypeError):
        return True
    if isinstance(own, bool):
        return bool(re.search(rf"global .*\b{path[-1]}\b|[.'\"]{path[-1]}\W* = ", source))
    return isinstance(own, str | os.PathLike) and str(own) not in source


def _is_same(sent: Pickle | str, own: Any, survey: Survey) -> bool:
    """Whether the worker's `own` value can stand for the one that was `sent`."""
    if isinstance(sent, str):
        return sent == type(own).__name__
    with contextlib.suppress(Exception):
        if (kept := survey.dump(own)).checksums == sent.checksums:
            return True
        # Equal values may pickle differently in two processes, so compare two copies made here.
        # Even those may differ, in the order of a set or in the file name of a piece of code.
        value, dump = sent.load(), Survey(survey.copies_script).dump
        is_alike = dump(value).checksums == dump(kept.load()).checksums
        return is_alike or (type(own) in (set, frozenset, dict, CodeType) and value == own)
    return False


def look_up(path: Path) -> Any:
    """Return the value of a variable in this process."""
    try:
        return functools.reduce(_member, path[1:], importlib.import_module(path[0]))
    except Exception:  # in another process, any step of the path may lead elsewhere
        return _MISSING


def _member(owner: Any, key: Any) -> Any:
    if isinstance(owner, type) and key in vars(owner):
        return vars(owner)[key]  # getattr would unwrap a static method or a class method
    if isinstance(owner, ModuleType) and owner.__name__ == "__mp_main__":
        # In a spawned process, the functions of the script have their own copy of its variables.
        scopes = (getattr(value, "__globals__", {}) for value in vars(owner).values())
        owner = next((s for s in scopes if s.get("__name__") == owner.__name__), owner)
    return owner[key] if isinstance(owner, dict | list | tuple) else getattr(owner, key)


def _assign(path: Path, value: Any) -> None:
    owner, key = look_up(path[:-1]), path[-1]
    if value is _MISSING:
        owner.pop(key) if isinstance(owner, dict) else delattr(owner, key)
    else:
        owner.update({key: value}) if isinstance(owner, dict) else setattr(owner, key, value)
