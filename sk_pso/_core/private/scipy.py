"""The classes of SciPy that we must recognise, and that it does not export."""

from typing import Any


def without_cache(fun: Any) -> Any:
    """Return the user's function if `minimize` has wrapped it for ``jac=True``, and else None."""
    return fun.fun if type(fun).__name__ == "MemoizeJac" else None


def is_discrete(distribution: Any) -> bool:
    """Whether a distribution of SciPy's newer interface is discrete. All of them have a `pmf`."""
    return any(base.__name__ == "DiscreteDistribution" for base in type(distribution).mro())
