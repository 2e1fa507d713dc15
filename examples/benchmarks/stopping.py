"""When runs on default options stop, and how many of the classic named functions they solve.

The functions come from the package opfunu. Each run cuts the usual box at random, so that an
optimum is seldom in the middle.
"""

import inspect
import itertools
import warnings

import numpy as np
from harness import command_line, print_table, run_jobs
from opfunu import name_based
from scipy import optimize

import sk_pso

SOLVERS = ["auto_pso", "auto_pso 250", "dual_annealing", "differential_evolution"]
SOLVED = 1e-4  # the error, relative to the least value if that is larger than 1
DEEPEST_CUT = 0.6  # as a share of the distance from a bound to the optimum


def usable_functions():
    """Return the names of the functions that have their stated value at their stated optimum."""
    names = []
    for name, kind in inspect.getmembers(name_based, inspect.isclass):
        try:
            function = kind()
            optimum = np.asarray(function.x_global, dtype=float)
            error = abs(function.evaluate(optimum) - function.f_global)
        except (TypeError, ValueError, AttributeError, IndexError, NotImplementedError):
            continue
        is_inside = ((function.lb <= optimum) & (optimum <= function.ub)).all()
        if is_inside and error <= SOLVED * max(abs(function.f_global), 1):
            names.append(name)
    return names


def run(solver, name, seed):
    """Return the evaluations of the whole run, and those until it was solved, or else 0.

    A number after the name of one of our methods is its `patience`.
    """
    function, rng = getattr(name_based, name)(), np.random.default_rng([seed, *name.encode()])
    optimum, box = np.asarray(function.x_global, dtype=float), np.array(function.bounds, float)
    bounds = box + DEEPEST_CUT * rng.random(box.shape) * (optimum[:, None] - box)
    values = []

    def objective(x):
        values.append(float(function.evaluate(x)))
        return values[-1]

    method, _, patience = solver.partition(" ")
    with warnings.catch_warnings(action="ignore"):
        if method in sk_pso.METHODS:
            options = {"patience": int(patience)} if patience else {}
            sk_pso.METHODS[method](objective, bounds=bounds, rng=seed, **options)
        else:
            getattr(optimize, method)(objective, bounds, rng=seed)
    target = function.f_global + SOLVED * max(abs(function.f_global), 1)
    solved = np.flatnonzero(np.array(values) <= target)
    return len(values), int(solved[0]) + 1 if len(solved) else 0


def main():
    parser = command_line(__doc__)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10, 15))
    args = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        names = usable_functions()[: 3 if args.quick else None]
    jobs = list(itertools.product(args.solvers, names, args.seeds))
    results = run_jobs(run, jobs, args.results / "stopping.jsonl", args.jobs)
    rows = []
    for solver, runs in zip(
        args.solvers, np.reshape(list(results.values()), (len(args.solvers), -1, 2))
    ):
        spent, needed = runs.T
        solved = f"{np.count_nonzero(needed)} of {len(needed)}"
        rows.append(
            [solver, solved, f"{np.median(spent):,.0f}", f"{np.median(needed[needed > 0]):,.0f}"]
        )
    print_table(["Solver", "Solved", "Median evaluations", "Until it was solved"], rows)


if __name__ == "__main__":
    main()
