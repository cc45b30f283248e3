"""What a search has to know of conditional variables, and of whole numbers on a log scale."""

from gravitate._base.types import Array, Mask
from gravitate._space.space import Space


class SpaceLayout:
    """The `Layout` of a space that is not regular. All its points are in coordinates."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.conditional: Mask = space.conditions.applies_to[space.free]

    def snap(self, points: Array) -> Array:
        return self._space.encode(self._space.decode(points)) if len(points) else points

    def present(self, points: Array) -> Mask:
        space = self._space
        return space.conditions.present(space.decode(points))[:, space.free]

    def grid_at(self, x: Array) -> Array:
        return self._space.grid_at(self._space.decode(x[None])[0])
