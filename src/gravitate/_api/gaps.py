"""Notice residuals that are NaN at every point, as gaps in the data make them."""

import numpy as np

from gravitate._base.outputs import UNDEFINED
from gravitate._base.types import Mask
from gravitate._evaluate.call import Finished

#: They are named once this many points have had no value.
_POINTS = 30
_MOST_LISTED = 5


class Gaps:
    def __init__(self) -> None:
        #: Which residuals have been NaN at every point, and the count of NaN at each point.
        self._shared: Mask | None = None
        self._counts: list[int] = []
        self._is_settled = False

    def note(self, report: Finished) -> str | None:
        """Take in some evaluations. Once there are enough, return what is NaN at all of them."""
        self._is_settled |= not np.isnan(report.values).all()
        for outputs in () if self._is_settled else filter(None, report.outputs or ()):
            if (undefined := outputs.get(UNDEFINED)) is None:
                continue
            is_alike = self._shared is not None and self._shared.shape == undefined.shape
            self._shared = undefined & self._shared if is_alike else undefined
            self._counts.append(int(undefined.sum()))
        if self._is_settled or self._shared is None or len(self._counts) < _POINTS:
            return None
        self._is_settled, indices = True, np.flatnonzero(self._shared).tolist()
        if not indices:
            return None
        listed = ", ".join(map(str, indices[:_MOST_LISTED])) + ", ..." * (
            len(indices) > _MOST_LISTED
        )
        return (
            f"{len(indices)} of the {len(self._shared)} residuals (at {listed}) were NaN at each "
            f"of the first {len(self._counts)} points"
        )

    @property
    def are_in_the_data(self) -> bool:
        """Whether most points had NaN in these places alone. A model's would vary, or fill all."""
        assert self._shared is not None
        alone = self._counts.count(int(self._shared.sum()))
        return not self._shared.all() and 2 * alone > len(self._counts)
