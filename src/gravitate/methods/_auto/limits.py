"""Rules that several phases share."""

from gravitate._scores import INFEASIBLE

#: Above this dimension no phase factorises a D x D matrix.
MAX_FULL_METRIC = 100


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def has_settled(best: float, worst: float, rival: float) -> bool:
    """Whether values agree to rounding, or so nearly that they will not reach `rival`."""
    spread = worst - best
    if best >= INFEASIBLE > rival:
        rival = 0.0
    return bool(spread <= 1e-14 * abs(best) or spread < (best - rival) / 100)
