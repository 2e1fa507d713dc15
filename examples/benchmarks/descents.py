"""The evaluations that we and SciPy need where a plain descent is the right tool."""

import contextlib
import itertools

import descent_problems as problems
import numpy as np
from harness import command_line, print_table, run_jobs
from scipy.optimize import basinhopping, minimize
from solvers import Spent

import sk_pso

BUDGET = 10_000
OURS = "auto_pso", "ssg_pso_bfgs"
TASKS = {"network": "BFGS", "atoms": "basinhopping", "battery": "SLSQP"}
TASKS |= {f"{n} layers": "L-BFGS-B" for n in (20, 100, 500, 600)}
TIGHT = {"L-BFGS-B": {"ftol": 1e-13, "gtol": 1e-9}, "SLSQP": {"maxiter": 1000}, "BFGS": {}}


def problem_and_target(task, seed):
    if task == "network":
        return problems.network(seed), 1e-3
    if task == "atoms":
        return problems.atoms(seed), problems.LEAST_ENERGY + 1e-3
    if task == "battery":
        problem, least = problems.battery(seed)
    else:
        problem = problems.conductivity(int(task.split()[0]), seed)
        least = minimize(**problem, method="L-BFGS-B", options=TIGHT["L-BFGS-B"]).fun
    return problem, least + 1e-3 * abs(least)


def run(solver, task, seed):
    """Return the evaluations until a feasible point reached the target, or None."""
    (problem, target), calls, needed = problem_and_target(task, seed), itertools.count(1), []
    fun, constraints = problem.pop("fun"), problem.get("constraints", [])

    def counted(x):
        if needed or (count := next(calls)) > BUDGET:
            raise Spent
        reply = fun(x)
        misses = [abs(c["fun"](x)) if c["type"] == "eq" else -c["fun"](x) for c in constraints]
        is_feasible = all(np.max(miss) < 1e-6 for miss in misses)
        if is_feasible and (reply[0] if problem.get("jac") else reply) <= target:
            needed.append(count)
        return reply

    with contextlib.suppress(Spent):
        if solver in OURS:
            sk_pso.METHODS[solver](counted, **problem, maxfev=BUDGET, rng=seed)
        elif solver == "basinhopping":
            local = {"method": "L-BFGS-B", "jac": True}
            basinhopping(counted, problem["x0"], BUDGET, minimizer_kwargs=local, rng=seed)
        else:
            minimize(counted, **problem, method=solver, options=TIGHT[solver])
    return needed[0] if needed else None


def main():
    args = command_line(__doc__).parse_args()
    seeds = range(100, 101 if args.quick else 120)
    jobs = [(s, task, seed) for task in TASKS for s in (*OURS, TASKS[task]) for seed in seeds]
    counts = run_jobs(run, jobs, args.results / "descents.jsonl", args.jobs)

    def cell(solver, task):
        if not (solved := [count for seed in seeds if (count := counts[solver, task, seed])]):
            return "0"
        low, median, high = np.quantile(solved, [0.25, 0.5, 0.75])
        return f"{len(solved)}: {median:,.0f} ({low:,.0f} to {high:,.0f})"

    rows = [[t, *(cell(s, t) for s in (*OURS, peer)), peer] for t, peer in TASKS.items()]
    print_table(["Task", *OURS, "SciPy", "Its method"], rows)


if __name__ == "__main__":
    main()
