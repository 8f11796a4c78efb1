"""Headers, label columns, and long tables. In the examples a slash stands for a line end."""

import pytest

from birctl.errors import UsageError
from tests.io.read.reading import NAN, read, refused


@pytest.fixture
def table(saved):
    return lambda text: saved(text.replace("/", "\n") + "\n")


@pytest.mark.parametrize(
    ("text", "rows", "cols", "warns"),
    [
        ("1.5,2.5/3.5,4.5", "0 1", "0 1", None),
        ("plant,2020,2021/a,1234,2500/b,3100,900", "a b", "2020 2021", "header"),
        ("1.5 2.5/3.5 4.5", "0 1", "0 1", None),
        ("1.5/2.5", "0 1", "0", None),
        ("1.5,2.5,0.5", "0", "0 1 2", None),
        ("a,1.5,2.5/b,3.5,1.5", "a b", "0 1", None),
        ("a,1,2,3/b,4,5,6", "a b", "0 1 2", "--header"),
        (",p,q,r/a,1,2,3/b,10,25,30/c,11,22,31", "a b c", "p q r", None),
        ("Fertility,,/country,1960,1961/a,4.8,4.6", "a", "1960 1961", None),
        ("a,,/b,3.5,1.5", "a b", "0 1", None),
        (",2.5,/3.5,4.5,1.5", "0 1", "0 1 2", None),
        ("1.5,2.5/,/3.5,4.5", "0 1 2", "0 1", None),
        ("0,1,2/1.5,2.5,3.5", "0", "0 1 2", None),
        (",0,1/0,3,4/1,5,6", "0 1", "0 1", None),
        (",7,3/a,1,2/b,3,4", "a b", "7 3", None),
        (",0.1,0.2,0.3/0.5,1.5,2.9,3.5/0.7,4.5,5.5,6.5", "0.5 0.7", "0.1 0.2 0.3", None),
        ("country,1960,1961/a,4.8,4.6/b,7.1,7.2", "a b", "1960 1961", None),
        ("country,region,1960,1961/a,n,4.8,4.6/b,s,7.1,7.2", "a b", "1960 1961", "'region'"),
        ("judge,1,2,3/a,2,3,1/b,1,2,3", "judge a b", "0 1 2", "--header"),
        ("judge,507,113/a,2,3/b,1,2", "a b", "507 113", "--no-header"),
        ("1960,1961/4.8,4.6/7.1,7.2", "0 1 2", "0 1", "--header"),
        ("1.5,2.x,3.5,4.5/1.5,2.5,3.5,4.5", "0", "1.5 2.x 3.5 4.5", "--no-header"),
        ("id,a,b/17,1,2/4,3,4", "17 4", "a b", None),
        ("SensorID,a,b/17,1.5,2/4,3,4", "17 4", "a b", None),
        ("year,a,b/2001,1.5,2.5/2002,3.5,4.5", "2001 2002", "a b", None),
        ("x,a,b/007,1,2/010,3,4", "007 010", "a b", None),
        ("x,a,b/1.5,1,2/2.5,3,4", "0 1", "x a b", None),
        ("x,a,b,c/11,1.5,2,0/12,3.5,4,0/13,0.5,1,0", "0 1 2", "x a b c", "--row-labels"),
        ("t,a/0.1,7/0.2,3/0.3,4/0.4,1/0.5,2", "0 1 2 3 4", "t a", "--row-labels"),
        ("name a b/x 1,5 2,5/y 3,5 4,5", "x y", "a b", None),
        ("J1,5,4,3/J2,5.5,4.25,1.5/J3,1.5,2.5,4.5", "J2 J3", "5 4 3", "--no-header"),
        ("chr,a,b/1,1.5,2/2,3.5,4/X,0.5,1", "1 2 X", "a b", "--no-row-labels"),
        ('"V1" "V2"/"1" 0.5 1.5/"2" 2.5 3.5', "1 2", "V1 V2", None),
        ("1960,1961/a,4.8,4.6/b,7.1,7.2", "a b", "1960 1961", None),
        ("# a b/1.5 2.5/3.5 4.5", "0 1", "a b", None),
        ("# a,b/1.5,2.5/3.5,4.5", "0 1", "a b", None),
        ("#,a,b/5,1.5,2.5/6,3.5,4.5", "5 6", "a b", None),
        ("name,year,b/x,1990,2/y,1990,3/z,1991,2", "x y z", "year b", None),
        ("name,a,b/x,1,2/y,1,3/z,2,2", "x y z", "a b", None),
    ],
)
def test_header_and_labels(table, text, rows, cols, warns):
    got = read(table(text))
    assert (got.rows, got.cols) == (tuple(rows.split()), tuple(cols.split()))
    assert warns in got.warnings if warns else not got.warnings


def test_options_override_detection(table):
    path = table("0,1,2/3,4,5")
    read(path, header=False, layout="wide").check([[0, 1, 2], [3, 4, 5]], None, None)
    read(path, row_labels=True).check([[4, 5]], ["3"], "12")
    read(table("id,a/7,1.5"), row_labels=False).check([[7, 1.5]], None, ["id", "a"])
    read(table("7:8/1:2"), header=True, delimiter=":").check([[1, 2]], None, "78")


@pytest.mark.parametrize(
    ("text", "options", "warns"),
    [
        ("s,d,v/b,y,1/a,y,2/b,x,3/c,x,", {}, None),
        ("b,y,1/a,y,2/b,x,3/c,x,NA", {}, None),
        ("v,s,d/1,b,y/2,a,y/3,b,x/,c,x", {}, None),
        (",s,d,v/0,b,y,1/1,a,y,2/2,b,x,3/3,c,x,", {}, None),
        ("value,col,row/1,y,b/2,y,a/3,x,b/,x,c", {}, None),
        (
            "row,col,value,observed,lower/b,y,1,true,0/a,y,2,false,0/b,x,3,true,0/c,x,,true,",
            {},
            None,
        ),
        ("s,d,v,note/b,y,1,ok/a,y,2,ok/b,x,3,ok/c,x,,ok", {}, "'note'"),
        (
            "u,v,d,s/m,1,y,b/m,2,y,a/m,3,x,b/m,,x,c",
            {"row_key": "s", "col_key": "D", "value_key": "v"},
            None,
        ),
        ("d,s,v/y,b,1/y,a,2/x,b,3/x,c,", {"row_key": "s"}, None),
    ],
)
def test_long_tables(table, text, options, warns):
    got = read(table(text), **options)
    got.check([[1, 3], [2, NAN], [NAN, NAN]], "bac", "yx", warns)
    assert got.origin.layout == "long"


@pytest.mark.parametrize(
    ("header", "extra", "warns"),
    [
        ("user,item,rating/", "", None),
        ("userId,movieId,rating,timestamp/", ",964982703", "'timestamp'"),
        ("p,q,r/", "", "--layout"),
        ("", "", "--layout"),
    ],
)
def test_all_numeric_long_tables_are_put_in_numeric_order(table, header, extra, warns):
    lines = "/".join(line + extra for line in ["10,7,1", "9,7,2", "10,-3,3", "9,-3,4"])
    read(table(header + lines)).check([[4, 2], [3, 1]], ["9", "10"], ["-3", "7"], warns)


@pytest.mark.parametrize(
    "text",
    [
        "1,11,3/2,12,5/3,13,4",
        "1.0e+00 1.0e+00 3.5/1.0e+00 2.0e+00 4.5/2.0e+00 1.0e+00 2.5",
        "1,5,3,880/1,6,4,881/2,5,1,882/2,7,2,890/1,7,2,891",
        "who,what,x/" + "/".join(f"u{i},{j},1.5" for j in range(2) for i in range(1200)),
    ],
)
def test_what_may_be_long_is_never_read_in_silence(table, text):
    assert "--layout" in read(table(text)).warnings
    assert "--layout" not in read(table(text), layout="wide").warnings


@pytest.mark.parametrize("key", ["x ", ""])
def test_keys_that_look_like_slips_are_pointed_out(table, key):
    got = read(table(f"row,col,value/a,x,1/b,{key},2"))
    got.check([[1, NAN], [NAN, 2]], "ab", ["x", key], warns="column 'col'")


def test_long_tables_that_cannot_be_read(table):
    refused(table("u,v,d,s/m,1,y,b/m,2,y,a/m,3,x,b"), "--items")
    refused(table('value,row,col/1,a,x/2,a,"y/3,b,x'), "line 3", "quote")
    refused(table("a,b/x,1"), "two key columns", layout="long")
    refused(table("row,col,value/a,x,1/b,x,high"), "line 3", "'high'")
    path = table("s,d,v/a,x,1/b,x,2")
    refused(path, "--row-key 'q'", "'s', 'd', 'v'", error=UsageError, row_key="q")
    refused(path, "--drop", error=UsageError, drop=("d",))


def test_labels_follow_a_dropped_numbering(table):
    path = table("Rank,Model,a,b/1,x,9.5,8/2,y,7,6.5/3,z,5,4")
    read(path, drop=("Rank",)).check([[9.5, 8], [7, 6.5], [5, 4]], "xyz", "ab")


def test_a_skipped_column_that_starts_with_digits_is_pointed_out(table):
    assert "'70 ± 1'" in read(table("model,a,b,c/x,70 ± 1,1.5,2/y,60 ± 2,2.5,3")).warnings


@pytest.mark.parametrize("slip", ["ART", "art."])
def test_keys_that_look_alike_are_pointed_out(table, slip):
    assert "kept apart" in read(table(f"row,col,value/art,x,1/{slip},y,2/law,x,3")).warnings
