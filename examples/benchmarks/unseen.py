"""The README's figures, and the picture of them.

No method was developed on the CEC 2022 functions. Keep it so: judge a change on the other
benchmarks, and run this one afterwards. The five tables have served to develop the sampler.
"""

import functools
import itertools

import matplotlib.pyplot as plt
import minionpy
import numpy as np
import tuning
from harness import BLUE, GREY, MANUAL, ORANGE, command_line, print_table, run_jobs
from solvers import Metered, by_name, spend

FUNCTIONS, DIMENSIONS, PER_VARIABLE, LIMIT = range(1, 13), (10, 20), (200, 2_000), 100
SOLVED, TIE = 1e-8, 0.01  # an error, and a relative difference of errors
SOLVERS = ["ARRDE", "L-SHADE", "BIPOP-CMA-ES", "SLSQP", "dual_annealing", "differential_evolution"]

OURS, OUR_TRIALS = "surrogate_pso", 50
TASKS = {
    "Tables": tuning.SMALL_TABLES,
    "CEC 2022, 10-D": [f"F{number}" for number in FUNCTIONS],
}


def cec_error(number, dimension):
    function = minionpy.CEC2022Functions(number, dimension)
    return lambda x: function([list(x)])[0] - function.f_opt


def final_error(solver, per_variable, dimension, number, seed):
    objective = Metered(cec_error(number, dimension), dimension * per_variable, SOLVED)
    spend(by_name(solver), objective, [(-LIMIT, LIMIT)] * dimension, [dimension, number, seed])
    return max(objective.best, SOLVED)


def compare_solvers(args):
    """Return the problems that `auto_pso` wins, ties and loses, by peer and budget."""
    axes = ["auto_pso", *SOLVERS], PER_VARIABLE, DIMENSIONS, FUNCTIONS, range(5)
    if args.quick:
        axes = axes[0], (10, 20), DIMENSIONS[:1], FUNCTIONS[:2], [0]
    jobs = list(itertools.product(*axes))
    errors = run_jobs(final_error, jobs, args.results / "unseen_solvers.jsonl", args.jobs)
    medians = np.median(np.reshape(list(errors.values()), list(map(len, axes))), axis=-1)
    leads = np.log(medians[1:] / medians[0])
    return np.stack([leads > TIE, abs(leads) <= TIE, leads < -TIE], axis=-1).sum(axis=(2, 3))


@functools.cache
def tuning_objective(task):
    if task in TASKS["Tables"]:
        return tuning.table_task(task)[0]
    error = cec_error(int(task[1:]), 10)
    return lambda trial: error([trial.suggest_float(f"x{i}", -LIMIT, LIMIT) for i in range(10)])


def study_until(sampler, task, seed, trials, target):
    """Return the trials that it took to reach `target`, or infinity, and the best value."""
    values = tuning.study_values(sampler, tuning_objective(task), seed, trials, target)
    return len(values) if min(values) <= target else np.inf, min(values)


def most_trials(sampler, args):
    return {OURS: OUR_TRIALS, "GP": 150}.get(sampler, 15 if args.quick else 500)


def trials_to_match(tasks, args):
    """Return by sampler and task the median trials that it takes to reach our median best value.

    Ours is among them, since it may reach that value well before its last trial.
    """

    def medians(sampler, targets):
        trials = most_trials(sampler, args)
        seeds = range(1 if args.quick else tuning.GP_SEEDS if sampler == "GP" else 15)
        jobs = [
            (sampler, t, seed, trials, goal) for t, goal in zip(tasks, targets) for seed in seeds
        ]
        results = run_jobs(study_until, jobs, args.results / "unseen_samplers.jsonl", args.jobs)
        return np.median(np.reshape(list(results.values()), (len(tasks), -1, 2)), axis=1).T

    _, targets = medians(OURS, [-np.inf] * len(tasks))
    return {name: medians(name, targets)[0] for name in [OURS, *args.samplers]}


def count(trials, most):
    return f"{trials:.0f}" if trials <= most else f"over {most}"


def draw(outcomes, needed, args):
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
    totals = outcomes.sum(axis=1)
    starts = totals.cumsum(axis=1) - totals
    for i, (label, colour) in enumerate({"better": BLUE, "level": GREY, "worse": ORANGE}.items()):
        bars = left.barh(SOLVERS, totals[:, i], left=starts[:, i], color=colour, label=label)
        labels = [n or "" for n in totals[:, i]]
        left.bar_label(bars, labels, label_type="center", color="black" if i else "white")
    left.legend(ncols=3, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0))
    left.set_title(
        "Minimising: problems where auto_pso ends\nbetter than each peer, for the same budget"
    )

    rows = [(np.median(trials), most_trials(name, args), name) for name, trials in needed.items()]
    rows.sort()
    names = ["PSOSampler" if name == OURS else name for *_, name in rows]
    colours = [BLUE if name == OURS else GREY for *_, name in rows]
    bars = right.barh(names, [min(row[:2]) for row in rows], color=colours)
    right.bar_label(bars, [count(*row[:2]) for row in rows], padding=3)
    right.set_title(
        f"Tuning: trials needed to match {OUR_TRIALS} of PSOSampler\n(median of the tasks)"
    )
    right.margins(x=0.15)
    for ax in (left, right):
        ax.invert_yaxis()
        ax.set_xticks([])
        ax.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig((args.results if args.quick else MANUAL / "images") / "peers.png", dpi=100)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--samplers", nargs="+", choices=tuning.PEERS, default=list(tuning.PEERS))
    args = parser.parse_args()

    outcomes = compare_solvers(args)
    print_table(
        ["Better / level / worse than", *(f"{n:,} for each variable" for n in PER_VARIABLE)],
        [[name, *(" / ".join(map(str, n)) for n in row)] for name, row in zip(SOLVERS, outcomes)],
    )

    tasks = [task for suite in TASKS.values() for task in suite[: 1 if args.quick else None]]
    needed, rows = trials_to_match(tasks, args), []
    for name, trials in needed.items():
        parts = [*(trials[np.isin(tasks, suite)] for suite in TASKS.values()), trials]
        cells = [count(np.median(part), most_trials(name, args)) for part in parts]
        rows.append([name, *cells, f"{np.sum(trials < needed[OURS])} of {len(tasks)}"])
    print_table(["Sampler", *TASKS, "All", "Tasks where it is quicker than ours"], rows)
    draw(outcomes, needed, args)


if __name__ == "__main__":
    main()
