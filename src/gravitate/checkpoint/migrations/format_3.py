"""From the classes that format 3 held."""

from gravitate.checkpoint.migrations.nodes import Migration, Node, becomes

#: These served a small budget, as the models do now.
_REPLACED_STEPS = "centre", "bobyqa"


def _sequencer(fields: Node) -> Node:
    was_due = any(step in _REPLACED_STEPS for step in [fields["step"], *fields["schedule"]])
    schedule = [step for step in fields["schedule"] if step not in _REPLACED_STEPS]
    step = "unseen" if fields["step"] in _REPLACED_STEPS else fields["step"]  # Nothing follows it.
    return becomes("director", 3)(
        fields | {"step": step, "schedule": ["models"] * was_due + schedule}
    )


def _traits(fields: Node) -> Node:
    """Its phases heeded any limits from the start."""
    return becomes("findings", 3)(fields | {"has_broken_limit": True})


def _final_jacobian(fields: Node) -> Node:
    """It kept its offsets only while the ladder was due."""
    stage = "ladder" if fields["offsets"].size else "done"
    return becomes("slopes", 3)(fields | {"stage": stage, "rounds": 1})


STEPS: dict[tuple[str, int], Migration] = {
    ("accounts", 1): becomes("accounts", 2),
    ("bobyqa", 2): lambda fields: None,
    ("director", 2): _sequencer,
    ("findings", 2): _traits,
    ("fit", 1): becomes("fit", 2),
    ("local-search", 1): becomes("local-search", 2),
    ("pareto", 2): becomes("pareto", 3),
    ("slopes", 2): _final_jacobian,
}
