"""Estimators from their names on the command line."""

from typing import Any

from sktime.forecasting.base import BaseForecaster

import stforecast
from stforecast import forecasters, normalizers
from stforecast.common import plain, some


def _find(name: str, package: Any, flag: str, others: tuple[str, ...]) -> Any:
    names = [n for n in package.__all__ if not n.startswith("Base")]
    for known in names:
        if plain(known) == plain(name):
            return getattr(package, known)
    raise ValueError(f"{flag} {name} is not known. Use one of {some([*others, *names], 50)}.")


def normalizer(name: str) -> list[Any]:
    parts = [part for part in name.split("+") if plain(part) != "none"]
    return [_find(part, normalizers, "--normalizer", ("none",))() for part in parts]


def forecaster(name: str, args: Any, max_time: float) -> BaseForecaster:
    is_auto = plain(name) in ("auto", "autoforecaster")
    kind = stforecast.AutoForecaster if is_auto else _find(name, forecasters, "--model", ("auto",))
    options = {
        "adjacency": args.adjacency,
        "max_time": max_time,
        "random_state": args.seed,
        "device": args.device,
        "mask_zeros": args.mask_zeros,
        "verbose": not args.quiet,
    }
    if args.window is not None:
        if "window_length" not in kind.get_param_names():
            raise ValueError(
                f"{kind.__name__} takes no --window. Name a model such as --model STID."
            )
        options["window_length"] = args.window
    return kind(**{k: v for k, v in options.items() if k in kind.get_param_names()})


def for_forecast(args: Any) -> BaseForecaster:
    model = forecaster(args.model or ("STID" if args.normalizer else "auto"), args, args.max_time)
    if stack := normalizer(args.normalizer or "none"):
        if isinstance(model, stforecast.AutoForecaster):
            raise ValueError(
                "--model auto chooses its own normalizer. Drop one of the two options."
            )
        model = stforecast.TransformedTargetForecaster(stack if stack[1:] else stack[0], model)
    if args.coverage and not model.get_tag("capability:pred_int"):
        model = stforecast.ConformalForecaster(model)
    return model


def loaded(args: Any) -> BaseForecaster:
    model = stforecast.load(args.load, args.device, trust=args.trust)
    if not isinstance(model, BaseForecaster) or not model.is_fitted:
        raise ValueError(f"{args.load} holds no fitted forecaster. Make one with --save.")
    if args.coverage and not model.get_tag("capability:pred_int"):
        raise ValueError(f"{args.load} has no intervals. Train it with --coverage.")
    return model
