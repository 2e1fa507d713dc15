"""Static types of the named methods, from which editors and mypy learn their options.

``Unpack`` takes no type variable, so each family of methods needs a protocol of its own.
"""

from collections.abc import Callable
from typing import Any, Protocol, Unpack

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult as Result

from ..._methods.hybrid import DescentOptions
from ..._methods.surrogate import SurrogateOptions
from ..._parts.local.clus import CLUSOptions
from ..._parts.swarms.base import SwarmOptions
from ..._parts.swarms.clpso import CLPSOOptions
from ..._parts.swarms.dmpso import DMPSOOptions
from ..._parts.swarms.inertia import InertiaOptions
from ..._parts.swarms.ivl import IVLOptions
from ..._parts.swarms.ssg import SSGOptions
from ..._parts.triggers import BudgetOptions, EntropyOptions
from .problem import RunOptions
from .workers import WorkerOptions

Fun = Callable[..., Any]
X0 = ArrayLike | None


class _Call(RunOptions, WorkerOptions, total=False):
    bounds: Any
    constraints: Any
    jac: Fun | bool | None
    hess: Any
    hessp: Any
    callback: Fun | None


class _SSG(_Call, SSGOptions): ...


class _SSGHybrid(_Call, SSGOptions, DescentOptions, BudgetOptions): ...


class _CLPSO(_Call, CLPSOOptions): ...


class _CLPSOHybrid(_Call, CLPSOOptions, DescentOptions, EntropyOptions): ...


class _PSO(_Call, InertiaOptions): ...


class _PSOCLUS(_Call, InertiaOptions, CLUSOptions): ...


class _DMPSO(_Call, DMPSOOptions): ...


class _IVL(_Call, IVLOptions): ...


class _Surrogate(_Call, SurrogateOptions): ...


class _Auto(_Call, SwarmOptions): ...


class SSG(Protocol):
    def __call__(self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_SSG]) -> Result: ...


class SSGHybrid(Protocol):
    def __call__(
        self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_SSGHybrid]
    ) -> Result: ...


class CLPSO(Protocol):
    def __call__(self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_CLPSO]) -> Result: ...


class CLPSOHybrid(Protocol):
    def __call__(
        self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_CLPSOHybrid]
    ) -> Result: ...


class PSO(Protocol):
    def __call__(self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_PSO]) -> Result: ...


class PSOCLUS(Protocol):
    def __call__(
        self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_PSOCLUS]
    ) -> Result: ...


class DMPSO(Protocol):
    def __call__(self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_DMPSO]) -> Result: ...


class IVL(Protocol):
    def __call__(self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_IVL]) -> Result: ...


class Surrogate(Protocol):
    def __call__(
        self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_Surrogate]
    ) -> Result: ...


class Auto(Protocol):
    def __call__(self, fun: Fun, x0: X0 = ..., args: Any = ..., **kw: Unpack[_Auto]) -> Result: ...
