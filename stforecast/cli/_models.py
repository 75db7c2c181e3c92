"""Estimators from their names on the command line."""

from typing import Any

from sktime.forecasting.base import BaseForecaster

import stforecast
from stforecast import forecasters, normalizers
from stforecast.cli._inputs import covariate_names
from stforecast.cli._messages import flag_of
from stforecast.common import plain, some
from stforecast.shell import BaseEngineForecaster, inside

# The options that a model must take if they are given, and its parameters for them.
_SETTINGS = {name: name for name in ("holidays", "bounds", "periods", "faults", "loss", "static")}
_SETTINGS |= {"past_covariates": "past_covariates", "max_trials": "max_trials"}
_SETTINGS |= {"window": "window_length", "jobs": "n_jobs"}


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
    for option, parameter in _SETTINGS.items():
        if (given := getattr(args, option)) is None:
            continue
        if parameter not in kind.get_param_names():
            other = "STID" if option == "window" else "auto"
            raise ValueError(
                f"{kind.__name__} takes no {flag_of(option)}. Name a model such as --model {other}."
            )
        options[parameter] = given
    if kind is stforecast.Naive and args.periods:
        options["period"] = max(args.periods)
    model = kind(**{k: v for k, v in options.items() if k in kind.get_param_names()})
    if args.X is not None and not model.get_tag("capability:exogenous"):
        raise ValueError(
            f"{kind.__name__} takes no --covariates. Name a model such as --model auto."
        )
    return model


def from_options(args: Any) -> Any:
    return _made(args) if args.load is None else _loaded(args)


def _made(args: Any) -> BaseForecaster:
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


def _loaded(args: Any) -> BaseForecaster:
    if args.model or args.normalizer or args.graph or args.window:
        raise ValueError(
            "--load brings its own model. Drop --model, --normalizer, --window and --graph."
        )
    model = stforecast.load(args.load, args.device, trust=args.trust)
    if not isinstance(model, BaseForecaster) or not model.is_fitted:
        raise ValueError(f"{args.load} holds no fitted forecaster. Make one with --save.")
    if args.coverage and not model.get_tag("capability:pred_int"):
        raise ValueError(f"{args.load} has no intervals. Train it with --coverage.")
    is_ours = isinstance(model, BaseEngineForecaster)
    for option, parameter in _SETTINGS.items():
        given, own = getattr(args, option), inside(model).setting(parameter) if is_ours else None
        if given is not None and (option == "jobs" or not _same(given, own)):
            raise ValueError(
                f"{args.load} keeps the settings that it was trained with. Drop {flag_of(option)}, "
                "or train a new model with it."
            )
    if is_ours and not inside(model).reads_frames:
        own = inside(model).core.schema.covariates
        needed = [] if own is None else [str(member.name) for member in own.members]
        if set(needed) != set([] if args.X is None else covariate_names(args.X)):
            way = f"{some(needed)}. Give just those with" if needed else "no covariates. Drop"
            raise ValueError(f"{args.load} was trained with {way} --covariates.")
    if args.quiet and "verbose" in model.get_param_names():
        model.verbose = False
    return model


def _same(given: Any, own: Any) -> bool:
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
        inside(model).setting("past_covariates") if isinstance(model, BaseEngineForecaster) else ()
    )
    past = [past] if isinstance(past, str) else past or ()
    return [name for name in covariate_names(args.X) if name not in past and "all" not in past]


def described(model: Any) -> str:
    if isinstance(model, stforecast.ConformalForecaster):
        return described(model.forecaster_)
    if isinstance(model, stforecast.TransformedTargetForecaster):
        stack = model.normalizer if isinstance(model.normalizer, list) else [model.normalizer]
        parts = [*filter(None, stack), model.forecaster_]
        return " + ".join(type(part).__name__ for part in parts)
    return type(model).__name__
