"""Budgets of 10, 25 and 50 evaluations for each variable, against the model-based solvers.

Each budget gets a run of its own. On the designs, one call gives the objective and the constraints.
"""

import contextlib
import functools
import itertools
import warnings

import bbob
import cocoex
import numpy as np
from costly_problems import SETS
from harness import command_line, print_table, run_jobs
from scipy import optimize, stats
from solvers import Metered, Spent, by_name, spend

import sk_pso

BUDGETS = 10, 25, 50  # evaluations for each variable
BBOB_SOLVERS = "auto_pso", "COBYQA", "COBYLA", "BOBYQA", "SLSQP", "lq-CMA-ES"
DESIGN_SOLVERS = "auto_pso", "COBYQA", "COBYLA", "SLSQP"
DESIGNS = {name: design for designs in SETS.values() for name, design in designs.items()}
DESIGN_TARGETS = np.logspace(0, -6, 31)  # errors, relative to the optimum
PEER_OPTIONS = {
    "COBYQA": {"initial_tr_radius": 0.2, "final_tr_radius": 1e-8},
    "COBYLA": {"rhobeg": 0.2, "tol": 1e-8},
    "SLSQP": {"ftol": 1e-12},
}
VIOLATION = 1e-6  # A point with no larger violation counts as feasible.


def bbob_error(solver, dimension, per_variable, function, instance):
    problem = cocoex.BareProblem("bbob", function, dimension, instance)
    objective = Metered(problem, dimension * per_variable, problem.best_value() + 5e-9)
    spend(by_name(solver), objective, [(-5, 5)] * dimension, [dimension, function, instance])
    return objective.best - problem.best_value()


def design_error(solver, name, per_variable, seed):
    """Return the relative error of the best feasible point. Repeating a point is free."""
    design, feasible, rng = DESIGNS[name], [np.inf], np.random.default_rng(seed)
    lower, upper = np.transpose(design.bounds)
    budget = per_variable * len(lower)

    @functools.cache
    def simulate(*x):
        if simulate.cache_info().currsize >= budget:
            raise Spent
        value, below, zero = design.model(np.array(x))
        is_inside = (lower <= x).all() and (x <= upper).all()
        if is_inside and np.max([*below, *np.abs(zero)]) <= VIOLATION:
            feasible.append(value)
        return value, np.array([*below, *zero])

    _, below, zero = design.model(np.mean(design.bounds, axis=1))
    least = [-np.inf] * len(below) + [0] * len(zero)

    def solve(share):
        # The peers work in the unit cube, since they have one radius for all variables.
        is_ours = solver in sk_pso.METHODS
        origin, unit = (0, 1) if is_ours else (lower, upper - lower)
        options = {"maxfev": budget, "rng": seed} if is_ours else PEER_OPTIONS[solver]
        optimize.minimize(
            lambda x: simulate(*origin + unit * x)[0],
            lower + share * (upper - lower) if is_ours else share,
            method=sk_pso.METHODS.get(solver, solver),
            bounds=design.bounds if is_ours else [(0, 1)] * len(lower),
            constraints=optimize.NonlinearConstraint(
                lambda x: simulate(*origin + unit * x)[1], least, 0
            ),
            options=options,
        )

    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Spent):
        solve(rng.random(len(lower)))
        while solver not in sk_pso.METHODS:
            solve(rng.random(len(lower)))
    return (np.nanmin(feasible) - design.optimum) / abs(design.optimum)


def table(solvers, columns, errors, targets):
    """Print shares and mean ranks of `errors`, which are indexed by solver, column and run."""
    shares = (errors[..., None] <= targets).mean(axis=-1)
    ranks = stats.rankdata(np.maximum(errors, targets[-1]), axis=0).mean(axis=-1)
    rows = [
        [name, *(f"{share:.3f} ({rank:.1f})" for share, rank in zip(*row))]
        for name, *row in zip(solvers, shares.mean(axis=-1), ranks)
    ]
    best = shares[[name not in sk_pso.METHODS for name in solvers]].max(axis=0, initial=0).mean(-1)
    rows.append(["The best peer of each run", *(f"{share:.3f}" for share in best)])
    print_table(["Solver", *columns], rows)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--instances", nargs="+", type=int, default=[11, 12, 13])
    parser.add_argument("--dimensions", nargs="*", type=int, default=[5, 10])
    parser.add_argument("--sets", nargs="*", default=SETS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 110))
    parser.add_argument("--solvers", nargs="+", default=[*BBOB_SOLVERS])
    args = parser.parse_args()
    first = slice(1 if args.quick else None)
    budgets, store = BUDGETS[first], args.results / "costly.jsonl"

    if cells := list(itertools.product(args.dimensions[first], budgets)):
        solvers = args.solvers[first]
        axes = solvers, cells, range(1, 25)[first], args.instances[first]
        jobs = [(name, *cell, *problem) for name, cell, *problem in itertools.product(*axes)]
        errors = [*run_jobs(bbob_error, jobs, store, args.jobs).values()]
        columns = [f"{dimension}-D, {budget}" for dimension, budget in cells]
        table(solvers, columns, np.reshape(errors, (len(solvers), len(cells), -1)), bbob.TARGETS)
    solvers = [name for name in args.solvers if name in DESIGN_SOLVERS][first]
    for title in [*args.sets][first]:
        axes = solvers, budgets, [*SETS[title]][first], args.seeds[first]
        jobs = [(solver, name, b, seed) for solver, b, name, seed in itertools.product(*axes)]
        errors = [*run_jobs(design_error, jobs, store, args.jobs).values()]
        columns = [f"{title}, {budget}" for budget in budgets]
        table(
            solvers, columns, np.reshape(errors, (len(solvers), len(budgets), -1)), DESIGN_TARGETS
        )


if __name__ == "__main__":
    main()
