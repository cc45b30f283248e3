"""The one place that knows what earlier releases stored.

A stored dataclass has a label: a tag and a version. `STEPS` takes the fields of each old label to
a newer one. Where a change spans several classes, the whole document is upgraded first. The state
of `auto` is never translated: a new search starts from the run's trials.
"""

from gravitate._base.stored import Label
from gravitate._files.checkpoints.migrations import format_2
from gravitate._files.checkpoints.migrations.nodes import Migration, Node, becomes, read_label
from gravitate._run.problem import Problem


def _ledger(fields: Node) -> Node:
    history = fields["history"]
    last_gain = int(history["rows"][history["count"] - 1, 0]) if history["count"] else 0
    gains = {"gained_at": last_gain, "gained_to": fields["best"]["score"]}
    return becomes("ledger", 1)(fields | gains)


def _final_jacobian(fields: Node) -> Node:
    """It kept its offsets only while the ladder was due."""
    stage = "ladder" if fields["offsets"].size else "done"
    return becomes("slopes", 3)(fields | {"stage": stage, "rounds": 1})


#: Format 1 stored the names of classes, which count as version 0.
STEPS: dict[tuple[str, int], Migration] = {
    ("Batch", 0): becomes("batch", 1),
    ("Best", 0): becomes("best", 1),
    ("History", 0): becomes("history", 1),
    ("Ledger", 0): _ledger,
    ("Swarm", 0): becomes("swarm", 1),
    ("accounts", 1): becomes("accounts", 2),
    ("batch", 2): becomes("batch", 3),
    ("fit", 1): becomes("fit", 2),
    ("slopes", 1): becomes("slopes", 2, slopes="transposed"),
    ("slopes", 2): _final_jacobian,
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
    """Return a document with its run's arguments in today's form."""
    return format_2.with_arguments(document) if document["version"] < 3 else document


def upgrade_run(document: Node, problem: Problem) -> Node:
    """Return a document with its run's state in today's form."""
    if document["version"] < 2:
        document["ledger"] = _from_format_1(document["ledger"])
    return format_2.with_trials(document, problem) if document["version"] < 3 else document


def _from_format_1(tree: object) -> object:
    if not isinstance(tree, dict):
        return tree
    if (label := read_label(tree)) is not None and label.version == 0:
        fields = {name: item for name, item in tree.items() if not name.startswith("$")}
        return _from_format_1(upgrade(label, fields))
    return {name: _from_format_1(item) for name, item in tree.items()}
