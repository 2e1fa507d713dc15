"""Reproduce the papers' tables, with each optimum as published and shifted at random."""

import csv
import itertools
from pathlib import Path

import numpy as np
from experiments import EXPERIMENTS, run
from harness import command_line, print_table, run_jobs
from scipy.stats import rankdata, ranksums, wilcoxon

SUCCESS = 1e-5
TIED = 1e-12  # below this, ranks would compare rounding errors

with Path(__file__).with_name("published.csv").open() as file:
    PUBLISHED = {(r["paper"], r["function"], r["variant"]): r for r in csv.DictReader(file)}


def number(value):
    return f"{value:.2g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def ours(errors):
    successes = f"{np.sum(errors < SUCCESS)}/{len(errors)}"
    return f"{number(errors.mean())} ± {number(errors.std())} ({successes})"


def theirs(name, problem, variant):
    row = PUBLISHED.get((name, problem.split()[0], variant))
    if row is None:
        return ""
    successes = f" ({row['successes']})" if row["successes"] else ""
    return f"{number(float(row['mean']))} ± {number(float(row['deviation']))}{successes}"


def print_details(name, problems, variants, errors):
    """Print a row for each function and variant; `errors` is by shift, those two, and seed."""
    has_published = any(key[0] == name for key in PUBLISHED)
    rows = [
        [
            problem if j == 0 else "",
            variant,
            *[theirs(name, problem, variant)] * has_published,
            *map(ours, errors[:, i, j]),
        ]
        for (i, problem), (j, variant) in itertools.product(
            enumerate(problems), enumerate(variants)
        )
    ]
    header = ["Function", "Variant", *["Paper"] * has_published, "Ours", "Ours, shifted"]
    print_table(header[: len(rows[0])], rows)


def summary(name, errors, early):
    """Return the summary's columns for one placing of the optimum, each as a list by variant."""
    means = errors.mean(axis=2)
    columns = {
        "Mean rank": [f"{rank:.2f}" for rank in rankdata(means.clip(TIED), axis=1).mean(axis=0)],
        "Solved in 9 of 10 runs": ((errors < SUCCESS).mean(axis=2) >= 0.9).sum(axis=0),
    }
    if name.startswith(("clpso", "niching")):
        tests = ranksums(errors, errors[:, :1], axis=2)
        signs = np.sign(tests.statistic) * (tests.pvalue < 0.05)
        columns["Better / worse than clpso"] = [f"{sum(s < 0)} / {sum(s > 0)}" for s in signs.T]
    if name.startswith("clpso"):
        columns["Trigger fired"] = [f"{share:.0%}" for share in early.mean(axis=(0, 2))]
    if name.startswith("clus"):
        columns["Better on, Wilcoxon p"] = cells = []
        for plain, hybrid in means.T.reshape(-1, 2, len(means)):
            cells += ["", f"{sum(hybrid < plain)}, {wilcoxon(hybrid, plain).pvalue:.3f}"]
    return columns


def main():
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS)
    parser.add_argument("--variants", nargs="+", help="run these variants only")
    args = parser.parse_args()
    for name in args.only:
        experiment = EXPERIMENTS[name]
        problems = list(experiment.problems)[: 2 if args.quick else None]
        variants = [v for v in experiment.variants if v in (args.variants or [v])]
        shifts = [False, True][: 1 + experiment.shiftable]
        axes = shifts, problems, variants, range(2 if args.quick else experiment.seeds)
        share = 0.02 if args.quick else 1
        jobs = [(name, p, v, shift, seed, share) for shift, p, v, seed in itertools.product(*axes)]
        results = run_jobs(run, jobs, args.results / f"{name}.jsonl", args.jobs)
        errors, early = np.transpose(list(results.values())).reshape(2, *map(len, axes))

        print(f"### {experiment.title}\n")
        parts = [summary(name, *pair) for pair in zip(errors, early)]
        rows = [
            [
                variant,
                *("; ".join(str(part[key][j]) for part in parts).strip("; ") for key in parts[0]),
            ]
            for j, variant in enumerate(variants)
        ]
        print_table(["Variant", *parts[0]], rows)
        print_details(name, problems, variants, errors)


if __name__ == "__main__":
    main()
