"""The candidates that a user adds with ``include``.

Nothing is known of them in advance, so they are treated with more caution than the built-in ones:

- They are fitted on all nodes, since a graph network cannot serve nodes that it has not seen.
- Our neural networks and trees can leave the held-out spans out of their training. Any other model
  is fitted up to the first validation origin, and forecasts the spans with frozen parameters.
- Another library's forecaster may take a second for one origin. So a few origins are timed first,
  and it is then scored on as many as the time allows.
- One that fails is left out with a warning, so that the user still gets a model.
"""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from sktime.forecasting.base import BaseForecaster

from stforecast.compose import TransformedTargetForecaster
from stforecast.data import Table
from stforecast.engines import Engine, NeuralEngine, Trees
from stforecast.forecasters import STID
from stforecast.normalizers import members_of
from stforecast.shell import BaseEngineForecaster, Foreign, internals_of, note
from stforecast.training import fair_share_of_cores
from stforecast.tuning._candidates import Candidate, Kind, Settings, learn_spans
from stforecast.tuning._validation import Validation

IncludeLike: TypeAlias = Sequence[BaseForecaster] | Mapping[str, BaseForecaster]

# Shares of a candidate's time, by which its training and then its scoring must be over. The rest is
# for learning the held-out spans.
_END_OF_TRAINING, _END_OF_SCORING = 0.65, 0.9
_TIMED_ORIGINS = 2
_LEAST_ORIGINS = 8  # with fewer, a weight would be little more than a guess
_FOREIGN_ORIGINS_OF_WORK = 48  # for another library's forecaster, in a budget without a clock
_REFIT_COST = 2  # a fit on all rows takes up to so many times that on those before the spans
_SHORTEST_TIME = 1e-3  # seconds; a limit or a measured time of zero would be refused or divided by

# What AutoForecaster says of the data holds for all of its members.
_DATA_SETTINGS = "holidays", "periods", "bounds", "past_covariates", "mask_zeros"
# An included forecaster takes these from AutoForecaster while it has them at this default.
_INHERITED_DEFAULTS = {"adjacency": None, "static": None, "random_state": None, "device": "auto"}


class _OutOfTimeError(Exception):
    """The candidate cannot be scored on enough origins."""


def named_forecasters(include: IncludeLike | None) -> dict[str, BaseForecaster]:
    """The parameter ``include``, checked, with a name for each forecaster."""
    if isinstance(include, Mapping):
        named = {str(name): forecaster for name, forecaster in include.items()}
    else:
        named = {}
        given = include if isinstance(include, list | tuple) else [include]
        for forecaster in [] if include is None else given:
            name = first_choice = _name_of(forecaster)
            number = 2
            while name in named:
                name, number = f"{first_choice} {number}", number + 1
            named[name] = forecaster
    for forecaster in named.values():
        if not isinstance(forecaster, BaseForecaster):
            raise TypeError(
                "include takes sktime forecasters, as in include=[CANST() * GWNet()], but was "
                f"given {forecaster!r}."
            )
    return named


def _name_of(forecaster: object) -> str:
    if isinstance(forecaster, TransformedTargetForecaster):
        return "STID" if forecaster.forecaster is None else _name_of(forecaster.forecaster)
    return type(forecaster).__name__


@dataclass(frozen=True, eq=False)
class Included:
    """One of the user's candidates, ready to be fitted.

    Attributes
    ----------
    settings : Settings
    forecaster : BaseEngineForecaster
        A copy of the user's. Another library's forecaster is wrapped, so that it has an engine.
    table : Table
        The training rows of all nodes.
    places : array
        The nodes that are validated.
    """

    settings: Settings
    forecaster: BaseEngineForecaster
    table: Table
    places: np.ndarray

    @classmethod
    def of(
        cls,
        name: str,
        given: BaseForecaster,
        shared: Mapping[str, object],
        table: Table,
        places: np.ndarray,
    ) -> "Included":
        """``shared`` holds the parameters of the ``AutoForecaster``, with its seed drawn."""
        forecaster = given.clone()
        has_own_intervals = forecaster.get_tag("capability:pred_int")
        if has_own_intervals or not isinstance(forecaster, BaseEngineForecaster):
            forecaster = TransformedTargetForecaster(None, forecaster)
        innermost = _models_in(forecaster)[-1]
        if getattr(innermost, "forecaster", False) is None:  # its default must get the settings too
            innermost.set_params(forecaster=STID())
        _note_ignored_settings(name, forecaster, shared)
        _inherit(forecaster, shared)
        normalizers = members_of(getattr(forecaster, "normalizer", None))
        settings = Settings(
            model=name,
            normalizer=" + ".join(type(one).__name__ for one in normalizers) or "none",
            window=internals_of(forecaster).setting("window_length"),
            scaler=internals_of(forecaster).setting("scaler"),
            lr=internals_of(forecaster).setting("lr"),
        )
        return cls(settings, forecaster, table, places)

    def fit(self, validation: Validation, seconds: float | None) -> Candidate | None:
        """Fit and score it in about that time. If that fails, warn and return ``None``."""
        name = self.settings.model
        try:
            with fair_share_of_cores(), warnings.catch_warnings():
                # sktime says this at every origin, of a forecaster that it cannot update.
                warnings.filterwarnings("ignore", "NotImplementedWarning")
                return self._fit_and_score(validation, seconds)
        except _OutOfTimeError:
            problem = f"its {seconds:.2g} s were too short to validate it. Raise max_time"
        except Exception as error:  # another library may raise anything
            problem = f"it raised {type(error).__name__}: {str(error).rstrip('. ')}"
        note(f"included {name}", f"The included {name} was left out, since {problem}.")
        return None

    def _fit_and_score(self, validation: Validation, seconds: float | None) -> Candidate:
        started = time.monotonic()

        def seconds_until(share: float) -> float | None:
            return None if seconds is None else started + share * seconds - time.monotonic()

        def share_of_time(share: float) -> float | None:
            return None if seconds is None else share * seconds

        # Only its engine tells whether a forecaster can hold the spans out.
        engine = self._new_engine(validation.horizon, share_of_time(_END_OF_TRAINING))
        can_hold_out = isinstance(engine, NeuralEngine | Trees)
        if can_hold_out:
            engine.held_out = validation.spans
            engine.fit(self.table)
        else:  # it is fitted twice, so the first fit gets less time
            first_fit = share_of_time(_END_OF_TRAINING / (1 + _REFIT_COST))
            engine = self._new_engine(validation.horizon, first_fit)
            engine.fit(self.table.until(int(validation.origins[0]) + 1))
        training_time = time.monotonic() - started

        refit_time = 0.0 if can_hold_out else _REFIT_COST * training_time
        time_to_score = seconds_until(_END_OF_SCORING)
        if time_to_score is not None and refit_time < time_to_score / 2:
            time_to_score -= refit_time
        forecasts = self._forecasts(engine, validation, time_to_score)
        scoring_time = time.monotonic() - started - training_time

        time_left = seconds_until(1.0)
        if can_hold_out:
            if time_left is not None:
                time_left = max(time_left, _SHORTEST_TIME)
            learn_spans(engine, replace(validation, table=self.table), time_left)
        else:
            may_refit = time_left is None or time_left > refit_time
            self._bring_up_to_date(engine, int(validation.origins[0]) + 1, may_refit)
        without_time_limit(self.forecaster)

        is_scored = ~np.isnan(forecasts[:, 0, 0, 0])
        scored = validation.of_origins(is_scored)
        if isinstance(engine, Foreign):
            _note_if_stale(self.settings.model, forecasts[is_scored], scored.truth)
        return Candidate(
            Kind.INCLUDED,
            self.settings,
            self.forecaster,
            forecasts,
            error=scored.loss(forecasts[is_scored]),
            score=scored.score(forecasts[is_scored]),
            fit_time=time.monotonic() - started - scoring_time,
            scoring_time=scoring_time / is_scored.mean(),
        )

    def _new_engine(self, horizon: int, seconds: float | None) -> Engine:
        """An unfitted one. If the forecaster is ours and has a ``max_time``, it keeps to this."""
        if seconds is not None:
            for model in _models_in(self.forecaster):
                if "max_time" in model.get_param_names():
                    model.max_time = min(model.max_time or seconds, seconds)
        engine = internals_of(self.forecaster).make_engine(horizon)
        engine.seconds = seconds
        if isinstance(engine, Foreign):
            engine.join_ensemble(horizon)
        return engine

    def _forecasts(
        self, engine: Engine, validation: Validation, seconds: float | None
    ) -> np.ndarray:
        """``(origin, step, node, feature)``, with NaN from the origins there is no time for."""
        forecasts = np.full(validation.truth.shape, np.nan)
        # All candidates take the origins in this order, so the slower have a subset of the others'.
        order = np.random.default_rng(0).permutation(len(validation.origins))

        def forecast_from(places: np.ndarray) -> None:
            if len(places):
                places = np.sort(places)
                part = validation.of_origins(places)
                found = engine.forecast(self.table, part.origins, part.horizon)
                forecasts[places] = part.clipped(found[:, :, self.places])

        if seconds is None:
            is_slow = isinstance(engine, Foreign)
            forecast_from(order[:_FOREIGN_ORIGINS_OF_WORK] if is_slow else order)
            return forecasts

        # Each batch is timed, and tells how large the next may be: at most three times all so far.
        deadline, n_done, count = time.monotonic() + seconds, 0, _TIMED_ORIGINS
        while count > 0 and n_done < len(order):
            batch_started = time.monotonic()
            batch = order[n_done : n_done + count]
            forecast_from(batch)
            n_done += len(batch)
            seconds_per_origin = max(time.monotonic() - batch_started, _SHORTEST_TIME) / len(batch)
            count = min(int((deadline - time.monotonic()) / seconds_per_origin), 3 * n_done)
        if n_done < min(_LEAST_ORIGINS, len(order)):
            raise _OutOfTimeError
        return forecasts

    def _bring_up_to_date(self, engine: Engine, n_fitted: int, may_refit: bool) -> None:
        """Fit an engine again that has learned only the first rows, or else just move it on."""
        table = self.table
        if may_refit:
            engine = self._new_engine(engine.horizon, engine.seconds)
            # A forecaster that cannot go back needs a copy of itself that is a horizon behind.
            lag = engine.lag if isinstance(engine, Foreign) else 0
            n_fitted = max(table.stop - lag, n_fitted)
            engine.fit(table.until(n_fitted))
        if n_fitted < table.stop:
            engine.update(table, range(n_fitted, table.stop), learn=False)


def _note_if_stale(name: str, forecasts: np.ndarray, truth: np.ndarray) -> None:
    """Many of sktime's forecasters have no ``update`` of their own, and then repeat their forecast.

    Both arrays are ``(origin, step, node, feature)``.
    """
    readings_differ = (np.fmax.reduce(truth) > np.fmin.reduce(truth)).any()
    if readings_differ and (forecasts == forecasts[0]).all():
        note(
            f"stale {name}",
            f"The included {name} gave the same forecast from every origin, so it seems to ignore "
            "update, and was scored without the new rows. Use a forecaster that can be updated, "
            "or a subclass whose _update takes the rows in.",
        )


def without_time_limit(forecaster: BaseEngineForecaster) -> None:
    """Take the search's budget off a fitted neural network, whose updates would keep to it."""
    if isinstance(forecaster.engine_, NeuralEngine):
        models: list[Any] = [forecaster]
        if isinstance(forecaster, TransformedTargetForecaster):
            models = [forecaster.forecaster, forecaster.forecaster_]  # as given, and as fitted
        for model in models:
            model.max_time = model.max_steps = None


def _models_in(forecaster: BaseForecaster) -> list[BaseEngineForecaster]:
    """The forecaster and those that it wraps, as far as they are ours."""
    if not isinstance(forecaster, BaseEngineForecaster):
        return []
    return [forecaster, *_models_in(getattr(forecaster, "forecaster", None))]


def _inherit(forecaster: BaseEngineForecaster, shared: Mapping[str, object]) -> None:
    """Give the innermost of our models the settings that it shares with the ``AutoForecaster``."""
    model = _models_in(forecaster)[-1]
    own = model.get_params(deep=False)
    changes = {name: shared[name] for name in _DATA_SETTINGS} | {"verbose": False}
    for name, default in _INHERITED_DEFAULTS.items():
        if name in own and _is_same(own[name], default):
            changes[name] = shared[name]
    model.set_params(**{name: value for name, value in changes.items() if name in own})


def _note_ignored_settings(
    name: str, forecaster: BaseEngineForecaster, shared: Mapping[str, object]
) -> None:
    own = {setting: internals_of(forecaster).setting(setting) for setting in _DATA_SETTINGS}
    ignored = [
        setting
        for setting, value in own.items()
        if value is not None and value is not False and not _is_same(value, shared[setting])
    ]
    if ignored:
        note(
            f"settings of {name}",
            f"All members read the same data, so the included {name} does not get its own "
            f"{', '.join(ignored)}. Give that to AutoForecaster instead.",
        )


def _is_same(one: object, other: object) -> bool:
    """``==`` would give a table for a frame or an array."""
    return type(one) is type(other) and repr(one) == repr(other)
