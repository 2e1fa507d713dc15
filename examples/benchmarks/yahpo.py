"""Real tuning tasks: YAHPO Gym's surrogates of XGBoost and of LCBench's neural networks.

The data is that of YAHPO Gym 1.0.2 (Pfisterer, Schneider and others; Apache-2.0), from the
repository slds-lmu/yahpo_data. Pass the folder that holds ``lcbench`` and ``rbv2_xgboost``.
"""

import functools
import importlib.util
import itertools
import json
import warnings
from pathlib import Path

import numpy as np
import onnxruntime
import optuna
from harness import command_line, print_table, run_jobs, trials_worth
from scipy.stats import sem

import sk_pso

BUDGETS = (25, 50, 100)  # in full trainings
TASKS, REFERENCE_DRAWS = 8, 20_000
REPORTED_EPOCHS = range(4, 53, 4)
SAMPLERS = {
    "PSOSampler": sk_pso.PSOSampler,
    "TPE": optuna.samplers.TPESampler,
    "GP": optuna.samplers.GPSampler,
}
# The order of each model's inputs, the first of which names the data set.
CATEGORICAL = {
    "rbv2_xgboost": ["task_id", "booster", "num.impute.selected.cpo"],
    "lcbench": ["OpenML_task_id"],
}
NUMERIC = {
    "rbv2_xgboost": "nrounds eta gamma lambda alpha subsample max_depth min_child_weight "
    "colsample_bytree colsample_bylevel rate_drop skip_drop trainsize repl",
    "lcbench": "epoch batch_size learning_rate momentum weight_decay num_layers max_units "
    "max_dropout",
}
ACCURACY_COLUMN = {"rbv2_xgboost": 0, "lcbench": 1}
FULL_FIDELITY = {"trainsize": 1, "repl": 10, "epoch": 52}


class Scenario:
    """A model's search space, and its predicted validation loss on each data set."""

    def __init__(self, folder, name):
        self.name, path = name, Path(folder, name)
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(path / "model.onnx", settings)
        self._encoding = json.loads((path / "encoding.json").read_text())
        description = json.loads((path / "config_space.json").read_text())
        self._conditions = {entry["child"]: entry for entry in description["conditions"]}
        self.distributions = {}
        for entry in description["hyperparameters"]:
            if entry["name"] == CATEGORICAL[name][0]:
                self.data_sets = entry["choices"]
            elif entry["name"] not in FULL_FIDELITY:
                self.distributions[entry["name"]] = distribution_of(entry)

    def configuration(self, choose):
        """Call ``choose(name, distribution)`` for each parameter that is active."""
        params = {}
        for name, distribution in self.distributions.items():
            rule = self._conditions.get(name)
            if not rule or params.get(rule["parent"]) in rule.get("values", [rule.get("value")]):
                params[name] = choose(name, distribution)
        return params

    def losses(self, task, configurations):
        return -self.outputs(task, configurations)[:, ACCURACY_COLUMN[self.name]]

    def outputs(self, task, configurations):
        names = CATEGORICAL[self.name]
        rows = [FULL_FIDELITY | {names[0]: self.data_sets[task]} | c for c in configurations]
        x_cat = [[self._encoding[name][row[name]] for name in names] for row in rows]
        x_cont = [[row.get(name, 0) for name in NUMERIC[self.name].split()] for row in rows]
        feed = {"x_cat": np.int32(x_cat), "x_cont": np.float32(x_cont)}
        return self._session.run(None, feed)[0].astype(float)


def distribution_of(entry):
    kinds = optuna.distributions
    if entry["type"] == "categorical":
        return kinds.CategoricalDistribution(entry["choices"])
    kind = kinds.IntDistribution if entry["type"] == "uniform_int" else kinds.FloatDistribution
    return kind(entry["lower"], entry["upper"], log=entry["log"])


def suggest(trial, name, distribution):
    if hasattr(distribution, "choices"):
        return trial.suggest_categorical(name, distribution.choices)
    ask = trial.suggest_float if distribution.step is None else trial.suggest_int
    return ask(name, distribution.low, distribution.high, log=distribution.log)


@functools.cache
def scenario_with_draws(folder, name):
    scenario, sampler = Scenario(folder, name), optuna.samplers.RandomSampler(0)
    choose = functools.partial(sampler.sample_independent, None, None)
    return scenario, [scenario.configuration(choose) for _ in range(REFERENCE_DRAWS)]


@functools.cache
def reference(folder, name, task):
    scenario, draws = scenario_with_draws(folder, name)
    return np.sort(scenario.losses(task, draws))


def run(folder, sampler, name, is_pruned, task, seed):
    """Return the random trials that a full training is worth, and the best loss, at `BUDGETS`."""
    scenario, spent, finished = scenario_with_draws(folder, name)[0], 0.0, []

    def objective(trial):
        nonlocal spent
        params = scenario.configuration(functools.partial(suggest, trial))
        curve = [params | {"epoch": epoch} for epoch in REPORTED_EPOCHS] if is_pruned else [params]
        for step, loss in enumerate(scenario.losses(task, curve), start=1):
            spent += 1 / len(curve)
            trial.report(loss, step)
            if step < len(curve) and trial.should_prune():
                raise optuna.TrialPruned
        finished.append((spent, loss))
        return loss

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        pruner = optuna.pruners.MedianPruner()
        study = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed), pruner=pruner)
        while spent < max(BUDGETS) - 1e-6:
            study.optimize(objective, n_trials=1)
    bests = [min(loss for then, loss in finished if then < budget + 1e-6) for budget in BUDGETS]
    return trials_worth(reference(folder, name, task), bests, BUDGETS), bests


def main():
    parser = command_line(__doc__)
    parser.add_argument("folder", type=Path)
    usable = list(SAMPLERS)[: None if importlib.util.find_spec("torch") else 2]
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=usable)
    parser.add_argument("--seeds", type=int, default=6, help="the slow GP sampler gets one")
    args = parser.parse_args()
    rows, gains, store = [], [], args.results / "yahpo.jsonl"
    for sampler in args.samplers:
        seeds = range(1 if args.quick or sampler == "GP" else args.seeds)
        runs = list(itertools.product(range(2 if args.quick else TASKS), seeds))
        logs, losses = [], []
        for setting in [("rbv2_xgboost", False), ("lcbench", False), ("lcbench", True)]:
            if sampler != "GP" or not setting[1]:  # hundreds of trials would take it hours
                jobs = [(sampler, *setting, *pair) for pair in runs]
                results = run_jobs(functools.partial(run, args.folder), jobs, store, args.jobs)
                logs.append(np.log([worth for worth, _ in results.values()]))
                losses.append(np.array([bests for _, bests in results.values()]))
        cells = [" / ".join(f"{w:.1f}" for w in np.exp(table.mean(axis=0))) for table in logs]
        rows.append([sampler, *cells, "not run"][:4])
        if len(logs) == 3:
            ratios = (logs[2] - logs[1]).mean(axis=1)
            factor = f"{np.exp(ratios.mean()):.2f} ± {np.exp(ratios.mean()) * sem(ratios):.2f}"
            points = [f"{gain.mean():+.2f} ± {sem(gain):.2f}" for gain in (losses[1] - losses[2]).T]
            gains.append([sampler, *points, factor])
    print_table(["Sampler", "XGBoost", "LCBench", "LCBench, pruned"], rows)
    print_table(["Gain from pruning", *(f"Accuracy at {b}" for b in BUDGETS), "Factor"], gains)


if __name__ == "__main__":
    main()
