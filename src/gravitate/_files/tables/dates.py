"""Dates, times and durations as days, however they are spelt.

Whatever a cell leaves unsaid is guessed, with a notice. Neither today's date nor the machine's time
zone plays a part, so that a file always reads the same.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from statistics import median
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

from gravitate._files.cells import fold_form

EPOCH = datetime(1970, 1, 1)
#: The first of the hundred years that two digits can mean.
_FIRST_SHORT_YEAR = 1940
_SECONDS_A_DAY = 86_400

_OFFSET = r"(?:gmt|utc)?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?"
_ABBREVIATION = r"(?![ap]m\b)(?:(?-i:[A-Z]{3,5})|utc|[a-z]{1,4}t|z)"
_REGION = r"[a-z]{2,12}(?:/[a-z_-]{2,30}){1,2}"
_LONG_NAME = r"(?:[a-z]{2,12} ){1,4}time"
#: Any spelling of a zone, for patterns that ignore letter case. A name after an offset is a remark.
ZONE = (
    rf"(?:{_LONG_NAME}|{_REGION}|(?:gmt|utc)?[+-]\d\d?(?::?[0-5]\d)?(?!\d)"
    rf"(?: \({_LONG_NAME}\)| \({_ABBREVIATION}\)| {_ABBREVIATION})?|{_ABBREVIATION})"
)

_UNIVERSAL = {"Z", "UT", "UTC", "GMT", "GREENWICH MEAN TIME", "COORDINATED UNIVERSAL TIME"}
#: The usual meaning of each name, in hours east of Greenwich. Many have another meaning elsewhere.
_NAMES_BY_HOURS = {
    -10: ["HST"],
    -9: ["AKST", "Alaska Standard Time"],
    -8: ["PST", "AKDT", "Pacific Standard Time", "Alaska Daylight Time"],
    -7: ["MST", "PDT", "Mountain Standard Time", "Pacific Daylight Time"],
    -6: ["CST", "MDT", "Central Standard Time", "Mountain Daylight Time"],
    -5: ["EST", "CDT", "Eastern Standard Time", "Central Daylight Time"],
    -4: ["AST", "EDT", "Atlantic Standard Time", "Eastern Daylight Time"],
    -3.5: ["NST"],
    -3: ["ADT", "ART", "BRT", "Atlantic Daylight Time"],
    -2.5: ["NDT"],
    0: ["WET"],
    1: ["CET", "BST", "WAT", "WEST", "British Summer Time", "Central European Standard Time"],
    2: ["CEST", "EET", "CAT", "SAST", "Central European Summer Time"],
    3: ["EEST", "EAT", "MSK"],
    5: ["PKT"],
    5.5: ["IST", "India Standard Time"],
    7: ["ICT", "WIB"],
    8: ["AWST", "HKT", "SGT", "China Standard Time"],
    9: ["JST", "KST", "Japan Standard Time"],
    9.5: ["ACST"],
    10: ["AEST"],
    10.5: ["ACDT"],
    11: ["AEDT"],
    12: ["NZST"],
    13: ["NZDT"],
}

#: No date has more characters, so a longer cell is not searched.
_LONGEST = 100
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m\b)?"
_THEN_TIME = rf"(?P<time>(?:t|,? ){_TIME})?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
#: Where no year stands beside it, a month must be spelt exactly, as 5 marks are not a date.
_EXACT_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:1[6-9]|2[01])\d\d"

# The forms of a date, once its zone is taken off.
_UNAMBIGUOUS = re.compile(
    rf"({_YEAR}([-/.])\d{{1,2}}\2\d{{1,2}}|{_YEAR}[-/]\d\d|{_YEAR}[- ]{_MONTH}[- ]{_DAY}"
    rf"|{_MONTH}[- ]{_YEAR}|\d\d/{_YEAR}){_THEN_TIME}"
    rf"|[a-z]{{3}} {_MONTH} {_DAY} {_TIME} {_YEAR}",
    re.I,
)
_THREE_NUMBERS = re.compile(
    rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<last>{_YEAR}|\d\d)"
    rf"{_THEN_TIME}",
    re.I,
)
_NAMED_MONTH = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?P<date>{_DAY}[-/ ]?{_MONTH}|{_MONTH} {_DAY}),?[-/ ]?"
    rf"(?<!\d)(?P<year>{_YEAR}|\d\d){_THEN_TIME}",
    re.I,
)
_MONTH_AND_NUMBER = re.compile(rf"(?P<month>{_MONTH})-(?P<year>\d\d){_THEN_TIME}", re.I)
_NO_YEAR = re.compile(
    rf"(?P<date>{_DAY}[-/ ]{_EXACT_MONTH}|{_EXACT_MONTH} {_DAY}){_THEN_TIME}", re.I
)
_CLOCK = re.compile(_TIME, re.I)
_DURATION = re.compile(r"\d{1,9}:[0-5]\d(?::[0-5]\d)?(?:[.,]\d+)?")
_FORMS = _UNAMBIGUOUS, _THREE_NUMBERS, _NAMED_MONTH, _MONTH_AND_NUMBER, _NO_YEAR, _CLOCK, _DURATION
_PARTS, _DAYS_OF_MONTH = ("first", "second", "last"), set(range(1, 32))

_ZONED = re.compile(rf"(?P<before>.*?[t ]{_TIME}) ?(?P<zone>{ZONE})(?P<year> {_YEAR})?", re.I)
_EAST_ASIAN = re.compile(r"^(\d{4}) ?[年년.] ?(\d{1,2}) ?[月월.] ?(\d{1,2}) ?[日일.]")
#: A version, such as 1.4.11.
_VERSION = re.compile(r"(\d\.\d+|\d+\.\d)\.\d\d")
#: A spreadsheet's own count of days, from 1954 to 2064.
_SERIAL = re.compile(r"[2-5]\d{4}(\.\d+)?")
_SERIAL_OF_EPOCH = 25569
#: For dates without a year. It has a 29 February.
_LEAP_YEAR = 1972


class Guesses:
    """Fills in what the dates of one column leave unsaid."""

    def __init__(self) -> None:
        #: The first remark of each wording.
        self.remarks: dict[str, str] = {}
        #: Holds True if a cell has had a time zone, and False if one has had none.
        self._has_zone: set[bool] = set()

    def note(self, wording: str, *examples: object) -> None:
        self.remarks.setdefault(wording, wording.format(*examples))

    def full_year(self, digits: str, cell: str) -> int:
        """Return the year, with a century if it is written as two digits."""
        if len(digits) != 2:
            return int(digits)
        year = _FIRST_SHORT_YEAR + (int(digits) - _FIRST_SHORT_YEAR) % 100
        self.note("two digits mean a year from 1940 to 2039, so {!r} is in {}", cell, year)
        return year

    def days(self, moment: datetime, zone_name: str | None = None) -> float:
        """Return the days from the start of 1970 in UTC to a local time."""
        zone = self._zone(zone_name) if zone_name else moment.tzinfo
        self._has_zone.add(zone is not None)
        if len(self._has_zone) > 1:
            self.note("only some cells have a time zone, and the others are taken as UTC")
        moment = moment.replace(tzinfo=zone or UTC)
        if zone and moment.utcoffset() != moment.replace(fold=1).utcoffset():
            self.note("{:%Y-%m-%d %H:%M} is read as before the clocks changed", moment)
        return moment.timestamp() / _SECONDS_A_DAY

    def _zone(self, name: str) -> tzinfo:
        if name.upper() in _UNIVERSAL:
            return UTC
        if found := re.match(_OFFSET, name, re.I):
            offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
            return timezone(offset if found["sign"] == "+" else -offset)
        if "/" in name:
            with suppress(ZoneInfoNotFoundError, OSError):
                return ZoneInfo(name)
        for hours, names in _NAMES_BY_HOURS.items():
            if name.upper() in map(str.upper, names):
                zone = timezone(timedelta(hours=hours))
                self.note(f"the time zone {name} is read as {zone}")
                return zone
        self.note(f"the time zone {name}, which is not known, is read as UTC")
        return UTC


def looks_like_date(cell: str) -> bool:
    """Return whether the cell has the form of a date, a time or a duration."""
    text, _ = _text_and_zone(cell)
    return any(form.fullmatch(text) for form in _FORMS) and not _VERSION.fullmatch(text)


def read_dates(cells: Iterable[str], guesses: Guesses) -> dict[str, float]:
    """Return the days since 1970 of each cell that is a date, a time or a duration."""
    parts = {cell: _text_and_zone(cell) for cell in cells}
    texts = [text for text, _ in parts.values()]
    durations, year_first = _read_durations(texts, guesses), _put_year_first(texts, guesses)
    days = {}
    for cell, (text, zone) in parts.items():
        if text in durations:
            days[cell] = durations[text]
        elif _SERIAL.fullmatch(text):
            guesses.note("numbers such as {} are read as a spreadsheet's dates", text)
            days[cell] = float(text) - _SERIAL_OF_EPOCH
        else:
            with suppress(ValueError, OverflowError):
                days[cell] = guesses.days(_moment(year_first.get(text, text), guesses), zone)
    times = [text for text in texts if text in durations or _CLOCK.fullmatch(text)]
    if 0 < len(times) < len(days):
        guesses.note("times without a date, such as {}, count from 1970-01-01", times[0])
    return days


def _text_and_zone(cell: str) -> tuple[str, str | None]:
    """Split off the time zone, which dateutil would look up among the machine's own."""
    if len(cell) > _LONGEST:
        return "", None
    text = _EAST_ASIAN.sub(r"\1-\2-\3", fold_form(cell))
    if ":" in text and (found := _ZONED.fullmatch(text)):
        return found["before"] + (found["year"] or ""), found["zone"]
    return text, None


def _moment(text: str, guesses: Guesses) -> datetime:
    if text[4:5] == "-":
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    return parser.parse(_with_full_year(text, guesses), default=EPOCH, ignoretz=True)


def _with_full_year(text: str, guesses: Guesses) -> str:
    """Spell a date with a year of four digits, as dateutil's century goes by today's date."""
    if _UNAMBIGUOUS.fullmatch(text) or _CLOCK.fullmatch(text):
        return text
    if found := _NAMED_MONTH.fullmatch(text):
        date = f"{found['date']} {guesses.full_year(found['year'], text)}"
    elif found := _MONTH_AND_NUMBER.fullmatch(text):
        guesses.note("cells such as {} are read as a month and a year, not a day", text)
        date = f"1 {found['month']} {guesses.full_year(found['year'], text)}"
    elif found := _NO_YEAR.fullmatch(text):
        guesses.note("dates without a year, such as {}, are put in {}", text, _LEAP_YEAR)
        date = f"{found['date']} {_LEAP_YEAR}"
    else:
        raise ValueError(f"{text} is not a date.")
    return date + (found["time"] or "")


def _read_durations(cells: Iterable[str], guesses: Guesses) -> dict[str, float]:
    """Return the days of each cell that is a duration, such as 58:12 or 1:01:05."""
    short: dict[str, float] = {}
    full: dict[str, float] = {}
    for cell in filter(_DURATION.fullmatch, cells):
        *hours, minutes, seconds = map(float, cell.replace(",", ".").split(":"))
        (full if hours else short)[cell] = (
            3600 * sum(hours) + 60 * minutes + seconds
        ) / _SECONDS_A_DAY
    if short:
        # Only seconds have a fraction. Otherwise the reading of two parts wins that is nearer, by
        # ratio, to the cells of three parts.
        has_hours = not re.search("[.,]", "".join(short)) and (
            not full or median(short.values()) * math.sqrt(60) < median(full.values())
        )
        units = "hours and minutes" if has_hours else "minutes and seconds"
        guesses.note("times such as {} are read as {}", next(iter(short)), units)
        if has_hours:
            short = {cell: 60 * days for cell, days in short.items()}
    return short | full


def _put_year_first(texts: Iterable[str], guesses: Guesses) -> dict[str, str]:
    """Return each date such as 1/2/24 as 2024-01-02, in the order that its column shows."""
    groups = defaultdict(list)
    for date in filter(None, map(_THREE_NUMBERS.fullmatch, texts)):
        groups[date["mark"] == "."].append(date)  # Dots say nothing of the others' order.
    respelt = {}
    for alike in groups.values():
        order = _year_month_day(alike, guesses)
        for date in alike:
            year, month, day = date.group(*order)
            full_year = guesses.full_year(year, date[0])
            respelt[date[0]] = f"{full_year}-{month:0>2}-{day:0>2}{date['time'] or ''}"
    return respelt


def _year_month_day(dates: list[re.Match[str]], guesses: Guesses) -> tuple[str, str, str]:
    """Return which parts of these dates are the year, the month and the day."""
    firsts, seconds, lasts = ({int(date[part]) for date in dates} for part in _PARTS)
    has_dashes = all(date["mark"] == "-" for date in dates)
    may_start_with_year = (
        all(len(date["first"]) == 2 for date in dates)
        and max(seconds) <= 12
        and lasts <= _DAYS_OF_MONTH
    )
    # A year changes less often than a day.
    varies_less = has_dashes and len(firsts) < len(lasts)
    if may_start_with_year and (firsts - _DAYS_OF_MONTH or varies_less):
        guesses.note("dates such as {} are read with the year first", dates[0][0])
        return _PARTS
    if has_dashes and max(lasts) < 100:
        guesses.note("dates such as {} are read with the year last", dates[0][0])
    is_day_first = max(firsts) > 12
    doubts = [date for date in dates if int(date["first"]) != int(date["second"])]
    if max(firsts | seconds) <= 12 and doubts:
        is_day_first = doubts[0]["mark"] != "/"
        part = "day" if is_day_first else "month"
        guesses.note(f"dates such as {{}} are read with the {part} first", doubts[0][0])
    return ("last", "second", "first") if is_day_first else ("last", "first", "second")
