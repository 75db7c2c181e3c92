"""The built package, away from the checkout and without its extras."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from stforecast.datasets import make_city

ROOT = Path(__file__).parents[1]
EXTRAS = [
    "matplotlib",
    "plotly",
    "onnx",
    "openpyxl",
    "pyarrow",
    "h5py",
    "tables",
    "accelerate",
    "dask",
    "distributed",
]


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_forecasts(source, tmp_path):
    def pip(*args):
        command = [sys.executable, "-m", "pip", *args, "-q", "--no-deps", "--no-build-isolation"]
        subprocess.run(command, check=True)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
        (package,) = tmp_path.glob("*.whl")
    pip("install", package, "--target", site := tmp_path / "site")
    assert (site / "stforecast/py.typed").exists()
    assert (site / "stforecast/cli/report.js").exists()
    make_city(3, 14).y.to_csv(tmp_path / "data.csv")
    script = (
        f"import sys; sys.path[:0] = [{str(site)!r}]; "
        f"sys.path.append({sysconfig.get_path('purelib')!r});"
        f"sys.modules.update(dict.fromkeys({EXTRAS})); import stforecast.cli as cli;"
        f"assert cli.__file__.startswith({str(site)!r}); cli.main()"
    )
    command = [
        sys.executable,
        "-S",
        "-c",
        script,
        "forecast",
        "data.csv",
        "--horizon=2",
        "--max-time=2",
    ]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert (lines[0], len(lines)) == ("time,s0,s1,s2", 3)
