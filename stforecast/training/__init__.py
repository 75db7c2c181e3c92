"""The skorch net, window batches, losses and callbacks. Nothing here is public."""

from stforecast.training._adaptation import fine_tune, replay_length
from stforecast.training._covariates import LINEAR_UP_TO, MARGIN, CovariateRange
from stforecast.training._joint import (
    Recipe,
    fit_jointly,
    forecast_batch,
    parts,
    recipe_of,
    task_key,
)
from stforecast.training._net import ForecastNet, LoadedNet, resolve_device
from stforecast.training._records import pack_history, unpack_history
from stforecast.training._search import in_parallel, minimize, quiet_optuna
from stforecast.training._threads import fair_share_of_cores, thread_count
from stforecast.training._trainer import Trainer, TrainingParameters, draw_seed, seeded, validating
from stforecast.training._user_callbacks import copied
from stforecast.training._warm_up import warm_up
from stforecast.training._windows import ArrayWindows, OriginWindows, SeriesWindows, Windows
