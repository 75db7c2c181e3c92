"""A generated city, and loaders of public data sets."""

from stforecast.datasets._city import make_city
from stforecast.datasets._dataset import Dataset
from stforecast.datasets._fetch import (
    fetch_etth1,
    fetch_exchange_rate,
    fetch_los_loop,
    fetch_taxi_chicago,
)

__all__ = [
    "Dataset",
    "fetch_etth1",
    "fetch_exchange_rate",
    "fetch_los_loop",
    "fetch_taxi_chicago",
    "make_city",
]
