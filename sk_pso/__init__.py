"""Particle swarm and local search hybrids for SciPy, scikit-learn and Optuna."""

import importlib
from typing import TYPE_CHECKING, Any

from ._interfaces.ask_tell.optimizer import Optimizer
from ._interfaces.fitting.curve_fit import curve_fit
from ._interfaces.fitting.least_squares import least_squares
from ._interfaces.scipy.methods import (
    METHODS,
    auto_pso,
    clpso,
    clpso_bfgs,
    clpso_ls,
    clpso_nm,
    dmpso,
    hybrid,
    pso,
    pso_clus,
    pso_ivl,
    ssg_pso,
    ssg_pso_bfgs,
    ssg_pso_dfp,
    ssg_pso_nm,
    ssg_pso_ps,
    surrogate_pso,
)

__version__ = "0.3.0"
__all__ = [
    "METHODS",
    "Optimizer",
    "PSOSampler",
    "PSOSearchCV",
    "auto_pso",
    "clpso",
    "clpso_bfgs",
    "clpso_ls",
    "clpso_nm",
    "curve_fit",
    "dmpso",
    "hybrid",
    "least_squares",
    "pso",
    "pso_clus",
    "pso_ivl",
    "ssg_pso",
    "ssg_pso_bfgs",
    "ssg_pso_dfp",
    "ssg_pso_nm",
    "ssg_pso_ps",
    "surrogate_pso",
]

# scikit-learn, Optuna and matplotlib are slow to import, so they wait until they are used.
_LAZY = {"PSOSampler": "._interfaces.optuna.sampler", "PSOSearchCV": "._interfaces.sklearn.search"}

if TYPE_CHECKING:
    from . import plot as plot
    from ._interfaces.optuna.sampler import PSOSampler
    from ._interfaces.sklearn.search import PSOSearchCV
else:

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return importlib.import_module(".plot", __name__)
        if name in _LAZY:
            return getattr(importlib.import_module(_LAZY[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        # `help` imports every name that is listed here, and `plot` fails without matplotlib.
        return [*__all__, "__version__"]
