"""Estimators from their names on the command line."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

import stforecast
from stforecast import forecasters, normalizers
from stforecast.cli._inputs import covariate_names, listed
from stforecast.cli._messages import flag_of
from stforecast.common import plain, some
from stforecast.shell import BaseEngineForecaster, IntervalMethods, internals_of

# The options that a model must take if they are given, and its parameters for them.
_SETTINGS = {name: name for name in ("holidays", "bounds", "periods", "faults", "loss", "static")}
_SETTINGS |= {"past_covariates": "past_covariates", "max_trials": "max_trials", "lr": "lr"}
_SETTINGS |= {"window": "window_length", "jobs": "n_jobs"}
_OF_NEURAL_NETWORKS = ("window", "lr")  # the others of these are AutoForecaster's


def _find(name: str, package: Any, flag: str, others: tuple[str, ...]) -> Any:
    names = [n for n in package.__all__ if not n.startswith("Base")]
    for known in names:
        if plain(known) == plain(name):
            return getattr(package, known)
    raise ValueError(f"{flag} {name} is not known. Use one of {some([*others, *names], 50)}.")


def normalizer(values: list[str] | None) -> list[Any]:
    """The stack of normalizers that values such as ``["RevIN+FAN", "RRN"]`` name, in order."""
    names = [name for value in values or () for name in value.split("+")]
    names = [name for name in names if plain(name) != "none"]
    return [_find(name, normalizers, "--normalizer", ("none",))() for name in names]


def _class_of(name: str) -> type[BaseForecaster]:
    if plain(name) in ("auto", "autoforecaster"):
        return stforecast.AutoForecaster
    return _find(name, forecasters, "--model", ("auto",))


def _given_settings(args: Any) -> dict[str, Any]:
    """The options of ``_SETTINGS`` that the user has set, with their values."""
    values = {option: getattr(args, option) for option in _SETTINGS}
    return {option: value for option, value in values.items() if value is not None}


def _refuse_unused(kinds: list[type[BaseForecaster]], settings: dict[str, Any], args: Any) -> None:
    """An option that none of the models takes would be without effect."""
    names = " and ".join(kind.__name__ for kind in kinds)
    subject = f"{names} takes" if len(kinds) == 1 else f"{names} take"
    for option in settings:
        if not any(_SETTINGS[option] in kind.get_param_names() for kind in kinds):
            other = "STID" if option in _OF_NEURAL_NETWORKS else "auto"
            raise ValueError(
                f"{subject} no {flag_of(option)}. Drop it, or name a model such as --model {other}."
            )
    if args.X is not None and not any(kind.get_class_tag("capability:exogenous") for kind in kinds):
        raise ValueError(
            f"{subject} no --covariates. Drop them, or name a model such as --model auto."
        )


def _build(
    kind: type[BaseForecaster], settings: dict[str, Any], args: Any, max_time: float
) -> BaseForecaster:
    """The forecaster, with those of the options that it has a parameter for."""
    parameters = {
        "adjacency": args.adjacency,
        "max_time": max_time,
        "random_state": args.seed,
        "device": args.device,
        "mask_zeros": args.mask_zeros,
        "verbose": not args.quiet,
    }
    parameters |= {_SETTINGS[option]: value for option, value in settings.items()}
    if kind is stforecast.Naive and args.periods:
        parameters["period"] = max(args.periods)
    return kind(**{name: x for name, x in parameters.items() if name in kind.get_param_names()})


def for_comparison(names: list[str], args: Any, max_time: float) -> list[BaseForecaster]:
    """The forecasters of ``compare``. Each gets those of the options that it takes."""
    kinds, settings = [_class_of(name) for name in names], _given_settings(args)
    settings.pop("jobs", None)  # it is the runs that go in parallel
    _refuse_unused(kinds, settings, args)
    models = [_build(kind, settings, args, max_time) for kind in kinds]
    for model in models:
        # The command applies --faults to the data, once for all models. Without that option,
        # AutoForecaster still masks faulty readings, as it does by default.
        if args.faults is not None or model.faults == "warn":
            model.set_params(faults="ignore")
    return models


def from_options(args: Any, *, needs_paths: bool = False) -> Any:
    """The model of a command. Totals and chances need one that can draw sample paths."""
    if args.load is None:
        return _made(args, needs_intervals=needs_paths or bool(args.coverage))
    model = _loaded(args)
    if needs_paths and not isinstance(model, IntervalMethods):
        raise ValueError(
            f"{args.load} has no intervals that give totals or chances. Train it with --coverage."
        )
    if args.static is None and isinstance(model, BaseEngineForecaster):
        static = internals_of(model).setting("static")  # it may hold names, groups and limits
        args.static = static if isinstance(static, pd.DataFrame) else None
    return model


def _made(args: Any, *, needs_intervals: bool) -> BaseForecaster:
    names = listed(args.model) or ["STID" if args.normalizer else "auto"]
    if len(names) > 1:
        raise ValueError(
            f"--model names {some(names)}, but this command runs one model. Name one, or rank "
            "several with stforecast compare."
        )
    kind, settings = _class_of(names[0]), _given_settings(args)
    if _command_reads_static(args) and "static" not in kind.get_param_names():
        settings.pop("static", None)
    _refuse_unused([kind], settings, args)
    model = _build(kind, settings, args, args.max_time)
    if stack := normalizer(args.normalizer):
        if isinstance(model, stforecast.AutoForecaster):
            raise ValueError(
                "--model auto chooses its own normalizer. Drop --normalizer, or name another model."
            )
        model = stforecast.TransformedTargetForecaster(stack if stack[1:] else stack[0], model)
    if needs_intervals and not model.get_tag("capability:pred_int"):
        model = stforecast.ConformalForecaster(model)
    return model


def _command_reads_static(args: Any) -> bool:
    """Groups, limits and a report's names have a use for --static, even if the model has none."""
    return any(option is not None for option in (args.groups, args.threshold, args.report))


def _loaded(args: Any) -> BaseForecaster:
    if args.model or args.normalizer or args.window:
        raise ValueError("--load uses the saved model. Drop --model, --normalizer and --window.")
    model = stforecast.load(args.load, args.device, trust=args.trust)
    if not isinstance(model, BaseForecaster) or not model.is_fitted:
        raise ValueError(
            f"{args.load} holds no fitted forecaster. Make one with stforecast forecast --save."
        )
    if args.coverage and not model.get_tag("capability:pred_int"):
        raise ValueError(f"{args.load} has no intervals. Train it with --coverage.")
    is_ours = isinstance(model, BaseEngineForecaster)
    if args.graph and not (is_ours and _fits_graph(model, args.adjacency)):
        raise ValueError(
            f"{args.load} was not trained with this graph. Drop --graph, or train a new model "
            "with it."
        )
    for option, parameter in _SETTINGS.items():
        given, own = (
            getattr(args, option),
            internals_of(model).setting(parameter) if is_ours else None,
        )
        if option == "static" and own is None and _command_reads_static(args):
            continue
        if given is not None and (option == "jobs" or not _same(given, own)):
            raise ValueError(
                f"{args.load} keeps the settings that it was trained with. Drop {flag_of(option)}, "
                "or train a new model with it."
            )
    if is_ours and not internals_of(model).reads_frames:
        own = internals_of(model).core.schema.covariates
        needed = [] if own is None else [str(member.name) for member in own.members]
        if set(needed) != set([] if args.X is None else covariate_names(args.X)):
            way = f"{some(needed)}. Give just those with" if needed else "no covariates. Drop"
            raise ValueError(f"{args.load} was trained with {way} --covariates.")
    if args.quiet and "verbose" in model.get_param_names():
        model.verbose = False
    return model


def _fits_graph(model: BaseEngineForecaster, given: pd.DataFrame) -> bool:
    """Whether the model was trained with this graph, or has no use for any."""
    if not any(name.endswith("adjacency") for name in model.get_params(deep=True)):
        return True
    own = internals_of(model).setting("adjacency")
    if not isinstance(own, pd.DataFrame) or own.shape != given.shape:
        return False
    given = given.rename(index=str, columns=str)
    own = own.rename(index=str, columns=str).reindex_like(given)
    return np.allclose(own.to_numpy(float), given.to_numpy(float))


def _same(given: Any, own: Any) -> bool:
    if isinstance(given, dict) and isinstance(own, list):  # earlier releases ignored events' names
        return {day for days in given.values() for day in days} == set(map(str, own))
    if hasattr(given, "equals"):
        return own is not None and given.astype(str).sort_index().equals(
            own.astype(str).sort_index()
        )
    return list(given) == list(own) if isinstance(own, list | tuple) else given == own


def known_covariates(model: Any, args: Any) -> list[str]:
    """Those that need values for the future."""
    if args.X is None:
        return []
    past = (
        internals_of(model).setting("past_covariates")
        if isinstance(model, BaseEngineForecaster)
        else ()
    )
    past = [past] if isinstance(past, str) else past or ()
    return [name for name in covariate_names(args.X) if name not in past and "all" not in past]


def described(model: Any) -> str:
    if isinstance(model, stforecast.ConformalForecaster):
        return described(_wrapped(model))
    if isinstance(model, stforecast.TransformedTargetForecaster):
        stack = model.normalizer if isinstance(model.normalizer, list) else [model.normalizer]
        parts = [*filter(None, stack), _wrapped(model)]
        return " + ".join(type(part).__name__ for part in parts)
    return type(model).__name__


def _wrapped(model: Any) -> Any:
    """A wrapper's forecaster. On a cluster, the wrapper at hand is not the fitted one."""
    return model.forecaster_ if model.is_fitted else model.forecaster
