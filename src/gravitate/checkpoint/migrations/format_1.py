"""From format 1, which stored the names of classes, to format 2."""

import numpy as np

from gravitate._base.types import Array
from gravitate.checkpoint.migrations.nodes import Migration, Node, becomes

_STEPS_OF_FORMAT_1 = {
    "scatter": "sample",
    "model": "bobyqa",
    "remodel": "bobyqa",
    "probe": "descent",
    "reprobe": "restart-descent",
    "axes": "brent-step",
    "nearby": "near-x0",
    "walls": "early-l-shade",
    "collapse": "cma-es",
    "tide": "l-shade",
}


def _director(fields: Node) -> Node:
    step, *agenda = (_STEPS_OF_FORMAT_1.get(s, s) for s in [fields["step"], *fields["agenda"]])
    if step == "restart":  # What follows a restart is now added as it ends.
        agenda = agenda[2:]
    best = _point(fields["best_x"], fields["best_value"])
    kept = ("batch", "centre", "difference", "travel", "restarts_until", "walls")
    found = {name: fields[name] for name in kept} | {"best": best, "here": best}
    # The radial-basis model is gone. Its points go to the one that replaces it.
    if model := fields["phase"] if fields["step"] in ("model", "remodel") else fields["model"]:
        first = {"points": model["x"][: len(model["values"])], "values": model["values"]}
        found["first"] = becomes("sample", 1)(first)
        agenda.insert(0, "bobyqa")
    parts = {"phase": fields["phase"], "found": becomes("findings", 1)(found)}
    return becomes("director", 1)(
        parts | {"step": step, "agenda": agenda, "score_before": fields["value_before"]}
    )


def _ledger(fields: Node) -> Node:
    history = fields["history"]
    last_gain = int(history["rows"][history["count"] - 1, 0]) if history["count"] else 0
    gains = {"gained_at": last_gain, "gained_to": fields["best"]["score"]}
    return becomes("ledger", 1)(fields | gains)


def _point(x: Array, score: float) -> Node:
    return becomes("point", 1)({"x": x, "score": score, "value": score, "limited": np.empty(0)})


def _smoothness(fields: Node) -> Node:
    offsets = np.array([0, 1e-8, 1e-5, 1e-3, -1e-3])
    return becomes("smoothness", 1)({"x": fields["points"][0], "offsets": offsets})


def _probe(fields: Node) -> Node:
    """It was a descent with a line search, whose differences at a bound both pointed inwards."""
    x, step, central = fields["x"], fields["step"], fields["central"]
    offsets = np.where(x + step > 1, -step, step)
    if central:
        offsets = np.append(offsets, np.where((x < step) | (x + step > 1), 2, -1) * offsets)
    axes = np.arange(len(offsets)) % len(x)
    differences = {"step": step, "central": central, "axes": axes, "offsets": offsets}
    line = ("batch", "gradient", "move", "inverse", "direction", "steps", "trials", "blocked")
    parts = {
        "here": _point(x, fields["value"]),
        "differences": becomes("differences", 1)(differences),
        "stepper": becomes("line-search", 1)({name: fields[name] for name in line}),
        "aiming": not len(fields["steps"]),
        "gains": (-np.diff(fields["recent"])).tolist(),
    }
    kept = ("origin", "until", "rival", "stride", "converged")
    return becomes("descent", 1)(parts | {name: fields[name] for name in kept})


STEPS: dict[tuple[str, int], Migration] = {
    ("Ledger", 0): _ledger,
    ("Best", 0): becomes("best", 1),
    ("Batch", 0): becomes("batch", 1),
    ("History", 0): becomes("history", 1),
    ("Swarm", 0): becomes("swarm", 1),
    ("AutoState", 0): becomes("auto", 1),
    ("Director", 0): _director,
    ("Scatter", 0): becomes("sample", 1),
    ("Model", 0): lambda fields: None,
    ("Smoothness", 0): _smoothness,
    ("Probe", 0): _probe,
    ("Axes", 0): becomes("brent-step", 1),
    ("Collapse", 0): becomes("cma-es", 1, cloud="gaussian"),
    ("Cloud", 0): becomes("gaussian", 1, centre="mean"),
    ("Tide", 0): becomes(
        "l-shade", 1, left="archive", g_memory="f_memory", cross_memory="cr_memory"
    ),
}
