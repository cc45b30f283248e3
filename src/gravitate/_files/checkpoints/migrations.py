"""The one place that knows what earlier releases stored in a checkpoint.

A stored dataclass has a label: a tag and a version. `STEPS` takes the fields of each old label to
a newer one. Where a change spans several classes, the whole document is upgraded first. The state
of `auto` is never translated: a new search starts from the run's trials.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.stored import Label
from gravitate._run.problem import Problem
from gravitate._run.state import Batch, Memory
from gravitate._run.trials import DONE, KNOWN, PENDING, REJECTED, Trials

#: A stored dataclass, as the plain dict that a checkpoint holds.
Node: TypeAlias = dict[str, Any]

#: What a call had, where a file of format 1 or 2 does not say.
_SETUP_DEFAULTS: Node = {"objective": None, "limits": [], "noisy": False}
#: In those, the score of a point that breaks `constraints` is this many times its violation.
_SCORE_PER_VIOLATION = 1e200
#: Today's state for each of format 3's nine. Its trials in these three were out, evaluated but
#: not counted, and known but not weighed.
_STATES = np.array([PENDING] * 3 + [DONE, KNOWN] * 2 + [REJECTED] * 2, np.uint8)
_OUT, _TOLD, _GIVEN = 1, 3, 4


def _labelled(tag: str, version: int, fields: Node, *dropped: str) -> Node:
    kept = {name: value for name, value in fields.items() if name not in dropped}
    return kept | {"$tag": tag, "$version": version}


def _final_jacobian_1(fields: Node) -> Node:
    return _labelled("slopes", 2, fields | {"transposed": fields["slopes"]}, "slopes")


def _final_jacobian_2(fields: Node) -> Node:
    """It kept its offsets only while the ladder was due."""
    stage = "ladder" if fields["offsets"].size else "done"
    return _labelled("slopes", 3, fields | {"stage": stage, "rounds": 1})


def _run_1(run: Node) -> Node:
    """Format 3 kept in each trial's state what is now in the run's."""
    old, accounts, final = run["trials"], run["accounts"], run["final_batch"]
    states, next_id = old["states"], old["count"] + old["offset"]
    ids = np.append(old["old_ids"], np.arange(len(old["old_ids"]) + old["offset"], next_id))
    columns = old | {"ids": ids, "states": _STATES[states], "next_id": next_id}
    gone = "keys", "pending", "told", "old_ids", "offset", "revision"
    is_held = (states == _TOLD) | (states == _GIVEN)
    accounts["settled"] = accounts["nfev"]
    accounts["nfev"] += old["told"]
    accounts["nfail"] += int(np.isnan(old["values"][states == _TOLD]).sum())
    batches: list[Batch | None] = [None, None]
    for place, batch in enumerate([run["batch"], final]):
        if batch:
            is_own = (batch["start"] <= ids) & (ids < batch["stop"])
            counted = int((columns["states"][is_own & ~is_held] == DONE).sum())
            settled = counted if batch.get("is_counted") else None
            batches[place] = Batch(batch["start"], batch["stop"], batch["keeps_outputs"], settled)
            is_held &= ~is_own
    run |= _batches(run["ending"], *batches)
    run |= {"out": dict.fromkeys(ids[states == _OUT].tolist()), "held": ids[is_held].tolist()}
    return _labelled(
        "run", 2, run | {"trials": _labelled("trials", 2, columns, *gone)}, "final_batch"
    )


def _batches(ending: str | None, search: Batch | None, final: Batch | None) -> Node:
    return {"batch": final, "shelved": search} if ending else {"batch": search}


STEPS: dict[tuple[str, int], Callable[[Node], Node]] = {
    ("Best", 0): partial(_labelled, "best", 1),
    ("History", 0): partial(_labelled, "history", 1),
    ("Swarm", 0): partial(_labelled, "swarm", 1),
    ("accounts", 1): partial(_labelled, "accounts", 2),
    ("fit", 1): partial(_labelled, "fit", 2),
    ("run", 1): _run_1,
    ("slopes", 1): _final_jacobian_1,
    ("slopes", 2): _final_jacobian_2,
}


def upgrade(label: Label, fields: Node) -> Node:
    """Return a stored class's fields as those of a newer version."""
    if label not in STEPS:
        raise ValueError(
            f"it holds version {label.version} of {label.tag!r}, which is unknown here; "
            "a newer gravitate may have written it"
        )
    return STEPS[label](fields)


def upgrade_arguments(document: Node) -> Node:
    """Gather the stop rules, and work out the arguments of a front from its setup."""
    if document["version"] >= 3:
        return document
    setup = _SETUP_DEFAULTS | document["setup"]
    names = "max_time", "target", "patience", "tol"
    rules = {name: document[name] for name in names if name in document}
    rules["max_evals"] = setup["max_evals"]
    goal = {}
    if setup.get("job") == "pareto":
        ways = ["min" if sign > 0 else "max" for sign in setup["settings"]["directions"]]
        named = dict(zip((name for name, *_ in setup["limits"]), ways, strict=False))
        are_named = list(named) != [f"f{index}" for index in range(len(ways))]
        goal = {"objectives": named if are_named else ways}
    return document | {"setup": setup, "stop_rules": rules, "goal_settings": goal}


def upgrade_run(document: Node, problem: Problem) -> Node:
    """Formats 1 and 2 kept a ledger and no table. Turn its open batch and points into trials."""
    if document["version"] >= 3:
        return document
    ledger, setup = document["ledger"], document["setup"]
    trials, accounts = Trials.empty(len(problem.space.variables)), _accounts(ledger)
    if scales := ledger.get("gauge"):
        trials.widen("limited", len(scales["ranges"]["low"]))
    search = final = None
    if last := ledger.get("last"):
        search, new = _add_batch(trials, last, problem)
        search.settled = int(last["known"].sum())
    if batch := ledger["batch"]:
        added, new = _add_batch(trials, batch, problem)
        search, final = (search, added) if batch.get("is_final") else (added, None)
        told = batch["values"][batch["known"]]
        accounts["nfev"] += len(told)
        accounts["nfail"] += int(np.isnan(told).sum())
    run = {"trials": trials, "accounts": accounts, "scales": scales, "window": ledger.get("window")}
    run |= {"known": _memory(ledger.get("known")), "dropped": _memory(ledger.get("archive"))}
    run |= {"ending": ledger.get("ended")} | _batches(ledger.get("ended"), search, final)
    run["proposal"] = None if run["ending"] else ledger["proposal"]
    if pending := ledger.get("pending"):
        out, serials = {}, pending["serials"]
        for ticket in serials.argsort()[np.sort(serials) >= 0].tolist():
            place = pending["places"][ticket]
            trial = new[place] if place >= 0 else trials.add(pending["rows"][ticket, None])[0]
            out[int(trial)] = serials[ticket]
        first, stop = pending["whole"]
        asked = [trial for trial, serial in out.items() if first <= serial < stop]
        run |= {"out": dict.fromkeys(out), "workers": pending["workers"]}
        run["last_asked"] = [min(asked), max(asked) + 1] if asked else [0, 0]
    goal = None
    if setup.get("job") == "least_squares":
        fields = {"residual_count": ledger["residual_count"], "jacobian": ledger["slopes"]}
        goal = _labelled("fit", 1, fields)
    elif setup.get("job") == "pareto":
        goal = _labelled("front", 1, {"candidates": ledger["candidates"]})
    elif setup["noisy"]:
        goal = _labelled("noisy", 1, {"is_concluded": ledger["best"]["stderr"] is not None})
    return document | {"run": _labelled("run", 2, run), "goal": goal}


def _add_batch(trials: Trials, batch: Node, problem: Problem) -> tuple[Batch, Any]:
    """Add a trial for each point that was proposed. Also return the ids of the new points.

    No row has been dropped, so an id is a position. A repeat is answered as the run is restored.
    """
    # The rows of infeasible points were not kept, so a corner of the box stands for them.
    span = trials.add(np.tile(problem.space.low, (batch["proposed"], 1)), REJECTED)
    ids = np.array(span, np.intp)
    feasible = new = ids if batch["places"] is None else ids[batch["places"]]
    if batch["scores"] is not None:
        violations = batch["scores"] / _SCORE_PER_VIOLATION
        trials.note_violations(span, violations, violations)
    trials.states[feasible], trials.violations[feasible] = PENDING, 0
    if repeats := batch.get("repeats"):
        sources, trials.rows[feasible] = repeats["sources"], repeats["rows"]
        new = feasible[sources >= 0][np.unique(sources[sources >= 0], return_index=True)[1]]
    held_back = batch.get("held_back")
    rows = batch["rows"] if held_back is None else np.vstack([batch["rows"], held_back])
    trials.rows[new[: len(rows)]], told = rows, np.flatnonzero(batch["known"])
    trials.states[new[told]], trials.values[new[told]] = DONE, batch["values"][told]
    if batch.get("limited") is not None:
        trials.limited[new[told]] = batch["limited"][told]
    for trial, outputs in zip(new.tolist(), batch.get("outputs") or (), strict=False):
        if outputs:
            trials.returned[trial] = Outputs(outputs["$outputs"])
    return Batch(span.start, span.stop, batch.get("keeps_outputs", False)), new


def _memory(archive: Node | None) -> Memory:
    """Return the digests of an archive, which was a ring, with the oldest first."""
    if archive is None:
        return Memory()
    size, count, limited = len(archive["keys"]), archive["count"], archive["limited"]
    slots = np.arange(max(count - size, 0), count) % size
    padded = np.full((size, limited.shape[1]), np.nan)
    padded[: len(limited)] = limited
    return Memory(archive["keys"][slots], archive["values"][slots], padded[slots])


def _accounts(ledger: Node) -> Node:
    nfev, history = ledger["nfev"], ledger["history"]
    last_gain = int(history["rows"][history["count"] - 1, 0]) if history["count"] else 0
    fields = {"gained_at": last_gain, "gained_to": ledger["best"]["score"]}  # Format 1 lacks these.
    kept = "nfev", "nit", "nfail", "skipped", "repaired", "best", "history", *fields
    fields |= {name: ledger[name] for name in kept if name in ledger}
    fields |= {"settled": nfev, "rejected": ledger["proposed"] - nfev}
    fields["spent"] = max(nfev, ledger["proposed"] // 10, ledger.get("repaired", 0))
    return _labelled("accounts", 2, fields)
