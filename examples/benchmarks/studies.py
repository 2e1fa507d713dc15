"""Studies as people run them: with branches, failures, pruning, dependent ranges and noise."""

import functools
import itertools
import warnings

import numpy as np
import optuna
from harness import command_line, print_table, run_jobs
from scipy.stats import sem

import sk_pso

TRIALS, EPOCHS = 80, 27
SAMPLERS = {
    "PSOSampler": sk_pso.PSOSampler,
    "TPE": optuna.samplers.TPESampler,
    "Random": optuna.samplers.RandomSampler,
}


class Preempted(Exception):
    pass


class Valley:
    """A loss of `size` parameters from 0 to 1, of unequal weight and in part coupled."""

    def __init__(self, rng, size):
        self.centre = rng.uniform(0.1, 0.9, size)
        coupling = np.eye(size) + 0.6 * np.eye(size, k=1) * rng.choice([-1, 0, 1], size)
        self.shape = rng.permutation(np.geomspace(1, 0.2, size))[:, None] * coupling

    def at(self, shares):
        return float(np.sum((self.shape @ (shares - self.centre)) ** 2))

    def __call__(self, trial, prefix="x"):
        return self.at([trial.suggest_float(f"{prefix}{i}", 0, 1) for i in range(len(self.centre))])


# Each scenario returns an objective, which stores its noiseless loss. The least loss is 0.
def branches(rng, count, needle=False):
    """Models with parameters of their own. With `needle`, the best is poor until it is tuned."""
    models = [Valley(rng, size) for size in rng.integers(2, 5, count)]
    floors, steepness = rng.permutation(np.linspace(0, 0.3, count)), rng.uniform(0.5, 2, count)
    if needle:
        steepness[floors.argmin()] = 6

    def objective(trial):
        i = trial.suggest_categorical("model", range(count))
        return true(trial, floors[i] + np.tanh(steepness[i] * models[i](trial, f"model{i}_")))

    return objective


def failures(rng, chance, region=False):
    valley = Valley(rng, 7)

    def objective(trial):
        loss = true(trial, valley(trial))
        is_too_large = (
            region and sum(trial.params[f"x{i}"] - valley.centre[i] for i in (0, 1)) > 0.05
        )
        if rng.random() < chance or is_too_large:
            raise Preempted
        return loss

    return objective


def edge(rng):
    """The loss falls towards a slanted edge, beyond which every trial fails."""
    valley, normal = Valley(rng, 5), rng.permutation([*rng.uniform(0.5, 1, 2), 0, 0, 0])
    normal *= np.sign(0.5 - valley.centre) / np.linalg.norm(normal)

    def objective(trial):
        x = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(5)])
        if (depth := normal @ (x - valley.centre)) < 0:
            raise Preempted
        return true(trial, depth / 10 + valley.at(x))

    return objective


def curves(rng):
    """Noisy learning curves, whose speed also depends on the parameters."""
    valley = Valley(rng, 7)

    def objective(trial):
        loss = true(trial, valley(trial))
        for epoch in range(1, EPOCHS + 1):
            transient = (0.25 + 0.1 * trial.params["x0"]) / epoch
            trial.report(loss + transient + 0.01 * rng.normal(), epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    return objective


def leaves(rng):
    valley = Valley(rng, 3)
    depth, count = rng.integers(6, 11), rng.integers(10, 60)

    def objective(trial):
        d = trial.suggest_int("depth", 3, 12)
        misfit = np.log10(trial.suggest_int("leaves", 2, 2**d) / count) ** 2
        return true(trial, valley(trial) + 0.01 * (d - depth) ** 2 + 0.2 * misfit)

    return objective


def mixture(rng):
    """Weights that sum to 1, each suggested within what the others have left."""
    best = rng.dirichlet(np.full(5, 2.0))

    def objective(trial):
        weights = []
        for i in range(4):
            weights.append(trial.suggest_float(f"w{i}", 0, 1 - sum(weights)))
        return true(trial, np.sum((np.append(weights, 1 - sum(weights)) - best) ** 2))

    return objective


def noisy(rng):
    valley = Valley(rng, 7)
    return lambda trial: true(trial, valley(trial)) + 0.01 * rng.normal()


def true(trial, loss):
    trial.set_user_attr("loss", float(loss))
    return loss


SCENARIOS = {
    "4 models": (functools.partial(branches, count=4), None),
    "8 models": (functools.partial(branches, count=8), None),
    "4 models, the best needs tuning": (functools.partial(branches, count=4, needle=True), None),
    "10% fail": (functools.partial(failures, chance=0.1), None),
    "30% fail": (functools.partial(failures, chance=0.3), None),
    "a region fails": (functools.partial(failures, chance=0, region=True), None),
    "a region and 20% fail": (functools.partial(failures, chance=0.2, region=True), None),
    "best on a failing edge": (edge, None),
    "median pruner": (curves, optuna.pruners.MedianPruner),
    "Hyperband": (curves, functools.partial(optuna.pruners.HyperbandPruner, 1, EPOCHS)),
    "successive halving": (curves, functools.partial(optuna.pruners.SuccessiveHalvingPruner, 1)),
    "leaves up to 2 ** depth": (leaves, None),
    "weights that sum to 1": (mixture, None),
    "noisy values": (noisy, None),
}


def run(scenario, sampler, seed):
    """Return the noiseless loss of the study's best trial, and the share of trials that failed."""
    make, pruner = SCENARIOS[scenario]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    settings = {"pruner": pruner and pruner(), "study_name": f"seed {seed}"}  # Hyperband hashes it
    study = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed), **settings)
    with warnings.catch_warnings(action="ignore"):
        study.optimize(make(np.random.default_rng(seed)), n_trials=TRIALS, catch=Preempted)
    failed = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.FAIL])
    return study.best_trial.user_attrs["loss"], len(failed) / TRIALS


def main():
    parser = command_line(__doc__)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--first-seed", type=int, default=100, help="0 to 19 served development")
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + (2 if args.quick else args.seeds))
    axes = args.scenarios, SAMPLERS, seeds
    results = run_jobs(
        run, list(itertools.product(*axes)), args.results / "studies.jsonl", args.jobs
    )
    losses, failures = np.transpose(list(results.values())).reshape(2, *map(len, axes))
    rows = []
    for scenario, table, failed in zip(args.scenarios, np.log10(losses + 1e-6), failures):
        lead = table[1] - table[0]
        cells = [f"{10 ** row.mean():.1e}" for row in table]
        wins = f"{np.sum(lead > 0)} of {len(lead)}"
        shares = "{:.0%} / {:.0%}".format(*failed.mean(axis=1)) * bool(failed.any())
        rows.append([scenario, *cells, f"{lead.mean():+.2f} ± {sem(lead):.2f}", wins, shares])
    header = "Lead over TPE, in decades", "Seeds won", "Failed, ours / TPE"
    print_table(["Study", *SAMPLERS, *header], rows)


if __name__ == "__main__":
    main()
