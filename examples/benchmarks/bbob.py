"""The share of BBOB targets that each solver reaches within a budget."""

import itertools

import cocoex
import numpy as np
from harness import command_line, print_table, run_jobs
from solvers import PEERS, Metered, by_name, spend

TARGETS = np.logspace(2, -8, 51)
CELLS = [(5, 200), (20, 200), (5, 2_000), (20, 2_000), (10, 10_000)]
DEVELOPMENT, HELD_OUT = range(1, 6), range(11, 16)  # instances
GROUPS = {
    "separable": range(1, 6),
    "moderate": range(6, 10),
    "ill-conditioned": range(10, 15),
    "multimodal": range(15, 20),
    "weak structure": range(20, 25),
}


def targets_reached(solver, dimension, per_variable, function, instance):
    problem = cocoex.BareProblem("bbob", function, dimension, instance)
    optimum = problem.best_value()
    objective = Metered(problem, dimension * per_variable, optimum + TARGETS[-1] / 2)
    spend(solver, objective, [(-5, 5)] * dimension, seed=[dimension, function, instance])
    return float(np.mean(objective.best - optimum <= TARGETS))


def run(name, *problem):
    return targets_reached(by_name(name), *problem)


def scope(quick, instances, cells):
    """Return the cells and the instances to run."""
    return (CELLS[:1], [1]) if quick else ([CELLS[i] for i in cells], instances)


def measure(function, names, cells, instances, store, n_jobs):
    """Return the shares as an array indexed by solver, cell, function and instance."""
    axes = names, cells, range(1, 25), instances
    jobs = [(name, *cell, *problem) for name, cell, *problem in itertools.product(*axes)]
    shares = run_jobs(function, jobs, store, n_jobs)
    return np.reshape(list(shares.values()), [len(axis) for axis in axes])


def report(names, cells, shares):
    by_cell = shares.mean(axis=(2, 3))
    print_table(
        ["Solver", *(f"{d}-D, {budget:,}" for d, budget in cells), "Mean"],
        [[n, *(f"{s:.3f}" for s in [*row, row.mean()])] for n, row in zip(names, by_cell)],
    )
    by_group = [shares[:, :, np.array(g) - 1].mean(axis=(1, 2, 3)) for g in GROUPS.values()]
    print_table(
        ["Solver", *GROUPS],
        [[n, *(f"{s:.2f}" for s in row)] for n, row in zip(names, np.transpose(by_group))],
    )


def main():
    parser = command_line(__doc__)
    parser.add_argument("--solvers", nargs="+", default=["auto_pso", "ssg_pso_bfgs", *PEERS])
    parser.add_argument("--instances", nargs="+", type=int, default=HELD_OUT)
    parser.add_argument("--cells", nargs="+", type=int, default=range(len(CELLS)))
    args = parser.parse_args()
    cells, instances = scope(args.quick, args.instances, args.cells)
    shares = measure(run, args.solvers, cells, instances, args.results / "bbob.jsonl", args.jobs)
    report(args.solvers, cells, shares)


if __name__ == "__main__":
    main()
