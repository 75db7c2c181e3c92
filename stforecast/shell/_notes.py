"""What a call has to say, gathered into one warning.

One update can meet faults, a gap and a silent node. Three warnings for each live step would soon be
filtered out unread, so code calls ``note``, and the outermost public method warns once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import pandas as pd

from stforecast.common import some, warn

_NAMED_NODES = 4  # in the sentence on faults


@dataclass
class _Notes:
    texts: dict[str, str] = field(default_factory=dict)  # by topic
    faults: list[pd.DataFrame] = field(default_factory=list)
    faults_were_masked: bool = False

    def by_topic(self) -> dict[str, str]:
        on_faults = {"faults": self._on_faults()} if self.faults else {}
        return on_faults | {topic: text for topic, text in self.texts.items() if text}

    def _on_faults(self) -> str:
        faults = pd.concat(self.faults).drop_duplicates()
        counts = faults.kind.value_counts()
        kinds = ", ".join(f"{kind}: {count:,}" for kind, count in counts.items())
        nodes, first = some(faults.node.unique(), _NAMED_NODES), faults.iloc[0]
        outcome = "were used as they are; faults='mask' leaves them out"
        if self.faults_were_masked:
            outcome = "were masked"
        return (
            f"Faulty readings ({kinds}) at the nodes {nodes} {outcome}. The first is "
            f"{first.value:g} at {first.time}. faults_ lists those that the model has taken in."
        )


_OPEN_NOTES: ContextVar[_Notes | None] = ContextVar("notes", default=None)


@contextmanager
def one_warning() -> Iterator[None]:
    """The outermost of these warns of all that was noted inside it, if it succeeds."""
    if _OPEN_NOTES.get() is not None:
        yield
        return
    with gathered_notes() as sentences:
        yield
    if sentences:
        warn(" ".join(sentences.values()))


@contextmanager
def gathered_notes() -> Iterator[dict[str, str]]:
    """Warns of nothing. At its end, the dict holds the sentence on each topic noted inside."""
    notes, sentences = _Notes(), dict[str, str]()
    token = _OPEN_NOTES.set(notes)
    try:
        yield sentences
    finally:
        _OPEN_NOTES.reset(token)
    sentences.update(notes.by_topic())


def note(topic: str, text: str) -> None:
    """Add a sentence to the call's warning, unless it already has one on that topic.

    Outside ``one_warning`` the sentence is dropped, so each public method must open that.
    """
    notes = _OPEN_NOTES.get()
    if notes is not None:
        notes.texts.setdefault(topic, text)


def close_topic(topic: str) -> None:
    """Drop whatever the rest of the call notes on that topic."""
    note(topic, "")


def note_faults(faults: pd.DataFrame, masked: bool) -> None:
    """Add these rows of ``faults_`` to those that the call's warning sums up."""
    notes = _OPEN_NOTES.get()
    if notes is not None:
        notes.faults.append(faults)
        notes.faults_were_masked |= masked
