"""The times that labels stand for: dates as people write them, years, or numbers."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array, Labels, position_labels
from birctl.base.text import name_some
from birctl.errors import DataError
from birctl.meaning.words import shape_of

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_NAME = rf"(?P<name>{'|'.join(_MONTHS.split())})[a-z]*\.?"
_YEAR, _DAY, _BY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", "[-/., ]+"
_CLOCK = re.compile(
    r"(?:^|[t _,]+)(\d\d?):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(z|utc|gmt)?([-+]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/._m](?P<month>\d\d?)(?:[-/._](?P<day>\d\d?))?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
        rf"(?P<either>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        rf"{_DAY}(?:{_BY})?{_NAME}(?:{_BY})?{_YEAR}",
        rf"{_NAME}{_BY}(?:{_DAY}{_BY})?(?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}}){_BY}{_NAME}(?:{_BY}{_DAY})?",
        r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})",
        r"(?P<year>\d{4})[- ]?w(?P<week>\d\d?)",
    )
]
_NUMBER = re.compile(r"(?<![\w.])-?\d*\.?\d+(?:e[-+]?\d+)?|\d*\.?\d+")
_SECONDS = {
    "second": 1,
    "sec": 1,
    "minute": 60,
    "min": 60,
    "hour": 3600,
    "hr": 3600,
    "day": 86400.0,
}
_SECONDS |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_EPOCH = datetime(1970, 1, 1)
# Where this share of the labels are times, any other label is a slip and not a name.
_MOST_LABELS, _LABELS_TRIED = 0.8, 50


class Times(NamedTuple):
    """`kind` is "dates", which count in seconds, "numbers", or "order", which is the file's."""

    values: Array
    kind: str
    doubt: str = ""  # why the file's order had to count


def times_of(labels: Labels, where: str) -> Times:
    """Raises for a repeated time, and for a few labels that are not times as the others are."""
    found = _times(labels, where)
    order = np.argsort(found.values, kind="stable")
    for at in np.flatnonzero(np.diff(found.values[order]) == 0)[:1]:
        first, second = (labels[k] for k in order[at : at + 2])
        cause = (
            f"{name_some([first])} comes twice"
            if first == second
            else f"{name_some([first, second])} are the same time"
        )
        zone = ", or if the clocks went back, write the times with their zone" * (":" in first)
        raise DataError(f"{where}: under --time each time comes once, but {cause}; keep one{zone}")
    return found


def are_dates(labels: Labels) -> bool:
    """By the first few of them."""
    return _share(labels, lambda text: _dated(text, False) or _dated(text, True)) >= _MOST_LABELS


def look_like_times(labels: Labels) -> bool:
    """Dates or numbers, which are not just the positions that an array's rows have."""
    is_numbered = _share(labels, _plain_number) >= _MOST_LABELS
    return labels != position_labels(len(labels)) and (is_numbered or are_dates(labels))


def _times(labels: Labels, where: str) -> Times:
    texts, in_order = [label.strip() for label in labels], np.arange(len(labels), dtype=float)
    is_compact = all(re.fullmatch(r"(19|20)\d{6}", text) for text in texts[:_LABELS_TRIED])
    if _share(labels, _plain_number) >= _MOST_LABELS and not is_compact:
        return Times(_all(list(map(_plain_number, texts)), labels, "a number", where), "numbers")
    if are_dates(labels):
        return _dates(texts, where)
    numbers = [_NUMBER.findall(text) for text in texts]
    if len(set(map(shape_of, texts))) == 1 and all(len(set(own)) == 1 for own in numbers):
        # As in `day 7`, or the World Bank's `1990 [YR1990]`.
        return Times(np.array([own[0] for own in numbers], float), "numbers")
    return Times(in_order, "order")


def _dates(texts: list[str], where: str) -> Times:
    found = [_dated(text, False) for text in texts]
    if any(map(_DATES[3].match, texts[:_LABELS_TRIED])):
        other = [_dated(text, True) for text in texts]
        if None not in found + other and found != other:
            example = next(text for text, a, b in zip(texts, found, other, strict=True) if a != b)
            doubt = f"the day and the month of {example!r} could be either way round"
            return Times(np.arange(len(texts), dtype=float), "order", doubt)
        found = min(found, other, key=lambda dates: dates.count(None))
    seconds = [
        date and (date - _EPOCH.replace(tzinfo=date.tzinfo and UTC)).total_seconds()
        for date in found
    ]
    values = _all(seconds, tuple(texts), "a date", where)
    zoned = [bool(date and date.tzinfo) for date in found]
    if len(set(zoned)) > 1:
        raise DataError(
            f"{where}: {texts[zoned.index(True)]!r} has a time zone and "
            f"{texts[zoned.index(False)]!r} has none; give all the times one, or none"
        )
    is_clock = not _CLOCK.sub("", texts[0].lower())
    if is_clock and (np.diff(values) < 0).any():
        # Times of day without a date have passed midnight.
        return Times(np.arange(len(texts), dtype=float), "order")
    return Times(values, "dates")


def _all(values: list, labels: Labels, what: str, where: str) -> Array:  # type: ignore[type-arg]
    if None in values:
        raise DataError(
            f"{where}: under --time, {name_some([labels[values.index(None)]])} is not {what} "
            "as the other times are; correct it, or leave it out with --drop or --drop-line"
        )
    return np.array(values, float)


def _share(labels: Labels, read: Callable[[str], object]) -> float:
    return float(np.mean([read(label.strip()) is not None for label in labels[:_LABELS_TRIED]]))


def _plain_number(text: str) -> float | None:
    try:
        value = float(text.replace(",", ".") if re.fullmatch(r"-?\d+,\d\d?", text) else text)
    except ValueError:
        return None
    return value if np.isfinite(value) else None


def _dated(text: str, month_first: bool) -> datetime | None:
    try:
        if text[4:5] == "-" == text[7:8]:
            return datetime.fromisoformat(text)
    except ValueError:
        pass
    try:
        return _written(_WEEKDAY.sub("", text.lower()), month_first)
    except ValueError:
        return None


def _written(text: str, month_first: bool) -> datetime | None:
    clock = _CLOCK.search(text)
    text = text[: clock.start()] if clock else text
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    if not match and (text or not clock):
        return None
    date = _day({k: x for k, x in match.groupdict().items() if x}, month_first) if match else _EPOCH
    if not clock:
        return date
    hours, minutes, seconds, half, zone, offset = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    date += timedelta(
        hours=hour, minutes=int(minutes), seconds=float((seconds or "0").replace(",", "."))
    )
    return (
        date.replace(tzinfo=datetime.fromisoformat(f"2000-01-01T00:00{offset or 'Z'}").tzinfo)
        if zone or offset
        else date
    )


def _day(parts: dict[str, str], month_first: bool) -> datetime:
    year = int(parts["year"])
    # As POSIX reads a year of two digits.
    year += 0 if len(parts["year"]) > 2 else 1900 if year > 68 else 2000
    if "week" in parts:
        return datetime.fromisocalendar(year, int(parts["week"]), 1)
    if "either" in parts:
        parts["day"], parts["month"] = (parts["either"], parts["other"])[
            :: -1 if month_first else 1
        ]
    if "name" in parts:
        parts["month"] = str(1 + _MONTHS.split().index(parts["name"]))
    month = int(parts.get("month") or 3 * int(parts["quarter"]) - 2)
    return datetime(year, month, int(parts.get("day", 1)))


def netcdf_dates(labels: Labels, units: str, calendar: str) -> Labels:
    """Under units such as `days since 2001-03-01`. A model's calendar has no real dates."""
    if calendar.lower() not in ("", "standard", "gregorian", "proleptic_gregorian"):
        return labels
    found = re.fullmatch(r"\s*(\w+?)s? +since +(.+?)\s*", units.lower())
    start = found and _dated(re.sub(r"^\d{1,3}(?=-)", lambda x: x[0].zfill(4), found[2]), False)
    numbers = list(map(_plain_number, labels))
    if not (found and start and found[1] in _SECONDS) or None in numbers:
        return labels
    # Before the Gregorian reform, the standard calendar of NetCDF is the Julian one.
    is_julian = start.replace(tzinfo=None) < datetime(1582, 10, 15) and "proleptic" not in calendar
    days = is_julian * ((year := start.year - (start.month < 3)) // 100 - year // 400 - 2)
    try:
        dates = [start + timedelta(days, round((x or 0) * _SECONDS[found[1]], 3)) for x in numbers]
    except OverflowError:
        return labels
    if not (start.tzinfo or any(date.time() != datetime.min.time() for date in dates)):
        return tuple(date.date().isoformat() for date in dates)
    return tuple(date.isoformat(" ") for date in dates)
