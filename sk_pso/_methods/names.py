"""The table of named methods."""

from collections.abc import Callable
from typing import Any

from .._core.options import nearest
from .base import Method
from .hybrid import Hybrid
from .portfolio import Portfolio
from .surrogate import Surrogate

MethodLike = str | Callable[..., Any]

NAMED: dict[str, Method[Any]] = {
    method.name: method
    for method in (
        Hybrid("ssg_pso", "ssg"),
        Hybrid("ssg_pso_bfgs", "ssg", "bfgs"),
        Hybrid("ssg_pso_dfp", "ssg", "dfp"),
        Hybrid("ssg_pso_nm", "ssg", "nelder_mead"),
        Hybrid("ssg_pso_ps", "ssg", "pattern"),
        Hybrid("clpso", "clpso"),
        Hybrid("clpso_bfgs", "clpso", "bfgs", "entropy"),
        Hybrid("clpso_nm", "clpso", "nelder_mead", "entropy"),
        Hybrid("pso", "pso"),
        Hybrid("pso_clus", "pso", "clus", "generation"),
        Hybrid("dmpso", "dmpso"),
        Hybrid("pso_ivl", "ivl"),
        Surrogate(),
        Portfolio(),
    )
}
NAMED["clpso_ls"] = NAMED["clpso_bfgs"]


def find(given: MethodLike) -> Method[Any]:
    """Return the method behind whatever was passed as ``method=``."""
    method = NAMED.get(given) if isinstance(given, str) else getattr(given, "_method", None)
    if not isinstance(method, Method):
        name = getattr(given, "__name__", given)
        raise ValueError(f"method={given!r} is not a method of sk_pso. {nearest(name, NAMED)}")
    return method
