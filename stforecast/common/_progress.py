"""Progress on standard error."""

import sys

from tqdm.auto import tqdm


def progress_bar(name: str, *, disable: bool = False) -> tqdm:
    """A bar from 0 to 1. It redraws seldom where standard error is a log."""
    stream = sys.stderr  # None in a program without a console
    return tqdm(
        total=1.0,
        desc=name,
        disable=disable or stream is None,
        miniters=0,
        mininterval=0.2 if stream is not None and stream.isatty() else 20,
        maxinterval=60,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}{postfix}",
    )
