"""Every function minimiser under one signature, with its evaluations counted from outside."""

import contextlib
import tempfile
import warnings

import numpy as np
from scipy import optimize


class Spent(Exception):
    """The budget is used up, or the target is reached."""


class Metered:
    """An objective that keeps its best point and raises `Spent` when the run is over."""

    def __init__(self, function, budget, target=-np.inf):
        self.function, self.budget, self.target = function, budget, target
        self.count, self.best, self.best_x = 0, np.inf, None

    def __call__(self, x):
        if self.count >= self.budget or self.best <= self.target:
            raise Spent
        self.count += 1
        value = float(self.function(x))
        if value < self.best:
            self.best, self.best_x = value, np.array(x)
        return value


def slsqp(f, x0, bounds, budget, seed):
    optimize.minimize(f, x0, method="SLSQP", bounds=bounds, tol=1e-15, options={"maxiter": budget})


def cobyqa(f, x0, bounds, budget, seed):
    options = {"initial_tr_radius": 0.2 * np.ptp(bounds), "final_tr_radius": 1e-9}
    optimize.minimize(f, x0, method="COBYQA", bounds=bounds, options=options)


def cobyla(f, x0, bounds, budget, seed):
    options = {"rhobeg": 0.2 * np.ptp(bounds), "tol": 1e-9}
    optimize.minimize(f, x0, method="COBYLA", bounds=bounds, options=options)


def bobyqa(f, x0, bounds, budget, seed):
    import nlopt

    search = nlopt.opt(nlopt.LN_BOBYQA, len(x0))
    search.set_lower_bounds(bounds[:, 0])
    search.set_upper_bounds(bounds[:, 1])
    search.set_min_objective(lambda x, _: f(x))
    search.set_xtol_abs(1e-9)
    # NLopt reports an exception of the objective as a SystemError.
    with contextlib.suppress(nlopt.RoundoffLimited):
        try:
            search.optimize(x0)
        except SystemError:
            raise Spent from None


def differential_evolution(f, x0, bounds, budget, seed):
    optimize.differential_evolution(f, bounds, x0=x0, rng=seed)


def dual_annealing(f, x0, bounds, budget, seed):
    optimize.dual_annealing(f, bounds, x0=x0, maxfun=budget, rng=seed)


def minion(algorithm):
    def solver(f, x0, bounds, budget, seed):
        import minionpy

        def batch(points):
            return [f(np.array(x)) for x in points]

        box = [tuple(map(float, pair)) for pair in bounds]
        search = minionpy.Minimizer(batch, box, [list(x0)], algorithm, budget, seed=seed)
        try:
            search.optimize()
        except RuntimeError as error:  # the C++ core wraps whatever the objective raises
            raise Spent if "Spent" in str(error) else error from None

    return solver


def bipop_cma_es(f, x0, bounds, budget, seed):
    import cma

    lower, upper = bounds.T
    rng = np.random.default_rng(seed)
    options = {"bounds": [lower, upper], "seed": seed, "verbose": -9, "verb_log": 0}
    sigma = 0.2 * np.max(upper - lower)
    cma.fmin2(f, lambda: rng.uniform(lower, upper), sigma, options, restarts=9, bipop=True)


def lq_cma_es(f, x0, bounds, budget, seed):
    import cma

    lower, upper = bounds.T
    rng = np.random.default_rng(seed)
    options = {"bounds": [lower, upper], "seed": seed, "verbose": -9, "verb_log": 0}
    sigma = 0.2 * np.max(upper - lower)
    cma.fmin_lq_surr2(f, lambda: rng.uniform(lower, upper), sigma, options, restarts=9)


def pyswarms_global_best(f, x0, bounds, budget, seed):
    np.random.seed(seed)  # noqa: NPY002 (pyswarms has no other seed)
    global_best_pso(bounds).optimize(
        lambda points: np.array([f(x) for x in points]), budget // 40 + 1, verbose=False
    )


def global_best_pso(bounds):
    """Return pyswarms' standard swarm, keeping its log file out of the working folder."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        coefficients = {"w": 0.73, "c1": 1.5, "c2": 1.5}
        return GlobalBestPSO(40, len(bounds), coefficients, bounds=tuple(bounds.T))


def ours(method):
    def solver(f, x0, bounds, budget, seed):
        optimize.minimize(
            f, x0, method=method, bounds=bounds, options={"maxfev": budget, "rng": seed}
        )

    return solver


PEERS = {
    "SLSQP": slsqp,
    "L-SHADE": minion("LSHADE"),
    "ARRDE": minion("ARRDE"),
    "BIPOP-CMA-ES": bipop_cma_es,
    "lq-CMA-ES": lq_cma_es,
    "differential_evolution": differential_evolution,
    "dual_annealing": dual_annealing,
    "pyswarms": pyswarms_global_best,
}


MODEL_BASED_PEERS = {"COBYQA": cobyqa, "COBYLA": cobyla, "BOBYQA": bobyqa}


def by_name(name):
    """Return a peer, or one of this library's methods."""
    if peer := (PEERS | MODEL_BASED_PEERS).get(name):
        return peer
    import sk_pso

    return ours(sk_pso.METHODS[name])


def spend(solver, objective, bounds, seed):
    """Run `solver` from random starts until the `Metered` objective ends the run."""
    rng = np.random.default_rng(seed)
    bounds = np.asarray(bounds, dtype=float)
    with warnings.catch_warnings(), contextlib.suppress(Spent):
        warnings.simplefilter("ignore")
        while objective.count < objective.budget:
            left = objective.budget - objective.count
            solver(objective, rng.uniform(*bounds.T), bounds, left, int(rng.integers(1, 2**30)))
    return objective
