"""Rules that several phases share."""

from gravitate._auto import tuning
from gravitate._numerics.scores import INFEASIBLE


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def has_settled(best: float, worst: float, incumbent: float) -> bool:
    """Return whether values agree to rounding, or so nearly that they cannot reach `incumbent`."""
    spread = worst - best
    if best >= INFEASIBLE > incumbent:
        incumbent = 0.0
    return bool(
        spread <= tuning.ROUNDING * abs(best) or spread < (best - incumbent) / tuning.HOPELESS
    )
