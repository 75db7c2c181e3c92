"""JSON gives what the same table gives in CSV."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from stforecast.data import read_series

TIMES = pd.date_range("2023-08-14", periods=4, freq="h", name="time", unit="us")
Y = pd.DataFrame({"Elm": [1.234, np.nan, 3, 4], "Oak": [5.0, 6, 7, 8]}, TIMES)
FLAT = Y.reset_index().astype({"time": str})
RECORDS = json.loads(FLAT.to_json(orient="records"))
COLUMNS = {name: [record[name] for record in RECORDS] for name in FLAT}
BY_SITE = [
    {"site": site, "readings": [{"time": row["time"], "value": row[site]} for row in RECORDS]}
    for site in Y
]
FORMS = {
    "records": json.dumps(RECORDS, indent=1),
    "lines": "\n".join(map(json.dumps, RECORDS)) + "\n\n",
    "columns": json.dumps(COLUMNS),
    "rows": json.dumps([[*FLAT], *(list(record.values()) for record in RECORDS)]),
    "beside notes": json.dumps({"at": [1, 2], "units": {"time": "iso"}, "a": {"b": COLUMNS}}),
    "beside a list of sites": json.dumps({"sites": [{"name": "Elm"}], "data": RECORDS}),
    "within each site": json.dumps(BY_SITE),
    "numbered rows": FLAT.to_json(),
} | {
    f"pandas' {orient}": Y.to_json(orient=orient, date_format="iso")
    for orient in ("columns", "index", "split", "table")
}


def same(got, expected):
    pd.testing.assert_frame_equal(got, expected, check_freq=False, check_names=False)


@pytest.mark.parametrize("form", FORMS)
def test_the_forms_of_a_table(form, write):
    same(read_series(write(FORMS[form], "data.json")), Y)


def test_inner_objects_and_keys_that_some_lines_lack(write):
    lines = '{"time": 1700000000, "wind": {"speed": 2}}\n{"time": 1700000060, "rain": 0.5}\n'
    y = read_series(write(gzip.compress(lines.encode("utf-8-sig")), "a.jsonl.gz"))
    assert y.fillna(0).to_dict("list") == {"wind.speed": [2, 0], "rain": [0, 0.5]}
    assert y.index[0] == pd.Timestamp("2023-11-14 22:13:20Z")


def test_sheet_chooses_among_tables(write):
    path = write(json.dumps({"hourly": COLUMNS, "daily": {"time": ["2023-08-14"], "a": [1]}}))
    with pytest.raises(ValueError, match=r"'hourly', 'daily'.*sheet='hourly'"):
        read_series(path)
    same(read_series(path, sheet="hourly"), Y)


def test_a_folders_json_counts_only_without_other_tables(write, tmp_path):
    write(FORMS["records"], "a.json")
    same(read_series(tmp_path), Y)
    write((Y + 1).to_csv(), "b.csv")
    same(read_series(tmp_path), Y + 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"time": "2023-08-14", "a": 1}\n{"time": "2023-08', "line 2: this is no valid JSON"),
        ('{"t": 1, "a": 1}\n\n{"t": 2, "a": "1O"}\n', "line 3, column 'a'"),
        ('{"error": "no such station"}', "holds no table"),
        ('{"time": [1, 2, 3], "a": [1, 2]}', "holds no table"),
        ('// saved today\n{"t": [1], "a": [2]}', "line 1: this is no valid JSON"),
        ("[]", "holds no table"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=["cut off", "a bad cell", "an error", "uneven", "a comment", "empty", "deep"],
)
def test_bad_json_says_why(text, message, write):
    with pytest.raises(ValueError, match=message):
        read_series(write(text, "data.json"))
