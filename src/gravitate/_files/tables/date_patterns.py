"""Dates in a declared pattern of Java's SimpleDateFormat, as ARFF files have them.

As in Weka, a field that is out of its range is an error. `strptime` cannot stand in: it lacks
several of the letters, and its months and zones are those of the machine.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from dateutil.parser import parserinfo

from gravitate._files.cells import StoredDate
from gravitate._files.tables.dates import EPOCH, ZONE, Guesses

#: Weka's default.
ISO_8601 = "yyyy-MM-dd'T'HH:mm:ss"
#: A field that is a number: the year (y, or Y for the week's), month (M, L), week of the year (w)
#: or month (W), day of the year (D), month (d) or week (u), which of the month's Mondays, say (F),
#: hour of the day (H, k) or half day (K, h), minute (m), second (s) or millisecond (S).
_NUMBER = re.compile(r"(?!MMM|LLL)[yYMLwWDdFuHkKhmsS]")
#: The least and greatest value of each such field, unless making the date or time checks it.
_RANGES = {
    "w": (1, 53),
    "W": (1, 6),
    "F": (1, 5),
    "u": (1, 7),
    "k": (1, 24),
    "K": (0, 11),
    "h": (1, 12),
}
#: The fields that are words, each with a function that gives a word's value or None: the month
#: from 1, the weekday from 0 for Monday, 1 for PM, and 1 for BC.
_ENGLISH = parserinfo()
_WORDS = {
    "M": _ENGLISH.month,
    "E": _ENGLISH.weekday,
    "a": _ENGLISH.ampm,
    "G": {"ad": 0, "bc": 1}.get,
}
#: A field, or literal text.
_PIECE = re.compile(r"(?P<letter>[a-zA-Z])(?P=letter)*|''|'(?P<quoted>(?:[^']|'')*+)'|(?s:.)")
#: If a pattern has one of the first letters and none of the second, it leaves something open.
_OMISSIONS = (
    ("MwWDdF", "yY", "the pattern has no year, so the dates are put in 1970"),
    ("WdF", "MD", "the pattern has no month (M), so the dates are put in January"),
    ("hK", "aHk", "the pattern has no AM or PM (a), so the hours are read as AM"),
    ("wW", "dD", "weeks start on Sunday, and week 1 is the one that holds day 1"),
    ("Y", "yw", "the pattern has no week (w), so its Y is read as the year (y)"),
)
#: The calendar repeats after 400 years, which have so many days.
_DAYS_IN_400_YEARS = 146_097


def read_declared_dates(cells: Iterable[str], pattern: str, guesses: Guesses) -> dict[str, float]:
    """Return the days since 1970 of each cell that fits the pattern."""
    form, fields = _compile(pattern.strip())
    letters = set("".join(fields))
    for present, absent, remark in _OMISSIONS:
        if letters.intersection(present) and letters.isdisjoint(absent):
            guesses.note(remark)
    days: dict[str, float] = {}
    for cell in cells:
        with suppress(ValueError, OverflowError):
            if isinstance(cell, StoredDate):  # A sparse row has left it out.
                days[cell] = 0
            elif found := form.fullmatch(cell.strip()):
                days[cell] = _days(zip(fields, found.groups(), strict=True), cell, guesses)
            elif pattern == ISO_8601:  # Its other forms, such as a date alone, leave no doubt.
                days[cell] = guesses.days(datetime.fromisoformat(cell.strip()))
    return days


def _compile(pattern: str) -> tuple[re.Pattern[str], list[str]]:
    """Return a regular expression with a group for each field, and those fields, such as yyyy."""
    form, fields = "", []
    for found in _PIECE.finditer(pattern):
        piece, letter = found[0], found["letter"]
        if piece == "'":
            raise ValueError(f"the date pattern {pattern!r} has a quote that is not closed")
        if not letter:
            literal = (found["quoted"] or piece).replace("''", "'")
            form += r"\s".join(map(re.escape, re.split(r"\s", literal)))
            continue
        if _NUMBER.match(piece):
            # The count of letters matters only to part two numbers.
            value = rf"\d{{{len(piece)}}}" if _NUMBER.match(pattern, found.end()) else r"\d++"
        elif letter in "zZX":
            value = f"(?>{ZONE})"
        elif letter in "MLEaG":
            value = "[a-z]{2,9}?"
        else:
            raise ValueError(f"the date pattern {pattern!r} has the unknown letter {letter!r}")
        form += rf"\s*+({value})"
        fields.append(piece.replace("L", "M"))
    return re.compile(form, re.I), fields


def _days(fields: Iterable[tuple[str, str]], cell: str, guesses: Guesses) -> float:
    values, zone = {}, None
    for field, text in fields:
        if field[0] in "zZX":
            zone = text
        elif (value := _value(field, text, cell, guesses)) is None:
            raise ValueError(f"{text} does not fit {field}.")
        else:
            values[field[0]] = value
    year = values.get("y", values.get("Y", EPOCH.year))
    cycles = 0
    if values.get("G"):  # Python has no years BC, so take a later one with the same calendar.
        cycles, year = divmod(1 - year - 400, 400)
        year += 400
    moment = datetime.combine(_date(year, values), _time(values))
    return guesses.days(moment, zone) + cycles * _DAYS_IN_400_YEARS


def _value(field: str, text: str, cell: str, guesses: Guesses) -> int | None:
    letter = field[0]
    if not _NUMBER.match(field):
        return _WORDS[letter](text.lower())
    if letter in "yY" and len(field) <= 2:
        return guesses.full_year(text, cell)
    if letter in "yY" and len(text) <= 2:
        guesses.note("the pattern has a full year, so {!r} is in the year {}", cell, text)
    if letter == "S" and len(field) > 3:  # In Java it is milliseconds at any width.
        guesses.note("{} is read as the fraction of a second", field)
        return int(text[:3].ljust(3, "0"))
    least, greatest = _RANGES.get(letter, (0, 9999))
    return int(text) if least <= int(text) <= greatest else None


def _date(year: int, values: dict[str, int]) -> date:
    """Return the day that the fields name. Raise a ValueError if they contradict each other."""
    new_year, day = date(year, 1, 1), date(year, values.get("M", 1), values.get("d", 1))
    weekday = values["E"] + 1 if "E" in values else values.get("u")
    if "D" in values:
        day = new_year + timedelta(values["D"] - 1)
    elif "d" in values:
        pass
    elif "w" in values:
        return _day_of_week(new_year, values["w"], weekday)
    elif "W" in values:
        day = _day_of_week(day, values["W"], weekday)
    elif weekday or "F" in values:
        day += timedelta(((weekday or 7) - day.isoweekday()) % 7, weeks=values.get("F", 1) - 1)
    if day != date(year, values.get("M", day.month), values.get("d", day.day)):
        raise ValueError("There is no such day.")
    is_complete = values.keys() & "yY" and values.keys() & "MD"
    if is_complete and weekday not in (None, day.isoweekday()):
        raise ValueError("The day of the week is wrong.")
    return day


def _day_of_week(start: date, week: int, weekday: int | None) -> date:
    """Return a day of the given week. Weeks begin on Sunday, and week 1 holds `start`."""
    sunday = start - timedelta(start.isoweekday() % 7)
    return sunday + timedelta((weekday or 7) % 7, weeks=week - 1)


def _time(values: dict[str, int]) -> time:
    half_day = values.get("a", 0)
    hour = values.get("h", values.get("K", 0)) % 12 + 12 * half_day
    hour = values.get("H", values.get("k", hour) % 24)
    if "a" in values and hour // 12 != half_day:
        raise ValueError("The hour contradicts AM or PM.")
    return time(hour, values.get("m", 0), values.get("s", 0), 1000 * values.get("S", 0))
