"""Runs of 10 that reach a constrained optimum within 1e-4, in 50,000 evaluations."""

import contextlib
import itertools
import warnings

import numpy as np
from constrained_problems import DESIGNS
from harness import command_line, print_table, run_jobs
from scipy.optimize import differential_evolution
from solvers import Spent

import sk_pso

SOLVERS = ["auto_pso", "ssg_pso_bfgs", "clpso_bfgs", "ssg_pso", "differential_evolution"]
BUDGET = 50_000


def run(solver, name, seed):
    """Return the points tried until one was feasible within 1e-6 and optimal, or None."""
    design = DESIGNS[name]
    tried, success = set(), []

    def model(x):
        """Count each point once, whether it is asked for its objective or its constraints."""
        if len(tried) >= BUDGET or success:
            raise Spent
        tried.add(x.tobytes())
        value, inequalities, equalities = results = design.model(x)
        violation = max([*inequalities, *np.abs(equalities)])
        if violation <= 1e-6 and abs(value - design.optimum) <= 1e-4 * abs(design.optimum):
            success.append(len(tried))
        return results

    watched = design._replace(model=model)
    problem = {"constraints": watched.constraints(), "integrality": design.integrality, "rng": seed}
    with warnings.catch_warnings(), contextlib.suppress(Spent):
        warnings.simplefilter("ignore")
        if solver == "differential_evolution":
            # Stop evolving in time for its polish, and not before.
            generations = int(0.9 * BUDGET) // (15 * len(design.bounds))
            differential_evolution(
                watched.objective, design.bounds, maxiter=generations, tol=1e-8, **problem
            )
        else:
            sk_pso.METHODS[solver](
                watched.objective, bounds=design.bounds, maxfev=BUDGET, **problem
            )
    return success[0] if success else None


def main():
    parser = command_line(__doc__)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS)
    args = parser.parse_args()
    names, seeds = (["g06"], range(1)) if args.quick else (DESIGNS, range(10))
    jobs = list(itertools.product(args.solvers, names, seeds))
    counts = run_jobs(run, jobs, args.results / "constrained.jsonl", args.jobs)

    def cell(solver, name):
        solved = [count for seed in seeds if (count := counts[solver, name, seed])]
        return f"{len(solved)} ({np.median(solved):,.0f})" if solved else "0"

    print_table(
        ["Problem", *args.solvers], [[n, *(cell(s, n) for s in args.solvers)] for n in names]
    )


if __name__ == "__main__":
    main()
