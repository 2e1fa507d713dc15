"""How many random trials each Optuna sampler's trials are worth, at 25, 50 and 100 trials."""

import functools
import importlib.util
import itertools
import warnings

import cocoex
import numpy as np
import optuna
from harness import command_line, print_table, run_jobs, trials_worth
from hpo_benchmarks import HPOBench, HPOLib, NASBench201

TRIALS = (25, 50, 100)
FAMILIES = HPOBench, HPOLib, NASBench201
TABLES = [
    *["car", "phoneme", "segment", "vehicle"],
    *HPOLib.available_dataset_names,
    *["cifar10", "imagenet"],
]
SMALL_TABLES = ["australian", "blood_transfusion", "credit_g", "kc1", "cifar100"]
CONTINUOUS = [f"{f}/5" for f in (2, 7, 8, 15, 17, 21)] + [f"{f}/10" for f in (6, 10, 14, 18)]
PEERS = {
    "TPE": optuna.samplers.TPESampler,
    "Random": optuna.samplers.RandomSampler,
    "CMA-ES": functools.partial(optuna.samplers.CmaEsSampler, warn_independent_sampling=False),
}
if importlib.util.find_spec("torch"):
    PEERS["GP"] = optuna.samplers.GPSampler
OURS = ["surrogate_pso"]  # tuners.py compares all our methods
SEEDS, GP_SEEDS = 20, 3


@functools.cache
def table_task(name):
    [table] = [family(name) for family in FAMILIES if name in family.available_dataset_names]
    [(metric, direction)] = table.directions.items()
    sign = 1 if direction == "minimize" else -1
    # The public call returns one repeat at random; the mean needs the stored table.
    losses = {key: sign * np.mean(row[metric]) for key, row in table._dataset.items()}

    def index(trial, parameter, choices):
        if isinstance(choices[0], str):
            return choices.index(trial.suggest_categorical(parameter, choices))
        return trial.suggest_int(parameter, 0, len(choices) - 1)

    def objective(trial):
        return losses["".join(str(index(trial, *item)) for item in table.search_space.items())]

    return objective, np.sort(list(losses.values()))


@functools.cache
def continuous_task(name):
    function, dimension = map(int, name.split("/"))
    problem = cocoex.BareProblem("bbob", function, dimension, 1)

    def objective(trial):
        return problem([trial.suggest_float(f"x{i}", -5, 5) for i in range(dimension)])

    draws = np.random.default_rng(0).uniform(-5, 5, (200_000, dimension))
    return objective, np.sort([problem(x) for x in draws])


def make_sampler(name, seed):
    if name in PEERS:
        return PEERS[name](seed=seed)
    from sk_pso import PSOSampler

    return PSOSampler(method=name, seed=seed)


def study_values(sampler, objective, seed, trials, target=-np.inf):
    """Return the values of a study that ends early if it reaches `target`."""

    def stop_at_target(study, trial):
        if trial.value <= target:
            study.stop()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        study = optuna.create_study(sampler=make_sampler(sampler, seed))
        study.optimize(objective, n_trials=trials, callbacks=[stop_at_target])
    return [trial.value for trial in study.get_trials(deepcopy=False)]


def run(sampler, task, seed):
    """Return the number of random trials that one trial is worth, at each of `TRIALS`."""
    objective, reference = continuous_task(task) if task in CONTINUOUS else table_task(task)
    values = study_values(sampler, objective, seed, max(TRIALS))
    return trials_worth(reference, [min(values[:n]) for n in TRIALS], TRIALS)


def measure(sampler, args):
    """Return the geometric means of `run`, with a row for each suite."""
    seeds = 1 if args.quick else GP_SEEDS if sampler == "GP" else args.seeds
    means = []
    for suite in (TABLES, SMALL_TABLES, CONTINUOUS):
        jobs = list(itertools.product([sampler], suite[:1] if args.quick else suite, range(seeds)))
        worth = run_jobs(run, jobs, args.results / "tuning.jsonl", args.jobs)
        means.append(np.exp(np.log(list(worth.values())).mean(axis=0)))
    return np.array(means)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--samplers", nargs="+", default=[*OURS, *PEERS])
    parser.add_argument("--seeds", type=int, default=SEEDS)
    args = parser.parse_args()
    print_table(
        ["Sampler", "Ten tables at 25 / 50 / 100", "Five tables", "Continuous"],
        [
            [name, *(" / ".join(f"{mean:.1f}" for mean in row) for row in measure(name, args))]
            for name in args.samplers
        ],
    )


if __name__ == "__main__":
    main()
