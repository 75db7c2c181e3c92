"""The names of a long table's columns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from stforecast.common import some

_OF_RESULTS = {"forecast", "lower", "upper", "value", "kind"}  # beside the node and the time


@dataclass(frozen=True)
class Columns:
    """A table of future covariates has no ``value``."""

    node: str
    time: str
    value: str | None
    covariates: tuple[str, ...] = ()

    @classmethod
    def checked(cls, node: str, time: str, value: str, covariates: Sequence[str] | None) -> Self:
        """From the user's parameters."""
        if isinstance(covariates, str):
            covariates = [covariates]
        columns = cls(node, time, value, () if covariates is None else tuple(covariates))
        if not all(isinstance(name, str) for name in columns.all):
            raise TypeError(f"The columns must be named by text, not {some(columns.all)}.")
        if len(set(columns.all)) < len(columns.all):
            raise ValueError(f"The columns {some(columns.all)} name one twice. Give each one role.")
        if taken := {node, time} & _OF_RESULTS:
            raise ValueError(f"The results have a column {some(taken)} of their own. Rename yours.")
        return columns

    @property
    def measured(self) -> list[str]:
        return [*([] if self.value is None else [self.value]), *self.covariates]

    @property
    def all(self) -> list[str]:
        return [self.node, self.time, *self.measured]

    def check_among(self, names: Sequence[Hashable] | pd.Index, owner: str) -> None:
        """``names`` are the columns of a table or a file, which the error calls ``owner``."""
        if absent := [name for name in self.all if name not in names]:
            raise ValueError(
                f"{owner} lacks the columns {some(absent)}, and has {some(names)}. Name the "
                "columns with node, time, value and covariates."
            )
