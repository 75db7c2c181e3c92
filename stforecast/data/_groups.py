"""The groups of nodes that totals are taken over."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from stforecast.common import GroupsLike, some
from stforecast.data._layout import match_labels

_EACH_NODE = "node"


@dataclass(frozen=True, eq=False)
class Groups:
    """Lists of nodes. They may overlap, and need not hold every node.

    Attributes
    ----------
    names : Index
    members : integer array
        The places of the first group's nodes, then those of the second group's, and so on.
    starts : integer array of shape (group,)
        Where each group begins in ``members``.
    """

    names: pd.Index
    members: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, groups: GroupsLike | None, nodes: pd.Index, static: object = None) -> Self:
        """From what ``predict_totals`` takes. Without groups there is one, of all nodes."""
        places = np.arange(len(nodes))
        if groups is None:
            return cls(pd.Index(["total"], name="group"), places, np.zeros(1, int))
        if isinstance(groups, str) and groups == _EACH_NODE:
            return cls(nodes.to_flat_index().rename("group"), places, places)

        is_attribute = isinstance(groups, str)
        names, labels = _pairs(_column_of(static, groups) if isinstance(groups, str) else groups)
        members = match_labels(labels, nodes)
        if (members < 0).any() and not is_attribute:  # static may describe further nodes
            raise ValueError(
                f"groups names the nodes {some(labels[members < 0])}, which the data lacks. Map "
                "each node to its group, or each group to a list of its nodes."
            )
        codes, distinct = pd.factorize(names[members >= 0])  # a node without a group gets -1
        pairs = np.unique(np.column_stack([codes, members[members >= 0]])[codes >= 0], axis=0)
        if len(pairs) == 0:
            raise ValueError("groups puts none of the data's nodes into a group. Name some.")
        starts = np.searchsorted(pairs[:, 0], np.arange(len(distinct)))
        return cls(distinct.rename("group"), pairs[:, 1], starts)


def _column_of(static: object, name: str) -> pd.Series:
    is_table = isinstance(static, pd.DataFrame | pd.Series)
    table = pd.DataFrame(static) if is_table else pd.DataFrame()
    if name not in table:
        known = f"whose columns are {some(table.columns)}" if is_table else "which was not given"
        raise ValueError(
            f"groups={name!r} is no column of the model's static, {known}. Name one, or pass "
            f"{_EACH_NODE!r} or a dict from each node to its group."
        )
    return table[name]


def _pairs(groups: object) -> tuple[pd.Index, pd.Index]:
    """The name of a group and the label of a node, for each membership."""
    if not isinstance(groups, Mapping | pd.Series):
        raise TypeError(
            "groups must be a dict or a Series from each node to its group, a dict from each group "
            f"to a list of its nodes, or a column's name, not a {type(groups).__name__}."
        )
    names: list[Hashable] = []
    labels: list[Hashable] = []
    for key, value in groups.items():
        if isinstance(value, Iterable) and not isinstance(value, str):
            members = list(value)
            if not members:
                raise ValueError(f"The group {key!r} has no nodes. Name some, or leave it out.")
            names += [key] * len(members)
            labels += members
        else:
            names.append(value)
            labels.append(key)
    return pd.Index(names, tupleize_cols=False), pd.Index(labels, tupleize_cols=False)
