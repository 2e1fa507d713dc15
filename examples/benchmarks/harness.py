"""What the benchmarks share: the command line, a resumable job runner and Markdown tables."""

import argparse
import json
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

RESULTS = Path(__file__).parent / "results"
MANUAL = Path(__file__).parents[2] / "docs"
BLUE, GREY, ORANGE = "#1f4e79", "#c9c9c9", "#f28e2b"  # of the manual's pictures


def command_line(description):
    """Return a parser with the flags that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few small runs, as a check")
    parser.add_argument("--jobs", type=int, default=1, help="processes to use")
    parser.add_argument("--results", type=Path, default=RESULTS, help="folder of finished runs")
    return parser


def run_jobs(function, jobs, store, n_jobs=1):
    """Return ``{job: function(*job)}``, computing only what the file `store` does not hold.

    A job is a tuple of strings and numbers. Delete the file to measure again.
    """
    store.parent.mkdir(parents=True, exist_ok=True)
    lines = store.read_text().splitlines(keepends=True) if store.exists() else []
    if lines and not lines[-1].endswith("\n"):
        store.write_text("".join(lines := lines[:-1]))
    done = {tuple(job): result for job, result in map(json.loads, lines)}
    missing = [job for job in jobs if job not in done]
    finished = Parallel(n_jobs, return_as="generator_unordered")(
        delayed(_on_one_thread)(function, job) for job in missing
    )
    for job, result in tqdm(finished, desc=store.stem, total=len(missing), disable=not missing):
        done[job] = result
        with store.open("a") as file:
            file.write(json.dumps([job, result]) + "\n")
    return {job: done[job] for job in jobs}


def _on_one_thread(function, job):
    with threadpool_limits(1):
        return job, function(*job)


def trials_worth(reference, bests, budgets):
    """Return how many random trials each trial is worth, given sorted `reference` draws."""
    better = np.searchsorted(reference, bests)
    # Dividing by exp(Euler's constant) puts random search at 1.
    return list(len(reference) / ((better + 1) * np.array(budgets)) / np.exp(np.euler_gamma))


def print_table(header, rows):
    """Print rows as a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print()
