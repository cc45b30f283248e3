"""The goal of finding the best point, on which the other goals build."""

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.types import Array
from gravitate._run.driver import Driver
from gravitate._run.result import Result
from gravitate._run.scoring import Evaluations
from gravitate._run.state import Best
from gravitate._space.space import Space


class BestPoint:
    """The goal of finding the point with the best value. Other goals override what they need."""

    #: What a checkpoint has to match, beyond the arguments of `minimize`.
    name: str | None = None
    #: A stored dataclass, if the goal has anything to remember.
    state: object = None
    #: Whether the function returns residuals.
    is_fit = False
    #: Whether `collect` is to see all that the function returned at every point.
    keeps_all_outputs = False
    #: Whether measurements of the goal's own follow the search.
    has_final_batch = False
    #: Whether they do so even after a callback or the clock has ended the search.
    concludes_after_pause = False
    #: Whether one of those measurements may become the best point.
    final_points_compete = False
    # Of a front: the names of the objectives, whether the function returns them by name, and 1 for
    # each that is minimised or -1.
    objectives: tuple[str, ...] = ()
    are_named = True
    signs: Array = np.empty(0)

    def settings(self) -> dict[str, object]:
        """Return the arguments that a reader of the checkpoint needs to make this goal again."""
        return {}

    def equip(self, run: Driver) -> None:
        """Give the method's context what it needs to know of the goal."""

    def admits(self, outputs: Outputs) -> bool:
        """Return False to fail the point. Raise BadReturnError if it does not fit earlier ones."""
        return True

    def collect(self, evaluations: Evaluations, scores: Array) -> None:
        """Keep what the result needs of these evaluations, beyond the best."""

    def prefers(self, challenger: Best, run: Driver) -> bool:
        """Return whether a point with a better score is to replace the best."""
        return True

    def answer(self, run: Driver) -> list[Best]:
        """Return the points that the answer is chosen from, the oldest first."""
        return [run.accounts.best]

    def own_answer(self, run: Driver) -> Best:
        """Return the point of the run's own that is to show whether the function has changed."""
        return run.accounts.own or run.best_so_far()

    def known_answer(self, run: Driver) -> Best | None:
        """Return a point of the answer whose value came from outside the run."""
        return None if run.accounts.own is None else run.accounts.best

    def forget_known(self, run: Driver) -> None:
        """Drop the known points from what `collect` has kept."""

    def best_to_show(self, run: Driver) -> Best:
        """Return the point for a result, which may come before the run's end."""
        return run.best_so_far()

    def present(self, result: Result, run: Driver) -> Result:
        """Return the result in the goal's own form."""
        return result

    def standing(self, best: Best) -> str:
        """Return the best so far, for a message."""
        return f"{best.value:.6g}"

    # The rest is for a goal with final measurements.

    @property
    def is_concluded(self) -> bool:
        return False

    @property
    def needs_another_batch(self) -> bool:
        """Whether a further batch is sure to follow the final one that is open."""
        return False

    def reserve(self, total: int, space: Space) -> int:
        """Return how many evaluations of a budget are kept for the final measurements."""
        return 0

    def final_rows(self, run: Driver) -> Array:
        """Return the rows to evaluate next. It is called until the goal `is_concluded`."""
        raise NotImplementedError

    def conclude(self, measured: Evaluations, left_out: Array, run: Driver) -> Best:
        """Take in the final measurements, and return the best point.

        `left_out` holds the rows for which the budget had no room.
        """
        raise NotImplementedError

    def pool(self, replicates: Evaluations, run: Driver) -> Best:
        """Take in final measurements that were not asked for, and return the best point."""
        return run.accounts.best

    def reopen(self) -> None:
        """Forget the final measurements, as the search goes on."""
