"""Checks, messages, files and declarations that every package shares. Nothing here is public."""

from stforecast.common._checks import (
    check_choice,
    check_count,
    check_positive,
    check_share,
    plain,
    some,
)
from stforecast.common._codes import ERROR_CODES
from stforecast.common._columns import columns_seen, restore_columns_seen
from stforecast.common._copy import independent_copy
from stforecast.common._extras import require
from stforecast.common._files import atomic_write, check_writable
from stforecast.common._memory import check_memory, free_memory
from stforecast.common._moved import forwarded
from stforecast.common._progress import progress_bar
from stforecast.common._releases import FIRST_RELEASE
from stforecast.common._saved import DamagedError, Field, Sizes, dump, ensure, read
from stforecast.common._types import (
    BoundsLike,
    ColumnsLike,
    FaultMode,
    GraphLike,
    GroupsLike,
    HolidaysLike,
    PathLike,
    PeriodsLike,
    Seed,
    TableLike,
    TimeLike,
)
from stforecast.common._warn import first_caller, warn
