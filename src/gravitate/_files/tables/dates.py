"""Dates and times as days, however they are spelt."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import datetime

from dateutil import parser

from gravitate._files.tables.durations import DURATION, read_durations
from gravitate._files.tables.guesses import EPOCH, Guesses
from gravitate._files.tables.spelling import fold_form
from gravitate._files.tables.zones import ZONE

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
_FORMS = _UNAMBIGUOUS, _THREE_NUMBERS, _NAMED_MONTH, _MONTH_AND_NUMBER, _NO_YEAR, _CLOCK, DURATION

_ZONED = re.compile(rf"(?P<before>.*?[t ]{_TIME}) ?(?P<zone>{ZONE})(?P<year> {_YEAR})?", re.I)
_EAST_ASIAN = re.compile(r"^(\d{4}) ?[年년.] ?(\d{1,2}) ?[月월.] ?(\d{1,2}) ?[日일.]")
#: A version, such as 1.4.11.
_VERSION = re.compile(r"(\d\.\d+|\d+\.\d)\.\d\d")
#: A spreadsheet's own count of days, from 1954 to 2064.
_SERIAL = re.compile(r"[2-5]\d{4}(\.\d+)?")
_SERIAL_OF_EPOCH = 25569
#: For dates without a year. It has a 29 February.
_LEAP_YEAR = 1972


def looks_like_date(cell: str) -> bool:
    """Return whether the cell has the form of a date, a time or a duration."""
    text, _ = _text_and_zone(cell)
    return any(form.fullmatch(text) for form in _FORMS) and not _VERSION.fullmatch(text)


def read_dates(cells: Iterable[str], guesses: Guesses) -> dict[str, float]:
    """Return the days since 1970 of each cell that is a date, a time or a duration."""
    parts = {cell: _text_and_zone(cell) for cell in cells}
    texts = [text for text, _ in parts.values()]
    durations, year_first = read_durations(texts, guesses), _put_year_first(texts, guesses)
    days = {}
    for cell, (text, zone) in parts.items():
        if text in durations:
            days[cell] = durations[text]
        elif _SERIAL.fullmatch(text):
            guesses.note("serial", f"numbers such as {text} are read as a spreadsheet's dates")
            days[cell] = float(text) - _SERIAL_OF_EPOCH
        else:
            with suppress(ValueError, OverflowError):
                days[cell] = guesses.days(_moment(year_first.get(text, text), guesses), zone)
    times = [text for text in texts if text in durations or _CLOCK.fullmatch(text)]
    if 0 < len(times) < len(days):
        guesses.note("no date", f"times without a date, such as {times[0]}, count from 1970-01-01")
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
    moment: datetime = parser.parse(_with_full_year(text, guesses), default=EPOCH, ignoretz=True)
    return moment


def _with_full_year(text: str, guesses: Guesses) -> str:
    """Spell a date with a year of four digits, as dateutil's century goes by today's date."""
    if _UNAMBIGUOUS.fullmatch(text) or _CLOCK.fullmatch(text):
        return text
    if found := _NAMED_MONTH.fullmatch(text):
        date = f"{found['date']} {guesses.full_year(found['year'], text)}"
    elif found := _MONTH_AND_NUMBER.fullmatch(text):
        guesses.note("month", f"cells such as {text} are read as a month and a year, not a day")
        date = f"1 {found['month']} {guesses.full_year(found['year'], text)}"
    elif found := _NO_YEAR.fullmatch(text):
        guesses.note("no year", f"dates without a year, such as {text}, are put in {_LEAP_YEAR}")
        date = f"{found['date']} {_LEAP_YEAR}"
    else:
        raise ValueError(f"{text} is not a date.")
    return date + (found["time"] or "")


def _put_year_first(texts: Iterable[str], guesses: Guesses) -> dict[str, str]:
    """Return each date such as 1/2/24 as 2024-01-02, in the order that its column shows."""
    dates = [found for text in texts if (found := _THREE_NUMBERS.fullmatch(text))]
    dotted = [date for date in dates if date["mark"] == "."]
    others = [date for date in dates if date["mark"] != "."]
    respelt = {}
    for alike in filter(None, (dotted, others)):  # Dots say nothing of the others' order.
        order = _year_month_day(alike, guesses)
        for date in alike:
            year, month, day = date.group(*order)
            full_year = guesses.full_year(year, date[0])
            respelt[date[0]] = f"{full_year}-{month:0>2}-{day:0>2}{date['time'] or ''}"
    return respelt


def _year_month_day(dates: list[re.Match[str]], guesses: Guesses) -> tuple[str, str, str]:
    """Return which parts of these dates are the year, the month and the day."""
    if _starts_with_year(dates):
        guesses.note("year", f"dates such as {dates[0][0]} are read with the year first")
        return "first", "second", "last"
    if all(len(date["last"]) == 2 and date["mark"] == "-" for date in dates):
        guesses.note("year", f"dates such as {dates[0][0]} are read with the year last")
    if any(int(date["first"]) > 12 for date in dates):
        is_day_first = True
    elif any(int(date["second"]) > 12 for date in dates):
        is_day_first = False
    else:
        doubts = [date for date in dates if int(date["first"]) != int(date["second"])]
        is_day_first = bool(doubts) and doubts[0]["mark"] != "/"
        if doubts:
            part = "day" if is_day_first else "month"
            guesses.note(part, f"dates such as {doubts[0][0]} are read with the {part} first")
    return ("last", "second", "first") if is_day_first else ("last", "first", "second")


def _starts_with_year(dates: Collection[re.Match[str]]) -> bool:
    """Return whether dates such as 24-03-15 have their year first."""
    if not all(
        len(date["first"]) == 2 and int(date["second"]) <= 12 and 1 <= int(date["last"]) <= 31
        for date in dates
    ):
        return False
    firsts, lasts = {int(date["first"]) for date in dates}, {int(date["last"]) for date in dates}
    if min(firsts) == 0 or max(firsts) > 31:
        return True
    # A year changes less often than a day.
    return all(date["mark"] == "-" for date in dates) and len(firsts) < len(lasts)
