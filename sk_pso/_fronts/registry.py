"""The named methods, and the way to make others."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Literal

from scipy.optimize import OptimizeResult

from .._ground.options import nearest
from .._methods.auto import Auto
from .._methods.hybrid import Hybrid
from .._methods.recipe import Recipe
from .._methods.surrogate import Surrogate
from .scipy import signatures
from .scipy.method import Method

_methods: dict[str, Method] = {}

#: Each method's name and its callable.
METHODS: Mapping[str, Callable[..., OptimizeResult]] = MappingProxyType(_methods)

MethodLike = str | Callable[..., OptimizeResult]


def hybrid(
    swarm: Literal["pso", "ssg", "clpso", "dmpso", "ivl"],
    local_search: Literal["bfgs", "dfp", "nelder_mead", "pattern", "clus"] | None = None,
    trigger: Literal["budget", "entropy", "stagnation", "generation"] = "budget",
) -> Callable[..., OptimizeResult]:
    """Make a method from a swarm, a local search and the rule that starts it.

    Parameters
    ----------
    swarm : {"pso", "ssg", "clpso", "dmpso", "ivl"}
        The global search.
    local_search : {"bfgs", "dfp", "nelder_mead", "pattern", "clus"}, optional
        The search that refines the swarm's best point.
    trigger : {"budget", "entropy", "stagnation", "generation"}, default "budget"
        Start it after a share of the budget, when the quasi-entropy falls, when the swarm stops
        improving, or after every generation. It always runs before the budget ends.

    Returns
    -------
    callable
        A method like the named ones, for every front. It takes the options of its three parts,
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
    return Method(f"hybrid{parts}", Hybrid(*parts), summary, origin=(hybrid, parts))


hybrid.__module__ = "sk_pso"  # so that pickles hold the public path


def find(method: MethodLike) -> tuple[str, Recipe]:
    """Return the name and the recipe of whatever was passed as ``method=``."""
    found = _methods.get(method) if isinstance(method, str) else method
    if not isinstance(found, Method):
        name = getattr(method, "__name__", method)
        raise ValueError(f"method={method!r} is not a method of sk_pso. {nearest(name, _methods)}")
    return found.__name__, found._recipe


def _named(name: str, recipe: Recipe, summary: str) -> Any:
    _methods[name] = Method(name, recipe, summary)
    return _methods[name]


ssg_pso: signatures.SSG = _named(
    "ssg_pso",
    Hybrid("ssg", None, "budget"),
    "Minimise with superior solution guided PSO (Wu et al. 2014), with no local search.",
)
ssg_pso_bfgs: signatures.SSGHybrid = _named(
    "ssg_pso_bfgs",
    Hybrid("ssg", "bfgs", "budget"),
    "Minimise with SSG-PSO and then BFGS, the paper's best variant on smooth problems.",
)
ssg_pso_dfp: signatures.SSGHybrid = _named(
    "ssg_pso_dfp",
    Hybrid("ssg", "dfp", "budget"),
    "Minimise with SSG-PSO and then the Davidon-Fletcher-Powell quasi-Newton search.",
)
ssg_pso_nm: signatures.SSGHybrid = _named(
    "ssg_pso_nm",
    Hybrid("ssg", "nelder_mead", "budget"),
    "Minimise with SSG-PSO and then Nelder-Mead, which needs no smoothness.",
)
ssg_pso_ps: signatures.SSGHybrid = _named(
    "ssg_pso_ps",
    Hybrid("ssg", "pattern", "budget"),
    "Minimise with SSG-PSO and then pattern search, which needs no smoothness.",
)
clpso: signatures.CLPSO = _named(
    "clpso",
    Hybrid("clpso", None, "budget"),
    "Minimise with comprehensive learning PSO (Liang et al. 2006), with no local search.",
)
clpso_bfgs: signatures.CLPSOHybrid = _named(
    "clpso_bfgs",
    Hybrid("clpso", "bfgs", "entropy"),
    "Minimise with CLPSO-LS (Cao et al. 2019): CLPSO, and BFGS when the quasi-entropy falls.",
)
clpso_nm: signatures.CLPSOHybrid = _named(
    "clpso_nm",
    Hybrid("clpso", "nelder_mead", "entropy"),
    "Minimise with CLPSO-LS (Cao et al. 2019), with Nelder-Mead as the local search.",
)
clpso_ls = clpso_bfgs
_methods["clpso_ls"] = _methods["clpso_bfgs"]
pso: signatures.PSO = _named(
    "pso",
    Hybrid("pso", None, "budget"),
    "Minimise with the classic PSO, with a falling or a random inertia weight.",
)
pso_clus: signatures.PSOCLUS = _named(
    "pso_clus",
    Hybrid("pso", "clus", "generation"),
    """Minimise with PSO and collective local unimodal search (Arasomwan and Adewumi 2014).

    It copies values between variables, so it suits optima whose coordinates are alike.
    """,
)
dmpso: signatures.DMPSO = _named(
    "dmpso",
    Hybrid("dmpso", None, "budget"),
    """Minimise with double flight-modes PSO (Wang, Li and Li 2013).

    It copies values between variables, so it suits optima whose coordinates are alike.
    """,
)
pso_ivl: signatures.IVL = _named(
    "pso_ivl",
    Hybrid("ivl", None, "budget"),
    """Minimise with PSO and inner variable learning (Wu et al. 2014).

    It suits problems in which you know how the variables relate at the optimum.
    """,
)
surrogate_pso: signatures.Surrogate = _named(
    "surrogate_pso",
    Surrogate(),
    """Minimise a costly objective with a small swarm whose moves are screened by a model.

    It takes milliseconds to choose each point, and suits budgets up to a few hundred.
    """,
)
auto_pso: signatures.Auto = _named(
    "auto_pso",
    Auto(),
    """Minimise with whichever search is making progress. Use this one unless you have a reason.

    Quasi-Newton descents, coordinate sweeps, covariance-adapting searches and a
    comprehensive-learning swarm take turns, and the more successful get more of the budget.
    """,
)
