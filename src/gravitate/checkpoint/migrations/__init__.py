"""The one place that knows what earlier releases stored.

A stored dataclass has a label: a tag and a version. `STEPS` takes the fields of each old label to
a newer one, or to None for a phase of `auto` that is gone; the run then goes on with its next.
Where a change spans several classes, the whole document is upgraded first.
"""

from gravitate._base.stored import Label
from gravitate._run.problem import Problem
from gravitate.checkpoint.migrations import format_1, format_2, format_3
from gravitate.checkpoint.migrations.nodes import Migration, Node, read_label

STEPS: dict[tuple[str, int], Migration] = format_1.STEPS | format_2.STEPS | format_3.STEPS


def upgrade(label: Label, fields: Node) -> Node | None:
    """Return a stored class's fields as those of a newer version."""
    if label not in STEPS:
        raise ValueError(
            f"it holds version {label.version} of {label.tag!r}, which is unknown here; "
            "a newer gravitate may have written it"
        )
    return STEPS[label](fields)


def upgrade_arguments(document: Node) -> Node:
    """Return a document with its run's arguments in today's form."""
    return format_2.with_arguments(document) if document["version"] < 3 else document


def upgrade_run(document: Node, problem: Problem) -> Node:
    """Return a document with its run's state in today's form."""
    if document["version"] < 2:
        document["ledger"] = _from_format_1(document["ledger"])
        if (document["state"] or {}).get("$class") == "AutoState":
            document["state"] = _from_format_1(document["state"])
    return format_2.with_trials(document, problem) if document["version"] < 3 else document


def _from_format_1(tree: object) -> object:
    if not isinstance(tree, dict):
        return tree
    if (label := read_label(tree)) is not None and label.version == 0:
        fields = {name: item for name, item in tree.items() if not name.startswith("$")}
        return _from_format_1(upgrade(label, fields))
    return {name: _from_format_1(item) for name, item in tree.items()}
