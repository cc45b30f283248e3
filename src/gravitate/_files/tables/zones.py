"""Time zones by name or offset. The zone of the machine plays no part."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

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
_HOURS = {name.upper(): hours for hours, names in _NAMES_BY_HOURS.items() for name in names}


def stated_zone(text: str) -> tzinfo | None:
    """Return the zone if the text leaves no doubt of it, as +01:00, GMT and Europe/Rome do."""
    if text.upper() in _UNIVERSAL:
        return UTC
    if found := re.match(_OFFSET, text, re.I):
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return timezone(offset if found["sign"] == "+" else -offset)
    if "/" not in text:
        return None
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, OSError):
        return None


def usual_zone(name: str) -> tzinfo | None:
    """Return what a name such as EST most often means, or None if it is not known."""
    hours = _HOURS.get(name.upper())
    return None if hours is None else timezone(timedelta(hours=hours))
