"""Trees evaluated on 64 rows at a time: each split or leaf holds its rows as the bits of words.

Walking a tree row by row is several times slower, since the processor cannot guess its branches.
"""

import numpy as np

_ROWS_AT_ONCE, _TREES_AT_ONCE = 1024, 32  # these stay in the cache


class BitwiseTrees:
    """Takes the arrays of a ``Forest``."""

    def __init__(
        self,
        sizes: np.ndarray,
        column: np.ndarray,
        value: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        gaps_go_left: np.ndarray,
    ) -> None:
        roots = sizes.cumsum(dtype=np.int64) - sizes
        tree, is_split = np.repeat(np.arange(len(sizes)), sizes), left > 0
        test = np.zeros(len(value), np.int64)
        self.tests: list[tuple[int, slice, np.ndarray]] = []  # each column's thresholds
        self.n_tests = 0
        for own in np.unique(column[is_split]):
            here = is_split & (column == own)
            thresholds, places = np.unique(value[here], return_inverse=True)
            test[here], first = self.n_tests + places, self.n_tests
            self.n_tests += len(thresholds)
            self.tests.append((own, slice(first, self.n_tests), thresholds[:, None]))

        # The entries get new places, level by level: the left children, and then the right ones.
        self.levels: list[tuple[np.ndarray, ...]] = []
        place, level, count = np.zeros(len(value), np.int64), roots, 0
        while len(level):
            place[level], count = count + np.arange(len(level)), count + len(level)
            splits = level[is_split[level]]
            gaps = np.where(gaps_go_left[splits], column[splits], -1)
            self.levels.append((place[splits], test[splits], gaps))
            level = np.concatenate([roots[tree[splits]] + side[splits] for side in (left, right)])

        leaves = np.flatnonzero(~is_split)
        number = np.arange(len(leaves)) - np.searchsorted(tree[leaves], tree[leaves])
        shape = 2 ** int(number.max()).bit_length(), len(sizes)
        self.leaves, self.values = np.full(shape, len(value)), np.zeros(shape[::-1])
        self.leaves[number, tree[leaves]] = place[leaves]
        self.values[tree[leaves], number] = value[leaves]
        self.n_entries = len(value)

    def total(self, rows: np.ndarray) -> np.ndarray:
        parts = (
            rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE)
        )
        return np.concatenate([self._total(part)[: len(part)] for part in parts])

    def _total(self, rows: np.ndarray) -> np.ndarray:
        columns = np.zeros((rows.shape[1] + 1, len(rows) + -len(rows) % 64), rows.dtype)
        columns[:-1, : len(rows)] = rows.T  # the last column stands for no gaps
        gaps = _packed(np.isnan(columns))
        passed = np.empty((self.n_tests, gaps.shape[1]), np.uint64)
        for column, places, thresholds in self.tests:
            passed[places] = _packed(columns[column] <= thresholds)

        reached, first = np.empty((self.n_entries + 1, gaps.shape[1]), np.uint64), len(self.values)
        reached[:first], reached[-1] = ~np.uint64(0), 0
        for splits, tests, gap_columns in self.levels:
            here, goes_left = reached.take(splits, 0), passed.take(tests, 0)
            goes_left |= gaps.take(gap_columns, 0)
            lefts, rights = reached[first : (first := first + 2 * len(splits))].reshape(
                2, *here.shape
            )
            np.bitwise_xor(here, np.bitwise_and(here, goes_left, out=lefts), out=rights)

        # The number of a row's leaf in each tree, found bit by bit from the highest.
        leaves = reached.take(self.leaves, 0)
        number = np.zeros((len(self.values), columns.shape[1]), np.min_scalar_type(len(leaves) - 1))
        while half := len(leaves) // 2:
            number += number
            number += np.unpackbits(np.bitwise_or.reduce(leaves[half:]).view(np.uint8), axis=1)
            leaves = np.bitwise_or(leaves[:half], leaves[half:], out=leaves[:half])
        total = np.zeros(columns.shape[1])
        for first in range(0, len(number), _TREES_AT_ONCE):
            values = self.values[first : first + _TREES_AT_ONCE]
            starts = np.arange(
                0, values.size, values.shape[1], dtype=np.min_scalar_type(values.size)
            )
            places = starts[:, None] + number[first : first + _TREES_AT_ONCE]
            total += values.ravel().take(places, mode="wrap").sum(0)
        return total


def _packed(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, axis=1).view(np.uint64)
