"""The named methods as users call them.

The functions here have no body. Each only declares the opening of a method's help text and, for
editors and mypy, its options. The decorator `minimizer` replaces the function by a `Minimizer` for
the method of that name in `NAMED`.
"""

# mypy: disable-error-code="empty-body"

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult as Result

from ..._algorithms import swarms
from ..._algorithms.local.direct.clus import CLUSOptions
from ..._algorithms.triggers import BudgetOptions, EntropyOptions
from ..._methods.hybrid import DescentOptions, Hybrid, ScreeningOptions
from ..._methods.names import NAMED
from ..._methods.surrogate import SurrogateOptions
from .minimizer import Call, Minimizer, minimizer

__all__ = ["METHODS", "auto_pso", "hybrid", "surrogate_pso"]
__all__ += ["ssg_pso", "ssg_pso_bfgs", "ssg_pso_dfp", "ssg_pso_nm", "ssg_pso_ps"]
__all__ += ["clpso", "clpso_bfgs", "clpso_ls", "clpso_nm"]
__all__ += ["dmpso", "pso", "pso_clus", "pso_ivl"]

Fun = Callable[..., Any]
X0 = ArrayLike | Mapping[str, Any] | None


# fmt: off
class _Paper(Call, ScreeningOptions): ...
class _SSG(_Paper, swarms.SSGOptions): ...
class _SSGLocal(_SSG, DescentOptions, BudgetOptions): ...
class _CLPSO(_Paper, swarms.CLPSOOptions): ...
class _CLPSOLocal(_CLPSO, DescentOptions, EntropyOptions): ...
class _PSO(_Paper, swarms.InertiaOptions): ...
class _CLUS(_PSO, CLUSOptions): ...
class _DMPSO(_Paper, swarms.DMPSOOptions): ...
class _IVL(_Paper, swarms.IVLOptions): ...
class _Surrogate(Call, SurrogateOptions): ...
class _Auto(Call, swarms.SwarmOptions): ...
# fmt: on


@minimizer
def ssg_pso(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_SSG]) -> Result:
    """Minimise with superior solution guided PSO (Wu et al. 2014).

    With `maxfev` and no `tol`, the swarm runs alone. A run with `tol`, which is the default without
    a budget, ends with a local search, and so does a run with constraints.
    """


@minimizer
def ssg_pso_bfgs(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_SSGLocal]) -> Result:
    """Minimise with SSG-PSO and then BFGS, the paper's best variant on smooth problems."""


@minimizer
def ssg_pso_dfp(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_SSGLocal]) -> Result:
    """Minimise with SSG-PSO and then the Davidon-Fletcher-Powell quasi-Newton search."""


@minimizer
def ssg_pso_nm(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_SSGLocal]) -> Result:
    """Minimise with SSG-PSO and then Nelder-Mead, which needs no smoothness."""


@minimizer
def ssg_pso_ps(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_SSGLocal]) -> Result:
    """Minimise with SSG-PSO and then pattern search, which needs no smoothness."""


@minimizer
def clpso(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_CLPSO]) -> Result:
    """Minimise with comprehensive learning PSO (Liang et al. 2006).

    With `maxfev` and no `tol`, the swarm runs alone. A run with `tol`, which is the default without
    a budget, ends with a local search, and so does a run with constraints.
    """


@minimizer
def clpso_bfgs(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_CLPSOLocal]) -> Result:
    """Minimise with CLPSO-LS (Cao et al. 2019): CLPSO, and BFGS when the quasi-entropy falls."""


@minimizer
def clpso_nm(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_CLPSOLocal]) -> Result:
    """Minimise with CLPSO-LS (Cao et al. 2019), with Nelder-Mead as the local search."""


@minimizer
def pso(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_PSO]) -> Result:
    """Minimise with the classic PSO, with a falling or a random inertia weight.

    With `maxfev` and no `tol`, the swarm runs alone. A run with `tol`, which is the default without
    a budget, ends with a local search, and so does a run with constraints.
    """


@minimizer
def pso_clus(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_CLUS]) -> Result:
    """Minimise with PSO and collective local unimodal search (Arasomwan and Adewumi 2014).

    It copies values between variables, so it suits optima whose coordinates are alike.
    """


@minimizer
def dmpso(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_DMPSO]) -> Result:
    """Minimise with double flight-modes PSO (Wang, Li and Li 2013).

    It copies values between variables, so it suits optima whose coordinates are alike.
    """


@minimizer
def pso_ivl(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_IVL]) -> Result:
    """Minimise with PSO and inner variable learning (Wu et al. 2014).

    It suits problems in which you know how the variables relate at the optimum.
    """


@minimizer
def surrogate_pso(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_Surrogate]) -> Result:
    """Minimise a costly objective with a small swarm whose moves are screened by a model.

    It takes milliseconds to choose each point, and suits budgets up to a few hundred.
    """


@minimizer
def auto_pso(fun: Fun, x0: X0 = None, args: Any = (), **kw: Unpack[_Auto]) -> Result:
    """Minimise with a swarm, and with faster searches where they work. Start with this method.

    If `maxfev` is small, models choose each point: a screened swarm finds a basin, and a
    trust-region search descends there. That takes a few milliseconds for each point.

    Otherwise it first descends from `x0`, or from the best of a few random points. Then several
    searches share the budget: a swarm that starts large and shrinks, descents from random points,
    searches along the axes, and a search for one broad funnel beneath small ripples. With `jac` it
    also hops from the best minimum. After a trial, a search keeps its share only while it is on
    course to beat the others.
    """


clpso_ls = clpso_bfgs

#: Each method's name and its callable.
METHODS: Mapping[str, Callable[..., Result]] = MappingProxyType({n: globals()[n] for n in NAMED})


def hybrid(
    swarm: Literal["pso", "ssg", "clpso", "dmpso", "ivl"],
    local_search: Literal["bfgs", "dfp", "nelder_mead", "pattern", "clus"] | None = None,
    trigger: Literal["budget", "entropy", "stagnation", "generation"] = "budget",
) -> Callable[..., Result]:
    """Make a method from a swarm, a local search and the rule that starts it.

    Parameters
    ----------
    swarm : {"pso", "ssg", "clpso", "dmpso", "ivl"}
        The global search.
    local_search : {"bfgs", "dfp", "nelder_mead", "pattern", "clus"}, optional
        The search that refines the swarm's best point.
    trigger : {"budget", "entropy", "stagnation", "generation"}, default "budget"
        When to start the local search: after a share of the budget, when the quasi-entropy of the
        particles' values falls, when the swarm stops improving, or after every generation. With
        the default options it also runs before the budget ends, whatever the trigger is.

    Returns
    -------
    callable
        A method like the named ones, for every interface. It takes the options of its three parts,
        which ``help`` lists.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from sk_pso import hybrid
    >>> clpso_ps = hybrid("clpso", "pattern", trigger="entropy")
    >>> result = minimize(lambda x: abs(x - 3).sum(), [0, 0], method=clpso_ps, options={"rng": 0})
    >>> result.x.round(4)
    array([3., 3.])
    """
    parts = swarm, local_search, trigger
    summary = f"Minimise with the swarm, local search and trigger {parts}."
    return Minimizer(Hybrid(f"hybrid{parts}", *parts), summary, origin=(hybrid, parts))


hybrid.__module__ = "sk_pso"  # so that pickles hold the public path
