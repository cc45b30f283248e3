"""Fill in what the dates of a column leave unsaid, and keep a notice of each guess."""

from datetime import UTC, datetime, timedelta, tzinfo

from gravitate._files.tables.spelling import listed
from gravitate._files.tables.zones import stated_zone, usual_zone

EPOCH = datetime(1970, 1, 1)
#: The first of the hundred years that two digits can mean. It does not move with today's date, so
#: that a file always reads the same.
_FIRST_SHORT_YEAR = 1940


class Guesses:
    """The guesses that were made in reading one column."""

    def __init__(self) -> None:
        self._remarks: dict[str, str] = {}
        self._zones: dict[str, str] = {}
        self._has_zones = self._lacks_zones = False

    def note(self, topic: str, remark: str) -> None:
        """Keep the first remark on each topic."""
        self._remarks.setdefault(topic, remark)

    def notices(self, name: str) -> list[str]:
        """Return a sentence for each kind of guess, which names the column."""
        remarks = [*self._remarks.values()]
        if self._zones:
            remarks.append(f"time zones are read so: {listed([*self._zones.values()])}")
        if self._has_zones and self._lacks_zones:
            remarks.append("only some cells have a time zone, and the others are taken as UTC")
        return [f"In {name!r}, {remark}." for remark in remarks]

    def full_year(self, digits: str, cell: str) -> int:
        """Return the year, with a century if it is written as two digits."""
        if len(digits) != 2:
            return int(digits)
        year = _FIRST_SHORT_YEAR + (int(digits) - _FIRST_SHORT_YEAR) % 100
        self.note(
            "century",
            f"years of two digits are taken to lie from {_FIRST_SHORT_YEAR} to "
            f"{_FIRST_SHORT_YEAR + 99}, so {cell!r} is in {year}",
        )
        return year

    def days(self, moment: datetime, zone_name: str | None) -> float:
        """Return the days from the start of 1970 in UTC to a local time."""
        zone = self._zone(zone_name) if zone_name else moment.tzinfo
        if zone is None:
            self._lacks_zones = True
            return (moment - EPOCH) / timedelta(days=1)
        self._has_zones = True
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            self.note("clocks", f"{moment:%Y-%m-%d %H:%M} is read as before the clocks changed")
        return (moment - EPOCH.replace(tzinfo=UTC)) / timedelta(days=1)

    def _zone(self, name: str) -> tzinfo:
        if zone := stated_zone(name):
            return zone
        zone = usual_zone(name)
        self._zones[name] = f"{name} as {zone}" if zone else f"{name}, which is not known, as UTC"
        return zone or UTC
