"""Pictures of runs and searches. They need matplotlib, which the ``plot`` extra installs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._core.options import is_real
from ._driver.problem.variables import RESULT_COLUMNS, Variables
from ._interfaces.ask_tell.optimizer import Optimizer
from ._methods.names import MethodLike

try:
    import matplotlib.pyplot as plt
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("sk_pso.plot needs matplotlib; run: pip install matplotlib") from error

__all__ = ["convergence", "scores", "swarm"]

# An axis is logarithmic if its values are positive and differ by more than this factor.
_LOG_AXIS_RATIO = 50
_DROPPED: Any = {"label": "dropped", "marker": "x", "color": "gray", "s": 14, "linewidth": 0.8}
_OWN: Any = {"label": "own settings", "edgecolor": "C3", "facecolor": "none", "s": 110}


def convergence(results: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the best value against evaluations, with local search drawn as a broad band.

    Parameters
    ----------
    results : OptimizeResult, fitted search, or a list or dict of them
        A dict's keys label the curves. A search is a `PSOSearchCV` or one of scikit-learn's own,
        and its curve shows the best mean test score against the number of candidates.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from sk_pso import plot, ssg_pso_bfgs
    >>> ax = plot.convergence(ssg_pso_bfgs(rosen, [0, 0], maxfev=500, rng=0))
    >>> ax.get_xlabel()
    'Evaluations'
    """
    if isinstance(results, list | tuple):
        results = {f"run {i}": result for i, result in enumerate(results, start=1)}
    elif isinstance(results, OptimizeResult) or not isinstance(results, Mapping):
        results = {None: results}
    curves = {label: _curve(result) for label, result in results.items()}
    if not curves:
        raise ValueError("results is empty; pass at least one result or fitted search.")

    ax = ax or plt.subplots(layout="constrained")[1]
    band: dict[str, Any] = {"linewidth": 7, "alpha": 0.3, "solid_capstyle": "butt"}
    for label, (counts, best, local) in curves.items():
        [line] = ax.step(counts, best, where="post", label=label)
        if local.any():
            # A row's `local` flag describes the evaluations since the row before it. So each step
            # of the curve gets its own three corners, which are hidden unless it is local.
            xs, ys = np.repeat(counts, 3)[2:-1], np.repeat(best, 3)[1:-2]
            shown = np.repeat(local[1:], 3)
            ax.plot(xs, np.where(shown, ys, np.nan), color=line.get_color(), **band)
    if any(local.any() for *_, local in curves.values()):
        ax.plot([], [], color="gray", label="local search", **band)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()

    if all(hasattr(result, "cv_results_") for result in results.values()):
        ax.set(xlabel="Candidates", ylabel="Best mean test score")
    else:
        ax.set(xlabel="Evaluations", ylabel="Best value")
        values = np.concatenate([best for _, best, _ in curves.values()])
        if _spans_decades(values):
            ax.set_yscale("log")
        elif _spans_decades(nonzero := values[values != 0]):
            ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(nonzero.min())), linscale=2)
    return ax


def scores(search: Any, *, ax: Any = None) -> Any:
    """Plot a search's scores or a run's values against each parameter, coloured by their order.

    For a `PSOSearchCV`, a ring marks the estimator's own settings, and crosses mark the estimated
    scores of the candidates that racing has dropped.

    Parameters
    ----------
    search : PSOSearchCV or OptimizeResult
        A fitted search, also one of scikit-learn's, or the result of one of our methods.
    ax : Axes or array of Axes, optional
        One for each parameter; by default a new figure.

    Returns
    -------
    Axes or array of Axes
        `ax` as it was given, or else an array.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from sk_pso import PSOSearchCV, plot
    >>> search = PSOSearchCV(SVC(), {"C": [0.1, 1, 10], "kernel": ["rbf", "linear"]})
    >>> [ax.get_xlabel() for ax in plot.scores(search.fit(*load_iris(return_X_y=True)))]
    ['C', 'kernel']
    """
    account = {} if isinstance(search, Mapping) else getattr(search, "_account", {})
    if isinstance(search, Mapping) and "evaluations" in search:
        table = search["evaluations"]
        means, labels = table["fun"], ("Value", "Evaluation")
        names = [name for name in table if name not in RESULT_COLUMNS]
        [kept] = np.nonzero(~np.ma.getmaskarray(table[names[0]]))
        columns = {name: (kept, table[name][kept].tolist()) for name in names}
    else:
        means, metric = _mean_scores(search).copy(), account.get("metric", "score")
        means[[*account.get("dropped", ())]] = [*account.get("dropped", {}).values()]
        labels = f"Mean test {metric}", "Candidate"
        candidates = search.cv_results_["params"]
        names = sorted({name for candidate in candidates for name in candidate})
        rows = {name: np.flatnonzero([name in c for c in candidates]) for name in names}
        columns = {name: (own, [candidates[i][name] for i in own]) for name, own in rows.items()}
    if not names:
        raise ValueError("The search has no parameters to plot; give it at least one.")
    if ax is None:
        across = min(len(names), 3)
        down = math.ceil(len(names) / across)
        figure = plt.figure(figsize=(1 + 3.2 * across, 3 * down), layout="constrained")
        ax = np.array([figure.add_subplot(down, across, i + 1) for i in range(len(names))])
    panels = np.ravel(ax)
    if len(panels) != len(names):
        raise ValueError(f"ax holds {len(panels)} axes; pass one for each of {names}.")

    marks = {}
    for panel, name in zip(panels, names):
        order, values = columns[name]
        if not all(map(is_real, values)):
            values = _as_ticks(values, panel)
        elif _is_logarithmic(name, np.array(values), account):
            panel.set_xscale("log")
        xs, is_dropped = np.array(values), np.isin(order, [*account.get("dropped", ())])
        kept, style = order[~is_dropped], {"vmin": 1, "vmax": len(means), "s": 18}
        dots = panel.scatter(xs[~is_dropped], means[kept], c=kept + 1, **style)
        for shown, mark in (is_dropped, _DROPPED), (order == account.get("own"), _OWN):
            if shown.any():
                marks[mark["label"]] = panel.scatter(xs[shown], means[order[shown]], **mark)
        panel.set(xlabel=name, ylabel=labels[0])
    if marks:
        panels[0].legend(marks.values(), marks, fontsize="small")
    panels[0].figure.colorbar(dots, ax=list(panels), label=labels[1])
    return ax


def swarm(
    fun: Callable[[np.ndarray], float],
    bounds: Any,
    method: MethodLike = "ssg_pso",
    *,
    options: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Run a method on a function of two variables, and animate it over the contours.

    A star marks the best point, and rings mark the other local minima that the run has reached.

    Parameters
    ----------
    fun : callable
        The objective. The contours cost 3,600 further evaluations.
    bounds : two (lower, upper) pairs, or Bounds
        They must be finite.
    method : str or callable, default "ssg_pso"
        A name from `METHODS`, or the method itself.
    options : dict, optional
        As for `Optimizer`. `maxfev` is 600 unless you set it.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    FuncAnimation
        One frame for each batch. Show it, or call its ``save``.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from sk_pso import plot
    >>> animation = plot.swarm(rosen, [(-2, 2), (-1, 3)], options={"maxfev": 15})
    >>> "<script" in animation.to_jshtml()
    True
    """
    variables = Variables(None, bounds, None)
    limits = np.column_stack([variables.lower, variables.upper])
    if limits.shape != (2, 2) or not np.isfinite(limits).all():
        raise ValueError(f"bounds={bounds!r} is not valid; pass two pairs of finite numbers.")
    optimizer = Optimizer(method, limits, options={"maxfev": 600, **(options or {})})
    frames = []
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell([fun(point.copy()) for point in points])
        frames.append((points, optimizer.result))

    ax = ax or plt.subplots(layout="constrained")[1]
    xs, ys = np.linspace(limits[:, 0], limits[:, 1], 60).T
    heights = np.array([[fun(np.array([x, y])) for x in xs] for y in ys])
    # Ranks spread the shades evenly, however steep the function is.
    ranks = np.unique(heights, return_inverse=True)[1].reshape(len(ys), len(xs))
    ax.contourf(xs, ys, ranks, levels=20, cmap="Greys", alpha=0.6)
    dots = ax.scatter([], [], color="C0", label="evaluated")
    rings = ax.scatter([], [], color="C3", facecolor="none", s=90, label="other minima")
    star = ax.scatter([], [], color="C3", marker="*", s=160, label="best")
    ax.set(xlabel="x[0]", ylabel="x[1]")
    ax.legend(loc="upper right")

    def draw(frame: tuple[np.ndarray, Any]) -> list[Any]:
        points, result = frame
        dots.set_offsets(points)
        star.set_offsets(result.x)
        rings.set_offsets(result.xl[1:])
        title = ax.set_title(f"{result.nfev} evaluations, best {result.fun:.3g}")
        return [dots, rings, star, title]

    return FuncAnimation(ax.figure, draw, frames, interval=120)  # type: ignore[arg-type]


def _curve(result: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the counts of evaluations, the best value at each, and which steps were local."""
    if isinstance(result, Mapping) and "history" in result:
        history = result["history"][np.isfinite(result["history"]["fun"])]
        return history["nfev"], history["fun"], history["local"]
    best = np.fmax.accumulate(_mean_scores(result))
    local = getattr(result, "_from_local_search", [False] * len(best))
    return np.arange(1, len(best) + 1), best, np.array(local)


def _mean_scores(search: Any) -> np.ndarray:
    if not hasattr(search, "cv_results_"):
        remedy = "pass a fitted search, or a result of one of sk_pso's methods"
        raise ValueError(f"This {type(search).__name__} has nothing to plot; {remedy}.")
    table = search.cv_results_
    column = f"mean_test_{getattr(search, '_followed_metric', search.refit)}"
    first = next(key for key in table if key.startswith("mean_test_"))
    return table.get(column, table[first])


def _as_ticks(values: list[Any], ax: Axes) -> list[int]:
    """Label the axis with the choices, numbers first, and return each value's position."""
    numbers = [str(number) for number in sorted(set(filter(is_real, values)))]
    names = numbers + sorted(set(map(str, values)) - set(numbers))
    labels = [name if len(name) <= 24 else name[:23] + "…" for name in names]
    ax.set_xticks(range(len(names)), labels)
    if len("".join(labels)) > 24:
        plt.setp(ax.get_xticklabels(), rotation=30, ha="right")
    return [names.index(str(value)) for value in values]


def _is_logarithmic(name: str, values: np.ndarray, account: Mapping[str, Any]) -> bool:
    """Whether a parameter needs a logarithmic axis. Our own searches know that from their space."""
    return (
        values.min() > 0 and name in account["logarithmic"] if account else _spans_decades(values)
    )


def _spans_decades(values: np.ndarray) -> bool:
    return bool(len(values) and 0 < _LOG_AXIS_RATIO * values.min() < values.max())
