"""Which of Chicago's areas took taxis differently in autumn 2014 than a year earlier?"""

from stforecast import RevIN
from stforecast.datasets import fetch_taxi_chicago
from stforecast.evaluation import shift_report


def main() -> None:
    y = fetch_taxi_chicago().y
    before, after = y.loc["2013-09":"2013-11"], y.loc["2014-09":"2014-11"]
    report = shift_report(before, after, normalizer=RevIN())
    print(report)
    print(report.table.query("changed and kind == 'level'").nlargest(5, "effect").to_string())


if __name__ == "__main__":
    main()
