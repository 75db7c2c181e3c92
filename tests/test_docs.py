"""The manual's code runs as it is written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from examples.reproduce import tables
from stforecast.cli import main
from stforecast.datasets import make_city

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


PAGES = [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(p, "python")]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_blocks(page, tmp_path, request):
    if "fetch_" in "".join(blocks(page, "python")):
        request.getfixturevalue("real_data")
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    env = os.environ | {"MPLBACKEND": "agg", "OMP_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, env=env, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["cli.md", "tutorial.md"])
@pytest.mark.filterwarnings("always::UserWarning")
def test_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    city = make_city(6, shift="level")
    city.y.to_csv("readings.csv")
    city.coordinates.to_csv("nodes.csv")
    exec(blocks(ROOT / "docs/tutorial.md", "python")[0])
    for line in "".join(blocks(ROOT / "docs" / page, "console")).splitlines():
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line)[2:])
        assert stop.value.code == 0, line


@pytest.mark.parametrize("page", tables.PAGES, ids=lambda page: page.name)
def test_the_tables_are_those_of_the_committed_results(page):
    assert tables.current(page) == page.read_text("utf-8")
