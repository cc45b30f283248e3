"""From format 2, whose runs kept a ledger and no table of trials."""

import numpy as np

from gravitate._base.types import Array, Indices
from gravitate._files.checkpoints.migrations.nodes import Node, becomes
from gravitate._run.problem import Problem
from gravitate._run.trials.digests import digests
from gravitate._run.trials.table import DONE, PENDING, QUEUED, REJECTED, REPEAT, TOLD, WAITING

#: What a call had, where its file does not say.
_SETUP_DEFAULTS: Node = {"objective": None, "limits": [], "noisy": False}
#: A score of a point that breaks `constraints` is this many times its violation.
_SCORE_PER_VIOLATION = 1e200


def with_arguments(document: Node) -> Node:
    """Gather the stop rules, and work out the arguments of a front from its setup."""
    setup = _SETUP_DEFAULTS | document["setup"]
    names = "max_time", "target", "patience", "tol"
    rules = {name: document[name] for name in names if name in document}
    goal = {}
    if setup.get("job") == "pareto":
        ways = ["min" if sign > 0 else "max" for sign in setup["settings"]["directions"]]
        named = dict(zip((name for name, *_ in setup["limits"]), ways, strict=False))
        are_named = list(named) != [f"f{index}" for index in range(len(ways))]
        goal = {"objectives": named if are_named else ways}
    return document | {"setup": setup, "stop_rules": rules, "goal_settings": goal}


def with_trials(document: Node, problem: Problem) -> Node:
    """Turn the ledger's open batch and pending points into trials."""
    ledger = document["ledger"]
    pending = ledger.get("pending") or {"serials": np.empty(0, int), "places": np.empty(0, int)}
    table = _Table(problem, ledger, pending)
    table.add_singles(pending, before_batch=True)
    run = {
        "window": ledger.get("window"),
        "scales": ledger.get("gauge"),
        "ending": ledger.get("ended"),
    }
    run |= {"workers": pending.get("workers", 0)}
    run |= {"known": _memory(ledger.get("known")), "dropped": _memory(ledger.get("archive"))}
    run["proposal"] = None if run["ending"] else ledger["proposal"]
    if last := ledger.get("last"):
        run["batch"] = table.add_batch(last, DONE) | {"is_counted": True}
    if batch := ledger["batch"]:
        run["final_batch" if batch.get("is_final") else "batch"] = table.add_batch(batch, TOLD)
    table.add_singles(pending, before_batch=False)
    run["last_asked"] = table.mark_pending(pending)
    run |= {"trials": table.node(), "accounts": _accounts(ledger)}
    goal = _goal(document["setup"], ledger)
    return document | {"run": becomes("run", 1)(run), "goal": goal}


class _Table:
    """The columns of a table of trials, as they are gathered."""

    def __init__(self, problem: Problem, ledger: Node, pending: Node) -> None:
        self._problem = problem
        self.width = len(ledger["gauge"]["ranges"]["low"]) if ledger.get("gauge") else 0
        self.rows: Array = np.empty((0, len(problem.space.variables)))
        self.states, self.values = np.empty(0, np.uint8), np.empty(0)
        self.limited, self.violations = np.empty((0, self.width)), np.empty((0, 2))
        self.returned: list[list[object]] = []
        #: The id of each row of the latest batch that was added, and of each pending ticket.
        self.batch_ids = np.empty(0, np.intp)
        self.ticket_ids = np.full(len(pending["serials"]), -1)

    def add(self, rows: Array, state: int) -> Indices:
        count = len(rows)
        self.rows = np.vstack([self.rows, rows])
        self.states = np.append(self.states, np.full(count, state, np.uint8))
        self.values = np.append(self.values, np.full(count, np.nan))
        self.limited = np.vstack([self.limited, np.full((count, self.width), np.nan)])
        self.violations = np.vstack([self.violations, np.zeros((count, 2))])
        return np.arange(len(self.rows) - count, len(self.rows))

    def add_batch(self, batch: Node, finished: int) -> Node:
        """Add a row for each point that was proposed. Those with values become `finished`."""
        # The rows of infeasible points were not kept, so a corner of the box stands for them.
        ids = self.add(np.tile(self._problem.space.low, (batch["proposed"], 1)), REJECTED)
        if batch["scores"] is not None:
            self.violations[ids] = batch["scores"][:, None] / _SCORE_PER_VIOLATION
        feasible = new = ids if batch["places"] is None else ids[batch["places"]]
        if repeats := batch.get("repeats"):
            sources = repeats["sources"]
            new = feasible[sources >= 0][np.unique(sources[sources >= 0], return_index=True)[1]]
        held_back = batch.get("held_back")
        rows = batch["rows"] if held_back is None else np.vstack([batch["rows"], held_back])
        self.batch_ids = new = new[: len(rows)]
        self.violations[feasible], self.rows[new], self.states[new] = 0, rows, QUEUED
        if batch["violations"] is not None:
            self.violations[new, 1] = batch["violations"][: len(new)]
        told = np.flatnonzero(batch["known"])
        self.states[new[told]], self.values[new[told]] = finished, batch["values"][told]
        if batch.get("limited") is not None:
            self.limited[new[told]] = batch["limited"][told]
        pairs = zip(new.tolist(), batch.get("outputs") or (), strict=False)
        self.returned += [[trial, outputs] for trial, outputs in pairs if outputs]
        if repeats:
            self._fill_in_repeats(repeats, feasible, new)
        fields = {"start": len(self.rows) - len(ids), "stop": len(self.rows)}
        return becomes("batch", 2)(fields | {"keeps_outputs": batch.get("keeps_outputs", False)})

    def _fill_in_repeats(self, repeats: Node, feasible: Indices, new: Indices) -> None:
        self.rows[feasible] = repeats["rows"]
        for index in np.flatnonzero(~np.isin(feasible, new)):
            trial, source = feasible[index], repeats["sources"][index]
            if source < 0:
                self.states[trial], self.values[trial] = REPEAT, repeats["values"][index]
                self.limited[trial] = (
                    repeats["limited"][index] if repeats["limited"].size else np.nan
                )
            else:
                twin = new[source]
                self.states[trial] = REPEAT if self.states[twin] >= TOLD else WAITING
                self.values[trial], self.limited[trial] = self.values[twin], self.limited[twin]

    def add_singles(self, pending: Node, before_batch: bool) -> None:
        """Add the single points that were handed out before those of the batch, or after."""
        serials, is_in_batch = pending["serials"], pending["places"] >= 0
        batch_serial = serials[is_in_batch & (serials >= 0)].min(initial=serials.max(initial=0) + 1)
        for ticket in serials.argsort():
            is_single = serials[ticket] >= 0 and not is_in_batch[ticket]
            if is_single and (serials[ticket] < batch_serial) == before_batch:
                (self.ticket_ids[ticket],) = self.add(pending["rows"][ticket, None], PENDING)
                self.violations[-1, 1] = pending["violations"][ticket]

    def mark_pending(self, pending: Node) -> list[int]:
        """Mark the batch's points that were out. Return the range of ids that `ask()` last gave."""
        serials, places = pending["serials"], pending["places"]
        is_in_batch = (serials >= 0) & (places >= 0)
        self.ticket_ids[is_in_batch] = self.batch_ids[places[is_in_batch]]
        self.states[self.ticket_ids[serials >= 0]] = PENDING
        first, stop = pending.get("whole", (0, 0))
        asked = self.ticket_ids[(serials >= first) & (serials < stop)]
        return [int(asked.min()), int(asked.max()) + 1] if len(asked) else [0, 0]

    def node(self) -> Node:
        count = len(self.rows)
        columns = {"rows": self.rows, "states": self.states, "values": self.values}
        columns |= {"keys": digests(self.rows), "order": np.arange(count)}
        columns |= {"limited": self.limited, "violations": self.violations}
        counts = {"count": count, "clock": count}
        counts |= {"pending": int(np.sum(self.states == PENDING))}
        counts |= {"told": int(np.sum(self.states == TOLD))}
        more = {"outputs": np.empty((count, 0)), "returned": {"$items": self.returned}}
        return becomes("trials", 1)({**columns, **counts, **more})


def _memory(archive: Node | None) -> Node:
    """Return the digests of an archive, which was a ring, with the oldest first."""
    if archive is None:
        return becomes("memory", 1)({})
    size, count, limited = len(archive["keys"]), archive["count"], archive["limited"]
    slots = np.arange(max(count - size, 0), count) % size
    padded = np.full((size, limited.shape[1]), np.nan)
    padded[: len(limited)] = limited
    fields = {"keys": archive["keys"][slots], "values": archive["values"][slots]}
    return becomes("memory", 1)(fields | {"limited": padded[slots]})


def _accounts(ledger: Node) -> Node:
    kept = (
        "nfev",
        "nit",
        "nfail",
        "skipped",
        "repaired",
        "best",
        "history",
        "gained_at",
        "gained_to",
    )
    fields = {name: ledger[name] for name in kept if name in ledger}
    fields["rejected"] = ledger["proposed"] - ledger["nfev"]
    fields["repeats_in_a_row"] = ledger.get("stale", 0) if ledger.get("archive") else 0
    fields["spent"] = max(ledger["nfev"], ledger["proposed"] // 10, ledger.get("repaired", 0))
    return becomes("accounts", 1)(fields)


def _goal(setup: Node, ledger: Node) -> Node | None:
    if setup.get("job") == "least_squares":
        fields = {"residual_count": ledger["residual_count"], "jacobian": ledger["slopes"]}
        return becomes("fit", 1)(fields)
    if setup.get("job") == "pareto":
        return becomes("front", 1)({"candidates": ledger["candidates"]})
    if setup["noisy"]:
        return becomes("noisy", 1)({"is_concluded": ledger["best"]["stderr"] is not None})
    return None
