"""The report in a real browser, with no network."""

import io
import os
import shutil
import time

import numpy as np
import pandas as pd
import pytest

from stforecast.cli import main
from stforecast.datasets import make_city

webdriver = pytest.importorskip("selenium.webdriver")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
DRIVER = shutil.which("chromedriver")
pytestmark = [
    pytest.mark.skipif(
        not ((BROWSER and DRIVER) or os.environ.get("STFORECAST_NEEDS_BROWSER")),
        reason="needs chromium and chromedriver on the PATH",
    ),
    pytest.mark.filterwarnings("always::UserWarning"),
]
MARKUP = "</script><img src=x onerror=document.title='run'>"


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage window-size=1400,1000"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


@pytest.fixture
def opened(browser, tmp_path):
    def opened(command, y, places, *options):
        y.to_csv(data := tmp_path / "data.csv")
        places.to_csv(static := tmp_path / "nodes.csv")
        page = tmp_path / "report.html"
        with pytest.raises(SystemExit) as stop:
            main([command, *map(str, (data, "--graph", static, "--report", page, *options))])
        assert stop.value.code == 0
        browser.get(page.as_uri())
        return browser

    yield opened
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def find(page, selector):
    return page.find_elements("css selector", selector)


def traces(page, selector, key="y", place=0):
    script = "return Object.fromEntries(arguments[0].data.map(t => [t.name, t[arguments[1]]]))"
    return page.execute_script(script, find(page, selector)[place], key)


def cards(page):
    lines = [card.text.split("\n") for card in find(page, ".card")]
    return {label: rest for label, *rest in lines}


def number(text):
    return float(text.replace(",", "").rstrip("%"))


def press(page, text):
    page.find_element("xpath", f"//button[text()='{text}']").click()


def section(page, title):
    return page.find_element("xpath", f"//div[h3[starts-with(text(), '{title}')]]")


def listed(page):
    return [cell.text for cell in find(page, "#nodes tbody tr:not([hidden]) td:first-child")]


def top_of(page, selector):
    script = "return arguments[0].getBoundingClientRect().top"
    return page.execute_script(script, find(page, selector)[0])


@pytest.mark.parametrize("command", ["forecast", "backtest", "check"])
def test_a_click_shows_that_nodes_chart(command, opened):
    city, names = make_city(4, 21), ["a", MARKUP, "c", "d"]
    y = city.y.set_axis(names, axis=1)
    y.iloc[-10, 1] = 65535
    model = "--model", "Smoother", "--horizon", 6, "--coverage", 0.9, "--faults", "mask"
    page = opened(command, y, city.coordinates.set_axis(names), *model * (command != "check"))
    assert find(page, "#name")[0].text == "Whole network"
    find(page, "#nodes tbody tr")[1].click()
    assert find(page, "#name")[0].text == MARKUP
    assert page.title == f"{command.title()}: data.csv"
    assert not find(page, "img")
    chart = traces(page, "#chart")
    np.testing.assert_allclose(chart["readings"][-5:], y[MARKUP][-5:], atol=0.1)
    assert ({"forecast", "interval"} <= set(chart)) == (command != "check")
    assert find(page, "#chart path.js-line")[-1].size["width"] > 5
    assert "65,535 error code" in find(page, "#faults")[0].text
    assert find(page, "#faults h3")[0].text.startswith("1 faulty reading in ")
    assert find(page, "#nodes tr[aria-current] td")[-1].text == "1"
    assert len(find(page, "#map .point")) == 5
    assert command != "forecast" or "cycles" in traces(page, "#parts")

    phone = {"width": 390, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    page.refresh()
    overflow = "return document.documentElement.scrollWidth - document.documentElement.clientWidth"
    assert top_of(page, ".plot") < 450
    assert page.execute_script(overflow) == 0
    find(page, "#nodes tbody tr")[1].click()
    assert 0 < top_of(page, "#chart") < 200
    assert page.execute_script(overflow) == 0


def test_the_overview_of_sparse_counts(opened, capsys):
    """Nearly every median is 0 here, and the true expected total is known."""
    city, rate = make_city(12, 28), 0.3
    counts = np.random.default_rng(0).poisson(rate, city.y.shape)
    y = pd.DataFrame(counts, city.y.index, city.y.columns)
    options = "--model", "Smoother", "--periods", "none", "--horizon", 48, "--totals", "all"
    page = opened("forecast", y, city.coordinates, *options)
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[0]

    total, interval = cards(page)["Total of the next 2 days"]
    assert number(total) == pytest.approx(rate * 12 * 48, rel=0.25)
    bounds = [*map(number, interval.removeprefix("90% interval: ").split(" to "))]
    assert bounds == pytest.approx([printed.lower, printed.upper], rel=1e-3)
    week_ago = y[-168:-120].to_numpy().sum()
    change, detail = cards(page)["Against 1 week earlier"]
    assert detail == f"it was {week_ago} then"
    assert number(change) == pytest.approx(100 * (number(total) / week_ago - 1), abs=1)
    assert traces(page, ".plot")["readings"][-24:] == y[-24:].sum(axis=1).tolist()
    assert len(find(section(page, "The sum of each day"), "tbody tr")) == 2
    press(page, "mean")
    mean, _ = cards(page)["Mean of the next 2 days"]
    assert number(mean) == pytest.approx(number(total) / 12 / 48, rel=0.01)


def test_features_are_kept_apart_and_an_unusual_node_is_listed(opened):
    city = make_city(3, 35)
    flow = city.y.copy()
    flow.iloc[-24:, 1] *= 3
    y = pd.concat({"flow": flow, "heat": -city.y / 10}, axis=1).stack(1, future_stack=True)
    y = y.rename_axis(["time", "node"])
    page = opened(
        "forecast", y, city.coordinates, "--model", "Naive", "--periods", 24, "--horizon", 24
    )
    mean = cards(page)["Mean of the next 24 hours"][0]
    assert number(mean) == pytest.approx(flow[-24:].to_numpy().mean(), rel=1e-3)
    unusual = find(section(page, "Unusual nodes"), "tbody tr")
    assert unusual[0].text.startswith("s1 ")
    find(page, "#feature option")[1].click()
    mean = cards(page)["Mean of the next 24 hours"][0]
    assert number(mean) == pytest.approx(-city.y[-24:].to_numpy().mean() / 10, rel=1e-3)
    assert listed(page) == ["s0", "s1", "s2"]


def test_names_scale_hover_and_download(opened, tmp_path, capsys):
    names = ["Town Hall", '=HYPERLINK("x"),1', MARKUP]
    # A hundredth of a degree of latitude is 1.112 km.
    places = pd.DataFrame({"latitude": [50, 50.01, 50.005], "longitude": 8, "name": names})
    places.index = pd.Index(["s0", "s1", "s2"], name="node")
    options = "--model", "Smoother", "--horizon", 3, "--coverage", 0.9, "--threshold", 60
    page = opened("forecast", make_city(3, 14).y, places, *options)
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out)).sort_values(["node", "time"])

    south, north = (dot.rect["y"] for dot in find(page, "#map .point")[:2])
    scale = find(page, "#scale")[0]
    length, unit = scale.text.split()
    assert unit == "km"
    assert (south - north) / scale.rect["width"] * float(length) == pytest.approx(1.112, rel=0.03)
    page.execute_script("Plotly.Fx.hover('map', [{curveNumber: 0, pointNumber: 2}])")
    assert MARKUP in find(page, "#map .hovertext")[0].get_attribute("textContent")
    likeliest = find(section(page, "Nodes most likely"), "tbody td")[1]
    assert number(likeliest.text) == pytest.approx(100 * printed.chance_any_time.max(), abs=0.1)

    search = find(page, "#filter")[0]
    search.send_keys("s1")
    assert listed(page) == [f"s1 · {names[1]}"]
    search.send_keys("\b\btown h")
    assert listed(page) == ["s0 · Town Hall"]
    find(page, "#nodes tbody tr")[0].click()
    hover = traces(page, "#chart", "text")["forecast"][0]
    bounds = hover.split("<br>")[1].removeprefix("interval: ").split(" to ")
    np.testing.assert_allclose(
        [*map(number, bounds)], printed.iloc[0][["lower", "upper"]].tolist(), atol=0.1
    )

    behaviour = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    press(page, "Download all values")
    file, deadline = tmp_path / "all-values.csv", time.monotonic() + 20
    while not (file.exists() and file.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.05)
    values = pd.read_csv(file)
    assert values.name.unique().tolist() == [names[0], f"'{names[1]}", MARKUP]
    numbers = ["forecast", "lower", "upper", "chance"]
    np.testing.assert_allclose(values[numbers], printed[numbers], atol=0.1)


def test_the_errors_of_a_backtest_by_date_and_step(opened):
    city = make_city(3, 70)
    options = "--model", "Naive", "--periods", 24, "--horizon", 6, "--step", 5, "--faults", "ignore"
    page = opened("backtest", city.y, city.coordinates, *options)
    errors = city.y.diff(24).abs().mean(axis=1)
    targets = np.arange(1343, len(errors) - 6, 5)[:, None] + np.arange(1, 7)
    by_date = errors.iloc[targets.ravel()].groupby(lambda time: time.date()).mean()
    np.testing.assert_allclose(traces(page, ".plot")["model"], by_date, rtol=1e-4)
    by_step = errors.to_numpy()[targets].mean(axis=0)
    np.testing.assert_allclose(traces(page, ".plot", place=1)["model"], by_step, rtol=1e-4)

    find(page, "#nodes tbody tr")[0].click()
    line = traces(page, "#chart")["forecast"]
    expected = city.y.s0.shift(24).iloc[targets.min() : targets.max() + 1]
    np.testing.assert_allclose(np.array(line, float), expected, atol=0.1)  # so it has no holes
    window = "return document.getElementById('chart').layout.xaxis.range[0]"
    assert pd.Timestamp(page.execute_script(window)) > expected.index[24]
    press(page, "All")
    assert pd.Timestamp(page.execute_script(window)) < expected.index[0]


@pytest.mark.slow
def test_two_thousand_nodes_can_be_sorted_and_found(opened):
    city = make_city(2000, 2)
    page = opened("forecast", city.y, city.coordinates, "--model", "Naive", "--horizon", 2)
    find(page, "#nodes th")[1].click()
    assert find(page, "#nodes tbody tr:first-child td")[0].text == city.y.iloc[-1].idxmax()
    find(page, "#filter")[0].send_keys("s1234")
    (row,) = find(page, "#nodes tbody tr:not([hidden])")
    row.click()
    assert traces(page, "#chart")["forecast"][0] == pytest.approx(city.y.s1234.iloc[-1], abs=0.1)
