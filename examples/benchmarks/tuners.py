"""Every method as an Optuna sampler, beside TPE and random search, at 25, 50 and 100 trials.

Pass the folder of YAHPO Gym's data, as for ``yahpo.py``.
"""

import functools
import itertools
import time
from pathlib import Path

import numpy as np
import tuning
import yahpo
from harness import command_line, print_table, run_jobs, trials_worth

import sk_pso

SUITES = {
    "lcbench": range(yahpo.TASKS),
    "rbv2_xgboost": range(yahpo.TASKS),
    "tables": range(len(tuning.SMALL_TABLES)),
}
METHODS = [name for name in sk_pso.METHODS if name != "clpso_bfgs"]  # that is clpso_ls


def task_of(folder, suite, task):
    """Return an objective, and its sorted values at random points."""
    if suite == "tables":
        return tuning.table_task(tuning.SMALL_TABLES[task])
    scenario = yahpo.scenario_with_draws(folder, suite)[0]

    def objective(trial):
        params = scenario.configuration(functools.partial(yahpo.suggest, trial))
        return scenario.losses(task, [params])[0]

    return objective, yahpo.reference(folder, suite, task)


def run(folder, sampler, suite, task, repeat):
    """Return the random trials that one trial is worth, and the ms of each of the last 20."""
    (objective, reference), times = task_of(folder, suite, task), []

    def timed(trial):
        times.append(time.process_time())
        return objective(trial)

    # With one seed for all tasks, they would share their first points, and so their luck.
    values = tuning.study_values(sampler, timed, 500 + 100 * task + repeat, max(tuning.TRIALS))
    bests = [min(values[:n]) for n in tuning.TRIALS]
    return [*trials_worth(reference, bests, tuning.TRIALS), 50 * (times[-1] - times[-21])]


def main():
    parser = command_line(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samplers", nargs="+", default=[*METHODS, "TPE", "Random"])
    parser.add_argument("--repeats", type=int, default=4)
    args, rows = parser.parse_args(), []
    function, store = functools.partial(run, args.folder), args.results / "tuners.jsonl"
    for sampler in args.samplers[: 1 if args.quick else None]:
        means = []
        for suite, tasks in SUITES.items():
            repeats = range(1 if args.quick else args.repeats)
            jobs = list(itertools.product([sampler], [suite], tasks, repeats))
            results = run_jobs(function, jobs, store, args.jobs)
            means.append(np.exp(np.log(list(results.values())).mean(axis=0)))
        cells = [" / ".join(f"{w:.{int(w < 9.95)}f}" for w in row[:3]) for row in means]
        rows.append([sampler, *cells, f"{max(row[3] for row in means):.0f}"])
    print_table(["Sampler", "LCBench", "XGBoost", "Five small tables", "ms"], rows)


if __name__ == "__main__":
    main()
