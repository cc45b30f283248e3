"""Dates and durations: each guess has a notice, and a declared pattern is obeyed."""

import time
from datetime import datetime, timedelta

import pytest

from gravitate._files.tables.dataset import read_dataset
from gravitate._files.tables.table import Kind


@pytest.fixture
def read(tmp_path):
    """Read cells as a CSV file's column, or given a type, as an ARFF file's."""

    def read(cells, arff_type=None, **options):
        head = "when,x,y\n"
        if arff_type:
            head = f"@attribute when {arff_type}\n@attribute x real\n@attribute y {{a,b}}\n@data\n"
        rows = [f'"{cell}",{n / 8},{"ab"[n % 2]}\n' for n, cell in enumerate(cells * 4)]
        (tmp_path / "t").write_text(head + "".join(rows), encoding="utf-8")
        return read_dataset(tmp_path / "t", folds=2, **{"keep": ["when"], **options})

    return read


def assert_read(data, first, notice):
    """Check the first cell's time in UTC, and that there is the notice, or none."""
    column = data.features[0]
    assert column.kind is Kind.DATE
    expected = (datetime.fromisoformat(first) - datetime(1970, 1, 1)) / timedelta(days=1)
    assert column.values[0] == pytest.approx(expected, abs=1e-9, rel=0)
    if notice is None:
        assert not data.notices
    else:
        assert any("'when'" in each and notice in each for each in data.notices)


@pytest.mark.parametrize(
    "cell",
    [
        *("07/14/65", "14/7/65", "14.07.65", "14-07-65", "65-07-14", "65/07/14", "7/14/65 0:00"),
        *("14-Jul-65", "14JUL65", "July 14, 65", "Wed, 14 Jul 65 00:00 GMT", "14th July 65"),
    ],
)
def test_a_century_is_guessed_with_a_notice(read, cell):
    assert_read(read([cell]), "1965-07-14", "from 1940 to 2039")


@pytest.mark.parametrize(
    ("cells", "first", "notice"),
    [
        (["1/13/39"], "2039-01-13", "is in 2039"),
        (["Jul-65"], "1965-07-01", "a month and a year"),
        (["05-07-14", "83-07-14"], "2005-07-14", "year first"),
        (["05-07-14", "06-07-14"], "2014-07-05", "year last"),
        (["29-Feb", "1-Mar"], "1972-02-29", "without a year"),
        (["5 May", "6 May"], "1972-05-05", "without a year"),
        (["July 14 10:30"], "1972-07-14 10:30", "without a year"),
        (["02.01.2024", "01.21.2024"], "2024-02-01", None),
        (["02.01.2024", "01/21/2024"], "2024-01-02", "day first"),
        (["45352", "2024-03-02", "2024-03-03"], "2024-03-01", "spreadsheet"),
        (["10:30:00", "2024-03-02"], "1970-01-01 10:30", "without a date"),
        (["58:12", "1:01:05"], "1970-01-01 00:58:12", "minutes and seconds"),
        (["2:05", "1:59.5"], "1970-01-01 00:02:05", "minutes and seconds"),
        (["09:30", "10:15:20"], "1970-01-01 09:30", "hours and minutes"),
        (["09:30", "10:15"], "1970-01-01 09:30", "hours and minutes"),
        (["1:01:05", "0:58:12"], "1970-01-01 01:01:05", None),
        (["9:30 pm", "9:30 am"], "1970-01-01 21:30", None),
        (["2024-03-01 10:00", "2024-03-01 10:00Z"], "2024-03-01 10:00", "only some cells"),
        (["2024-10-27 02:30 Europe/Rome"], "2024-10-27 00:30", "clocks changed"),
    ],
)
def test_other_guesses(read, cells, first, notice):
    assert_read(read(cells), first, notice)


def test_a_unit_that_starts_like_a_month_is_a_unit(read):
    assert read(["5 marks", "6 marks"]).features[0].kind is Kind.MEASURE


@pytest.fixture
def machine_in_australia(monkeypatch):
    """Its own zone is called EST too."""
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST-10")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("machine_in_australia")
@pytest.mark.parametrize(
    "form", ["2024-03-01 10:00:00 {}", "1 Mar 2024 10:00 AM {}", "Fri Mar 01 10:00:00 {} 2024"]
)
@pytest.mark.parametrize(
    ("zone", "utc", "notice"),
    [
        ("GMT", "10:00", None),
        ("GMT+3", "07:00", None),
        ("-0330", "13:30", None),
        ("+0100 CET", "09:00", None),
        ("America/New_York", "15:00", None),
        ("EST", "15:00", "EST is read as UTC-05:00"),
        ("CEST", "08:00", "CEST is read as UTC+02:00"),
        ("IST", "04:30", "IST is read as UTC+05:30"),
        ("XYZT", "10:00", "XYZT, which is not known"),
    ],
)
def test_time_zones(read, form, zone, utc, notice):
    assert_read(read([form.format(zone)]), f"2024-03-01 {utc}", notice)


@pytest.mark.parametrize(
    ("pattern", "cell", "first", "notice"),
    [
        ("", "2024-03-01T09:05:07", "2024-03-01 09:05:07", None),
        ("d/M/yyyy H:mm", "1/3/2024 9:05", "2024-03-01 09:05", None),
        ("yyyy-dd-MM", "2024-01-03", "2024-03-01", None),
        ("yyyyMMddHHmm", "202403010905", "2024-03-01 09:05", None),
        ("mm:ss.SSS", "58:12.250", "1970-01-01 00:58:12.250", None),
        ("EEEE, LLLL d, y G", "Friday, March 1, 2024 AD", "2024-03-01", None),
        ("yyyy-DDD kk", "2024-061 24", "2024-03-01", None),
        ("yyyy MMM F u K a", "2024 Mar 2 5 0 PM", "2024-03-08 12:00", None),
        ("h 'o''clock' a, ''yyyy%", "12 o'clock AM, '2024%", "2024-01-01", None),
        ("yyyy-MM-dd'T'HHXXX", "2024-03-01T10+05:30", "2024-03-01 04:30", None),
        ("yyyy HH Z", "2024 10 -0800", "2024-01-01 18:00", None),
        ("yyyy HH zzzz", "2024 10 Pacific Standard Time", "2024-01-01 18:00", "UTC-08:00"),
        ("YYYY-'W'ww-u", "2025-W01-1", "2024-12-30", "weeks start"),
        ("yyyy-MM W E", "2024-03 2 Mon", "2024-03-04", "weeks start"),
        ("YYYY-MM-dd", "2024-03-01", "2024-03-01", "read as the year"),
        ("yyMMdd", "650714", "1965-07-14", "is in 1965"),
        ("d/M/yyyy", "1/3/24", "0024-03-01", "in the year 24"),
        ("dd/MM", "01/03", "1970-03-01", "no year"),
        ("yyyy-mm-dd", "2024-03-02", "2024-01-02 00:03", "no month"),
        ("hh:mm", "12:30", "1970-01-01 00:30", "read as AM"),
        ("ss.SSSSSS", "01.250000", "1970-01-01 00:00:01.250", "fraction"),
    ],
)
def test_a_declared_pattern_is_obeyed(read, pattern, cell, first, notice):
    assert_read(read([cell], f'date "{pattern}"' if pattern else "date"), first, notice)


def test_the_default_pattern_takes_a_date_alone(read):
    assert read(["1970-01-03"], "date").features[0].values[0] == 2


def test_years_before_the_common_era(read):
    last_bc, first_ad = read(["12/31/001 BC", "1/1/001 AD"], 'date "M/d/yyy G"').X[:2, 0]
    assert first_ad - last_bc == 1


@pytest.mark.parametrize(
    ("kind", "cell"),
    [
        ("date", "1/3/2024"),
        ("date d/M/yyyy", "3/13/2024"),
        ("date d/M/yyyy", "30/2/2024"),
        ("date d/M/yyyy", "2024-03-01"),
        ("date d/M/yyyy", "45352"),
        ("date d/M/yyyy", "1/3/2024 9:05"),
        ("date HH:mm", "58:12"),
        ("date 'E d/M/yyyy'", "Mon 1/3/2024"),
    ],
)
def test_a_cell_that_does_not_fit_its_pattern_is_refused(read, kind, cell):
    with pytest.raises(ValueError, match=f"line 5 has '{cell}' in column 'when', .* dates as \""):
        read([cell], kind)


@pytest.mark.parametrize(("pattern", "cause"), [("yyyy-QQ", "letter 'Q'"), ("y'T", "not closed")])
def test_a_bad_pattern_is_refused_unless_its_column_is_dropped(read, pattern, cause):
    with pytest.raises(ValueError, match=cause):
        read(["2024"], f'date "{pattern}"')
    assert read(["2024"], f'date "{pattern}"', keep=[], drop=["when"]).names == ["x"]
