"""`auto` beside the best general optimisers, and without each of its parts.

    python benchmarks/scoreboard.py [tuned] [held-out] [ablation]

Each is a study in results/, which resumes if stopped. All three take about an hour of CPU time.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from local_peers import bobyqa, de_polished, l_bfgs_b
from matplotlib.figure import Figure
from scipy.stats import rankdata

from gravitate import methods, study
from gravitate._auto import schedule
from gravitate._auto.populations.lshade import LSHADE

ROOT = Path(__file__).parents[1]
TARGETS = np.logspace(2, -8, 51)
PEERS = ["gsa", "scipy-de", "lshade", "jso", "arrde", "bipop-acmaes", "rcmaes"]
PEERS += [
    {"name": l_bfgs_b, "label": "L-BFGS-B"},
    {"name": de_polished, "label": "DE, polished"},
]
#: The suite, dimension, evaluations and runs of each column. A BBOB run has its own instance.
TUNED = [
    ("bbob", 10, 2_000, 5),
    ("bbob", 20, 10_000, 3),
    ("bbob", 10, 20_000, 5),
    ("bbob", 20, 40_000, 3),
    ("bbob", 5, 50_000, 3),
    ("cec2014", 30, 60_000, 3),
]
HELD_OUT = [
    ("bbob", 3, 600, 5),
    ("bbob", 7, 21_000, 3),
    ("bbob", 15, 6_000, 5),
    ("bbob", 30, 15_000, 3),
]
#: Each part, and the steps of the schedule without which it never runs.
PARTS = {
    "descents": ["smoothness"],
    "restarts": ["restart"],
    "models": ["models"],
    "Brent-STEP": ["brent-step"],
    "CMA-ES": ["cma-es"],
    "L-SHADE": ["l-shade"],
}
ABLATED = [("bbob", 4, 100, 3), *HELD_OUT, ("bbob", 4, 40_000, 3)]


@dataclass(frozen=True, kw_only=True)
class Without(methods.Auto):
    """`auto` with a part of its schedule skipped, from its start to the next run's in a process."""

    part: str = "nothing"

    def start(self, search):
        table = schedule.STEPS  # By its module, or a worker would get a copy of it.
        table |= vars(schedule).setdefault("WHOLE", dict(table))
        table |= dict.fromkeys(
            PARTS.get(self.part, ()), schedule.Step(lambda traits, context: None)
        )
        if self.part == "CMA-ES":  # L-SHADE then has to serve at any budget.
            table["l-shade"] = table["l-shade"]._replace(
                begin=lambda traits, context: LSHADE.start(context.budget, traits, context)
            )
        return super().start(search)


def with_slow_peers(entrants, dim, evals):
    """These two would take hours on the larger columns."""
    if "rcmaes" not in entrants:
        return entrants
    slow = ["pycma"] * (dim in (3, 10))
    return entrants + slow + [{"name": bobyqa, "label": "BOBYQA"}] * (dim * evals < 500_000)


def run(name, columns, entrants, first_instance=1):
    experiments = [
        {
            "name": f"{'CEC 2014' if suite == 'cec2014' else 'BBOB'} {dim}-D, {evals:,}",
            "suites": suite,
            "dims": dim,
            "max_evals": evals,
            "runs": runs,
            "methods": with_slow_peers(entrants, dim, evals),
        }
        for suite, dim, evals, runs in columns
    ]
    path = ROOT / "results" / f"{name}.db"
    path.parent.mkdir(exist_ok=True)
    plan = {"experiments": experiments, "stop_at_target": True, "first_instance": first_instance}
    study.run(plan, path, workers=-1, progress=sys.stderr.isatty())
    runs = study.load(path)
    assert runs.failure.isna().all(), runs.failure.dropna()
    return tabulate(runs.sort_values("method", key=lambda names: names != "auto", kind="stable"))


def tabulate(runs):
    """Return each method's score and mean rank of median errors, with a column an experiment."""
    runs["error"] = runs.error.clip(lower=TARGETS[-1])
    runs["score"] = (runs.error.to_numpy()[:, None] <= TARGETS).mean(axis=1)
    medians = runs.groupby(["experiment", "problem", "method"], sort=False).error.median()
    ranks = medians.groupby(["experiment", "problem"]).transform(rankdata).reset_index()
    return [
        frame.pivot_table(column, "method", "experiment", sort=False)
        for frame, column in ((runs, "score"), (ranks, "error"))
    ]


def show(name, scores, ranks):
    print(f"\n| {name} | {' | '.join(scores.columns)} |\n|{'---|' * (1 + scores.shape[1])}")
    for method, row in scores.iterrows():
        cells = [
            f"{s:.3f} ({r:.1f})" if s == s else ""
            for s, r in zip(row, ranks.loc[method], strict=True)
        ]
        print(f"| {method} | {' | '.join(cells)} |")


def plot(scores):
    figure = Figure((8, 3.8), layout="constrained")
    axes = figure.subplots()
    for (method, row), marker in zip(scores.iterrows(), "*osD^v<>PXhd", strict=False):
        style = {"color": "black", "markersize": 12} if method == "auto" else {"alpha": 0.8}
        axes.plot(row.to_numpy(), marker=marker, linestyle="none", label=method, **style)
    axes.set_xticks(range(scores.shape[1]), [name.replace(", ", "\n") for name in scores.columns])
    axes.set(
        ylabel="Share of targets reached", xlabel="Suite, dimension and evaluations", ylim=(0, 1)
    )
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(ROOT / "docs" / "scoreboard.png", dpi=110)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["tuned", "held-out", "ablation"]
    if "tuned" in wanted:
        scores, ranks = run("scoreboard", TUNED, ["auto", *PEERS])
        show("Tuned on", scores, ranks)
        plot(scores)
    if "held-out" in wanted:
        show("Held out", *run("held-out", HELD_OUT, ["auto", *PEERS], first_instance=101))
    if "ablation" in wanted:
        entrants = [{"name": Without(part=part), "label": f"no {part}"} for part in PARTS]
        entrants.insert(0, {"name": Without(), "label": "auto"})
        show("Ablation", *run("ablation", ABLATED, entrants, first_instance=101))
