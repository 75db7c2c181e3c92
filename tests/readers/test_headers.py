"""Headers that start with "#", stand under metadata, repeat, or have several rows."""

import numpy as np
import pandas as pd
import pytest

from stforecast.data import read_series
from stforecast.graph import read_graph

pytestmark = pytest.mark.filterwarnings("ignore:.*hold no readings and are left out")
TIMES = pd.date_range("2023-08-14", periods=6, name="time", unit="us")
PAIRS = pd.MultiIndex.from_product([["Elm", "Oak"], ["flow", "level"]], names=["node", "feature"])
Y = pd.DataFrame(np.arange(24).reshape(6, 4) + 0.5, TIMES, PAIRS)
ELM = Y["Elm"]


def same(got, expected):
    pd.testing.assert_frame_equal(got, expected, check_freq=False, check_names=False)


def test_a_header_that_starts_with_a_hash(write):
    y = ELM.set_axis(["flow, m3/s", "water level"], axis=1)
    numbered = y.rename_axis("Date Time").reset_index().set_axis(range(1, 7)).rename_axis("#")
    same(read_series(write("Title: weir\n" + numbered.to_csv())), y)
    same(read_series(write("# A weir, in a river, by a mill\n# " + y.to_csv())), y)
    same(read_series(write("# " + ELM.to_csv(sep=" "))), ELM)
    parts = y.set_index([TIMES.year, TIMES.month, TIMES.day]).rename_axis(["Year", "Month", "Day"])
    same(read_series(write("# " + parts.to_csv())), y)
    prose = read_series(write("# Made by us, with care, today\n" + y.to_csv(header=False)))
    assert prose.columns.tolist() == ["1", "2"]


def test_influxdbs_annotations(write):
    head = "#datatype,string,long,dateTime:RFC3339,double,string,string\n#default,_result,,,,,\n"
    head += ",result,table,_time,_value,_field,host\n"
    blocks = [
        head + "".join(f",,{n},{t:%Y-%m-%dT%H:%MZ},{x},{f},{host}\n" for t, x in Y[host, f].items())
        for n, (host, f) in enumerate(PAIRS)
    ]
    same(read_series(write("\n".join(blocks))), Y.tz_localize("UTC"))
    np.testing.assert_array_equal(read_series(write(blocks[0])), ELM[["flow"]])


@pytest.mark.parametrize(
    "metadata",
    [
        "Source,Site,Latitude,Longitude,Zone,Height,Version\nOurs,7,50.5,8.5,1,100,v2\n",
        "Source,Site,Latitude,Longitude,Zone\nOurs,7,50.5,8.5,1\n",
    ],
)
@pytest.mark.parametrize("padding", ["", ",,"])
def test_a_table_of_metadata_above_the_header(metadata, padding, write):
    table = ELM.set_index([TIMES.year, TIMES.month, TIMES.day]).rename_axis(["Year", "Mo", "Day"])
    same(read_series(write(metadata + table.to_csv(lineterminator=padding + "\n"))), ELM)


def test_a_name_that_repeats(write):
    path = write("time,use,use,use.1,use\n" + Y.to_csv(header=False))
    with pytest.warns(UserWarning, match="'use' twice"):
        same(read_series(path), Y.set_axis(["use", "use.2", "use.1", "use.3"], axis=1))
    with pytest.raises(ValueError, match="'a' twice"):
        read_graph(write("a,a\n0,1\n1,0\n"))


@pytest.mark.parametrize(
    "header",
    [
        "node,Elm,Elm,Oak,Oak\nfeature,flow,level,flow,level\ntime,,,,\n",
        ",Elm,,Oak,\ntime,flow,level,flow,level\n",
        ",Elm,Elm,Oak,Oak\nday,flow,level,flow,level\n,m3/s,m,m3/s,m\n",
        "time,Elm,,Oak,\n,flow,level,flow,level\n",
    ],
)
def test_a_row_of_nodes_above_a_row_of_features(header, write):
    halves = [header + half.to_csv(header=False) for half in (Y[:3], Y[3:])]
    path = write("Gauges,,,,\n" + "".join(halves))
    same(read_series(path), Y)
    same(read_series(path, value="level"), Y.xs("level", axis=1, level=1))


def test_a_row_that_is_titled_like_nodes_names_them(write):
    same(read_series(write(Y.swaplevel(axis=1).to_csv())), Y)


def test_remarks_in_a_third_row(write):
    header = "Saved today\n\n,Elm,Elm,Oak,Oak\nday,flow,flow,flow,flow\n,,grade,,grade\n"
    with pytest.warns(UserWarning, match="'Elm / flow / grade'"):
        y = read_series(write(header + Y.to_csv(header=False)))
    same(y, Y.xs("flow", axis=1, level=1))


def test_files_that_were_joined_end_to_end(write):
    parts = [
        f"\ufeffExport {n}\ntime,flow,level\n,m3/s,m\n{part.to_csv(header=False)}"
        for n, part in enumerate([ELM[:3], ELM[3:]])
    ]
    with pytest.warns(UserWarning, match="lines 3, 7, 9 hold no data"):
        same(read_series(write("".join(parts))), ELM)
