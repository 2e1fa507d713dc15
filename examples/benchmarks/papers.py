"""Reproduce the papers' tables, with each optimum as published and shifted at random.

It prints a summary of each experiment. A whole run also rewrites the manual's data and picture.
"""

import csv
import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from experiments import EXPERIMENTS, run
from harness import BLUE, MANUAL, ORANGE, command_line, print_table, run_jobs
from scipy.stats import rankdata, ranksums, wilcoxon

SUCCESS = 1e-5
TIED = 1e-12  # below this, ranks would compare rounding errors
PICTURED = ["ssg", "clpso30", "dmpso", "clus30", "ivl"]

with Path(__file__).with_name("published.csv").open() as file:
    PUBLISHED = {(r["paper"], r["function"], r["variant"]): r for r in csv.DictReader(file)}


def measure(name, args):
    """Return the variants, and for each placing of the optimum the problems and their results.

    The results are the errors and the flags of `run`, each by problem, variant and seed.
    """
    experiment, placings = EXPERIMENTS[name], {}
    variants = [v for v in experiment.variants if v in (args.variants or [v])]
    share, seeds = (0.02, 2) if args.quick else (1, experiment.seeds)
    for shifted in [False, True][: 1 + experiment.shiftable]:
        axes = (
            experiment.problem_names(shifted)[: 2 if args.quick else None],
            variants,
            range(seeds),
        )
        jobs = [(name, p, v, shifted, seed, share) for p, v, seed in itertools.product(*axes)]
        results = run_jobs(run, jobs, args.results / f"{name}.jsonl", args.jobs)
        errors, early = np.transpose(list(results.values())).reshape(2, *map(len, axes))
        placings["shifted" if shifted else "as published"] = axes[0], errors, early
    return variants, placings


def details(name, variants, placings):
    """Yield a row for each placing, problem and variant, with the paper's figures if it has any."""
    for placing, (problems, errors, _) in placings.items():
        for (i, problem), (j, variant) in itertools.product(*map(enumerate, (problems, variants))):
            key, runs = (name, problem.split()[0], variant), errors[i, j]
            paper = PUBLISHED.get(key, {}) if placing == "as published" else {}
            yield {
                "experiment": EXPERIMENTS[name].title,
                "optimum": placing,
                "function": problem,
                "variant": variant,
                "mean": f"{runs.mean():.3g}",
                "deviation": f"{runs.std():.3g}",
                "successes": f"{np.sum(runs < SUCCESS)}/{len(runs)}",
                **{f"paper_{key}": paper.get(key) for key in ("mean", "deviation", "successes")},
            }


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


def print_summary(name, variants, placings):
    parts = [summary(name, errors, early) for _, errors, early in placings.values()]
    rows = [
        [variant, *("; ".join(str(part[key][j]) for part in parts).strip("; ") for key in parts[0])]
        for j, variant in enumerate(variants)
    ]
    print(f"### {EXPERIMENTS[name].title}\n")
    print_table(["Variant", *parts[0]], rows)


def draw(measured, path):
    figure, axes = plt.subplots(2, 3, figsize=(11, 5.5), layout="constrained")
    for ax, name in zip(axes.flat, PICTURED):
        variants, placings = measured[name]
        places = np.arange(len(variants))
        for offset, colour, placing in zip((-0.2, 0.2), (BLUE, ORANGE), placings):
            shares = 100 * (placings[placing][1] < SUCCESS).mean(axis=(0, 2))
            bars = ax.barh(places + offset, shares, 0.4, color=colour, label=f"Optimum {placing}")
            ax.bar_label(bars, fmt="%.0f", padding=2, fontsize="small")
        ax.set_yticks(places, variants)
        ax.set(title=EXPERIMENTS[name].title, xlim=(0, 110), xticks=[])
        ax.invert_yaxis()
        ax.spines[["top", "right", "bottom"]].set_visible(False)
    title = f"Percent of runs with an error below {SUCCESS:g}"
    axes.flat[-1].legend(*ax.get_legend_handles_labels(), title=title, loc="center", frameon=False)
    axes.flat[-1].axis("off")
    figure.savefig(path, dpi=100)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, help="run these experiments")
    parser.add_argument("--variants", nargs="+", help="run these variants only")
    args = parser.parse_args()
    measured = {}
    for name in args.only or EXPERIMENTS:
        measured[name] = measure(name, args)
        print_summary(name, *measured[name])

    is_whole = not (args.quick or args.only or args.variants)
    rows = [row for name, results in measured.items() for row in details(name, *results)]
    folder = MANUAL if is_whole else args.results
    with (folder / "reproduction.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    if is_whole:
        draw(measured, MANUAL / "images/papers.png")


if __name__ == "__main__":
    main()
