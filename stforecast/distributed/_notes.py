"""The shards' warnings, which the client joins into one."""

from collections import defaultdict
from collections.abc import Iterable

from stforecast.shell import note

Notes = dict[str, str]  # the sentences of a warning, by topic


def note_all(by_shard: Iterable[Notes]) -> None:
    """On each topic, note the first shard's sentence, and how many more have one."""
    sentences = defaultdict(list)
    for notes in by_shard:
        for topic, text in notes.items():
            sentences[topic].append(text)
    for topic, (first, *others) in sentences.items():
        n_others = len(set(others) - {first})
        note(topic, f"{first} The like holds in {n_others:,} more shards." if n_others else first)
