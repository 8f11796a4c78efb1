"""The times that labels stand for."""

from datetime import datetime

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import birctl
from birctl.meaning.times import netcdf_dates, times_of

FORMATS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%d-%b-%Y %H:%M UTC",
    "%a, %d %B %Y %H:%M:%S +0000",
    "%B %d, %Y %I:%M%p",
]


@given(
    st.lists(st.integers(0, 2 * 10**7), min_size=2, max_size=6, unique=True),
    st.sampled_from(FORMATS),
)
def test_dates_as_people_write_them(minutes, form):
    # The 13th of a month settles which number is the day.
    stamps = np.datetime64("1980-01-13") + np.unique([0, *minutes])[::-1].astype("m8[m]")
    found = times_of(tuple(stamp.strftime(form) for stamp in stamps.tolist()), "in")
    np.testing.assert_array_equal(found.values, stamps.astype("M8[s]").astype(float))


@pytest.mark.parametrize(
    ("labels", "steps"),
    [
        ("1990|1995|1992", [5, -3]),
        ("-1.5|0|2,5", [1.5, 2.5]),
        ("day 7|day 14|day 28", [7, 14]),
        ("wave-1|wave-3|wave-4", [2, 1]),
        ("1990 [YR1990]|1992 [YR1992]|1993 [YR1993]", [2, 1]),
        ("before|during|after", [1, 1]),
        ("23:00|00:00|02:00", [1, 1]),
        ("08:00|09:00|11:30", [3600, 9000]),
        ("20240131|20240201|20240301", [86400, 29 * 86400]),
        ("2023-12|2024-01|2024M03", [31 * 86400, 60 * 86400]),
        ("Dec 2023|Jan 2024|March 2024", [31 * 86400, 60 * 86400]),
        ("2023Q4|2024 Q1|Q2 2024", [92 * 86400, 91 * 86400]),
        ("2020-W52|2020-W53|2021-W02", [7 * 86400, 14 * 86400]),
        ("2024-10-27 02:30+02:00|2024-10-27 02:30+01:00|2024-10-27 02:00Z", [3600, 1800]),
    ],
)
def test_the_steps_between_labels(labels, steps):
    assert np.diff(times_of(tuple(labels.split("|")), "in").values).tolist() == steps


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("1|2|2", "'2' comes twice"),
        ("2024-10-27 02:30|2024-10-27 02:30", "with their zone"),
        ("2024-06-01|1 June 2024", "are the same time"),
        ("2024-06-01 10:00Z|2024-06-01 11:00", "has a time zone and"),
        ("2020|2021|2022|2023|Total", "'Total' is not a number"),
        ("2024-02-26|2024-02-27|2024-02-28|2024-02-29|2024-02-30", "'2024-02-30' is not a date"),
    ],
)
def test_what_is_no_time_axis(labels, cause):
    with pytest.raises(birctl.DataError, match=cause):
        times_of(tuple(labels.split("|")), "in")


def test_a_day_and_month_that_could_be_either_way_round():
    table = birctl.simulate(rows=6, cols=12, observed=0.9).to_frame()
    table.columns = [f"1/{k + 1}/2024" for k in range(12)]
    with pytest.warns(birctl.BirctlWarning, match="'1/2/2024' could be either way round"):
        assert birctl.impute(table, time="items").meta["fit"]["time"] == "order"


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian"])
@pytest.mark.parametrize(
    ("units", "number"),
    [
        ("hours since 1-1-1 00:00:0.0", 17067072),
        ("seconds since 1970-01-01", 1.7e9),
        ("days since 1500-3-1", 2e5),
    ],
)
def test_netcdf_dates_are_those_of_its_library(units, number, calendar):
    (label,) = netcdf_dates((str(number),), units, calendar)
    assert (
        datetime.fromisoformat(label).isoformat()
        == netCDF4.num2date(number, units, calendar).isoformat()
    )
