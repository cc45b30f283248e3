"""The description of a run's problem and method, by which a checkpoint is matched to a call."""

from dataclasses import fields
from typing import Any

import numpy as np

from gravitate import methods
from gravitate._base.method import MAY_CHANGE
from gravitate._base.types import as_python
from gravitate._files.checkpoints.fingerprint import fingerprint
from gravitate._run.run import Run
from gravitate._space.domain import Domain, with_numbered_conditions
from gravitate._space.variables import Choice, Integer, Real, Variable, step_of
from gravitate.methods._registry import BUILT_IN


def describe(run: Run) -> dict[str, Any]:
    """Return what must be the same for a run to carry on, as plain JSON values."""
    problem, method, space = run.problem, run.problem.method, run.problem.space
    return {
        "names": space.names,
        "bounds": describe_variables(space),
        "method": type(method).__name__,
        "settings": describe_settings(method),
        "constraints": [
            [None if part is None else part.tolist() for part in (each.low, each.high, each.matrix)]
            for each in problem.region.constraints
        ],
        "objective": problem.limits.objective,
        "limits": [
            [name, low.tolist(), high.tolist()] for name, (low, high) in problem.limits.ends.items()
        ],
        "direction": "minimize" if problem.sign > 0 else "maximize",
        "max_evals": run.budget.max_evals,
        "seed": problem.seed,
        "x0": space.x0.tolist(),
        "noisy": problem.noisy,
        "job": run.goal.name,
    }


def describe_settings(method: methods.Method[Any]) -> dict[str, Any]:
    return {field.name: _plain(getattr(method, field.name)) for field in fields(method)}


def binding(saved: dict[str, Any], method: methods.Method[Any]) -> dict[str, Any]:
    """Return a description without what may change when a run carries on."""
    free = {"max_evals", *(field.name for field in fields(method) if MAY_CHANGE in field.metadata)}
    settings = {name: value for name, value in saved["settings"].items() if name not in free}
    return {key: value for key, value in saved.items() if key not in free} | {"settings": settings}


def difference(saved: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """Name the first thing in which two descriptions differ."""
    if saved.get("job") != wanted.get("job"):
        return f"{saved.get('job') or 'minimize'} there, {wanted.get('job') or 'minimize'} here"
    for key, value in saved.items():
        if key == "settings":
            if found := difference(value, wanted[key]):
                return found if saved.get("job") else f"the method's {found}"
        elif value != wanted.get(key):
            if isinstance(value, list) or isinstance(wanted.get(key), list):
                return f"{'variable names' if key == 'names' else key} not the same"
            return f"{key} {value!r} there, {wanted.get(key)!r} here"
    return None


def rebuild_bounds(saved: dict[str, Any], as_labels: bool = False) -> Any:
    """Return the variables. An option that is an object is refused, unless it may be a label."""
    variables = [_rebuild_variable(entry, as_labels) for entry in saved["bounds"]]
    if saved["names"] is None:
        return variables
    named = dict(zip(saved["names"], variables, strict=True))
    whens = {
        name: entry.get("when", {}) for name, entry in zip(named, saved["bounds"], strict=True)
    }
    return with_numbered_conditions(named, whens)


def rebuild_method(saved: dict[str, Any]) -> methods.Method[Any]:
    if (saved["method"], saved.get("job")) == ("Pareto", "pareto"):  # What auto is for a front.
        return methods.Auto(min_batch=saved["settings"].get("min_batch"))
    if saved["method"] not in [kind.__name__ for kind in BUILT_IN.values()]:
        raise ValueError(
            f"The checkpoint uses your own method {saved['method']}: pass it as method=."
        )
    return methods.get(saved["method"], **saved["settings"])


def describe_variables(domain: Domain) -> list[dict[str, Any]]:
    """Return plain values, in which `when` names an option by its index.

    What earlier releases had no word for is there only where it is used.
    """
    described = [*map(_describe_variable, domain.variables)]
    for index in domain.conditions.order:
        described[index]["when"] = domain.allowed_numbers(index)
    return described


def _describe_variable(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Choice):
        return {"kind": "choice", "options": [_plain(option) for option in variable.options]}
    kind = "real" if isinstance(variable, Real) else "integer"
    described = {"kind": kind, "low": variable.low, "high": variable.high}
    described |= {"log": variable.log} if variable.log or kind == "real" else {}
    return described | ({"step": step} if (step := step_of(variable)) else {})


def _rebuild_variable(entry: dict[str, Any], as_labels: bool) -> Variable:
    """Return the variable, as yet without its `when`."""
    if entry["kind"] != "choice":
        arguments = {key: entry[key] for key in entry.keys() - {"kind", "when"}}
        return Real(**arguments) if entry["kind"] == "real" else Integer(**arguments)
    options = entry["options"]
    if as_labels:
        options = [_labelled(option, index + 1) for index, option in enumerate(options)]
    return Choice(map(_rebuild_option, options))


def _labelled(option: object, place: int) -> object:
    if isinstance(option, dict):
        return f"{option['object']} #{place}"
    return [_labelled(item, place) for item in option] if isinstance(option, list) else option


def _plain(value: object) -> Any:
    """Tuples become lists. Of any other object only a name is kept, and for data a digest."""
    value = as_python(value)
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if value is None or (type(value) in (bool, int, float, str) and value == value):
        return value
    described = {"object": getattr(value, "__name__", type(value).__name__)}
    if isinstance(value, list | dict | np.ndarray):
        return described | {"digest": fingerprint(value)}
    return described


def _rebuild_option(option: object) -> Any:
    if isinstance(option, dict):
        raise ValueError(
            f"The checkpoint cannot hold the option {option['object']} itself: pass bounds= again."
        )
    return tuple(map(_rebuild_option, option)) if isinstance(option, list) else option
