"""Measuring fitted forecasters."""

from stforecast.evaluation._backtest import backtest
from stforecast.evaluation._result import BacktestResult

__all__ = ["BacktestResult", "backtest"]
