"""Dates in a declared pattern of Java's SimpleDateFormat, as ARFF files have them.

As in Weka, a field that is out of its range is an error. `strptime` cannot stand in: it lacks
several of the letters, and its months and zones are those of the machine.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from gravitate._files.grid import StoredDate
from gravitate._files.tables.guesses import EPOCH, Guesses
from gravitate._files.tables.zones import ZONE

#: Weka's default.
ISO_8601 = "yyyy-MM-dd'T'HH:mm:ss"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
#: The letters whose field is a word. Its value is the word's place in the list, from 1.
_WORDS = {"M": _MONTHS, "E": _WEEKDAYS, "a": ("am", "pm"), "G": ("bc", "ad")}
#: The letters whose field is a number, with its least and greatest value.
_RANGES = {
    "y": (0, 9999),  # Year
    "Y": (0, 9999),  # Year that the week belongs to
    "M": (1, 12),  # Month
    "w": (1, 53),  # Week of the year
    "W": (1, 6),  # Week of the month
    "D": (1, 366),  # Day of the year
    "d": (1, 31),  # Day of the month
    "F": (1, 5),  # Which of the month's Mondays, say
    "u": (1, 7),  # Day of the week, from Monday
    "H": (0, 23),  # Hour of the day
    "k": (1, 24),
    "K": (0, 11),  # Hour before or after noon
    "h": (1, 12),
    "m": (0, 59),  # Minute
    "s": (0, 59),  # Second
    "S": (0, 999),  # Millisecond
}
#: The letters that are read as another is.
_SAME = {"L": "M", "Z": "z", "X": "z"}
_PIECE = re.compile(r"(?P<letter>[a-zA-Z])(?P=letter)*|''|'(?P<quoted>(?:[^']|'')*+)'|[^']")
#: The calendar repeats after 400 years, which have so many days.
_DAYS_IN_400_YEARS = 146_097


class _Field(NamedTuple):
    letter: str
    width: int

    @property
    def is_number(self) -> bool:
        return self.letter in _RANGES and not (self.letter == "M" and self.width >= 3)


def read_declared_dates(cells: Iterable[str], pattern: str, guesses: Guesses) -> dict[str, float]:
    """Return the days since 1970 of each cell that fits the pattern."""
    pieces = _pieces(pattern)
    fields = [piece for piece in pieces if isinstance(piece, _Field)]
    form = re.compile("".join(map(_regex, pieces, [*pieces[1:], ""])), re.I)
    _note_omissions({field.letter for field in fields}, guesses)
    days: dict[str, float] = {}
    for cell in cells:
        if isinstance(cell, StoredDate):
            days[cell] = (datetime.fromisoformat(cell) - EPOCH) / timedelta(days=1)
        elif found := form.fullmatch(cell.strip()):
            with suppress(ValueError, OverflowError):
                days[cell] = _days(zip(fields, found.groups(), strict=True), cell, guesses)
        elif pattern == ISO_8601:  # Its other forms, such as a date alone, leave no doubt.
            with suppress(ValueError, OverflowError):
                days[cell] = guesses.days(datetime.fromisoformat(cell.strip()), None)
    return days


def _pieces(pattern: str) -> list[_Field | str]:
    """Split a pattern into its fields and the literal text between them."""
    pieces: list[_Field | str] = []
    position, pattern = 0, pattern.strip()
    while position < len(pattern):
        if not (found := _PIECE.match(pattern, position)):
            raise ValueError(f"the date pattern {pattern!r} has a quote that is not closed")
        position = found.end()
        if not found["letter"]:
            pieces.append((found["quoted"] or found[0]).replace("''", "'"))
        elif (letter := _SAME.get(found["letter"], found["letter"])) in (*_RANGES, *_WORDS, "z"):
            pieces.append(_Field(letter, len(found[0])))
        else:
            raise ValueError(f"the date pattern {pattern!r} has the unknown letter {letter!r}")
    return pieces


def _regex(piece: _Field | str, following: _Field | str) -> str:
    if isinstance(piece, str):
        return r"\s".join(map(re.escape, re.split(r"\s", piece)))
    if piece.letter == "z":
        value = ZONE
    elif not piece.is_number:
        words = _WORDS[piece.letter]
        value = "|".join([*words, *(word[:3] for word in words)])
    elif isinstance(following, _Field) and following.is_number:
        value = rf"\d{{{piece.width}}}"  # The count of letters matters only to part two numbers.
    else:
        value = r"\d+"
    return rf"\s*+((?>{value}))"


def _note_omissions(letters: set[str], guesses: Guesses) -> None:
    """Note what a pattern with these letters leaves open."""
    if letters & set("MwWDdF") and not letters & set("yY"):
        guesses.note("no year", f"the pattern has no year, so the dates are put in {EPOCH.year}")
    if letters & set("WdF") and not letters & set("MD"):
        guesses.note("no month", "the pattern has no month (M), so the dates are put in January")
    if letters & set("hK") and not letters & set("aHk"):
        guesses.note("noon", "the pattern has no AM or PM (a), so the hours are read as AM")
    if letters & set("wW") and not letters & set("dD"):
        guesses.note("week", "weeks start on Sunday, and week 1 is the one that holds day 1")
    if "Y" in letters and not letters & set("yw"):
        guesses.note("week year", "the pattern has no week (w), so its Y is read as the year (y)")


def _days(fields: Iterable[tuple[_Field, str]], cell: str, guesses: Guesses) -> float:
    values, zone = {}, None
    for field, text in fields:
        if field.letter == "z":
            zone = text
        else:
            values[field.letter] = _value(field, text, cell, guesses)
    year = values.get("y", values.get("Y", EPOCH.year))
    cycles = 0
    if values.get("G") == 1:  # Python has no years BC, so take a later one with the same calendar.
        cycles, year = divmod(1 - year - 400, 400)
        year += 400
    moment = datetime.combine(_date(year, values), _time(values))
    return guesses.days(moment, zone) + cycles * _DAYS_IN_400_YEARS


def _value(field: _Field, text: str, cell: str, guesses: Guesses) -> int:
    if not field.is_number:
        return [word[:3] for word in _WORDS[field.letter]].index(text[:3].lower()) + 1
    if field.letter in "yY" and field.width <= 2:
        return guesses.full_year(text, cell)
    if field.letter in "yY" and len(text) <= 2:
        guesses.note("early", f"the pattern has a full year, so {cell!r} is in the year {text}")
    if field.letter == "S" and field.width > 3:  # In Java it is milliseconds at any width.
        guesses.note("fraction", f"{'S' * field.width} is read as the fraction of a second")
        return int(text[:3].ljust(3, "0"))
    least, greatest = _RANGES[field.letter]
    if not least <= int(text) <= greatest:
        raise ValueError(f"{text} is out of range.")
    return int(text)


def _date(year: int, values: dict[str, int]) -> date:
    """Return the day that the fields name. Raise a ValueError if they contradict each other."""
    new_year, first = date(year, 1, 1), date(year, values.get("M", 1), 1)
    weekday = values.get("E", values.get("u"))
    if "D" in values:
        day = new_year + timedelta(values["D"] - 1)
    elif "d" in values:
        day = first.replace(day=values["d"])
    elif "w" in values:
        return _day_of_week(new_year, values["w"], weekday)
    elif "W" in values:
        day = _day_of_week(first, values["W"], weekday)
    elif weekday or "F" in values:
        days_to_first = ((weekday or 7) - first.isoweekday()) % 7
        day = first + timedelta(days_to_first, weeks=values.get("F", 1) - 1)
    else:
        day = first
    stated = year, values.get("M", day.month), values.get("d", day.day)
    is_complete = bool(values.keys() & set("yY")) and bool(values.keys() & set("MD"))
    if (day.year, day.month, day.day) != stated:
        raise ValueError("There is no such day.")
    if is_complete and weekday not in (None, day.isoweekday()):
        raise ValueError("The day of the week is wrong.")
    return day


def _day_of_week(start: date, week: int, weekday: int | None) -> date:
    """Return a day of the given week. Weeks begin on Sunday, and week 1 holds `start`."""
    sunday = start - timedelta(start.isoweekday() % 7)
    return sunday + timedelta((weekday or 7) % 7, weeks=week - 1)


def _time(values: dict[str, int]) -> time:
    if "H" in values or "k" in values:
        hour = values.get("H", values.get("k", 0)) % 24
        if "a" in values and (hour >= 12) != (values["a"] == 2):
            raise ValueError("The hour contradicts AM or PM.")
    else:
        hour = values.get("h", values.get("K", 0)) % 12
        if values.get("a") == 2:
            hour += 12
    return time(hour, values.get("m", 0), values.get("s", 0), 1000 * values.get("S", 0))
