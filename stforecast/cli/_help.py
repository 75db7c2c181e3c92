"""The layout of ``--help``: options by topic, and examples."""

from typing import Any

from typer.core import TyperCommand

from stforecast.cli._options import READING

# The headings in their order, each with the names of its options.
TOPICS: dict[str, tuple[str, ...]] = {
    "Arguments": ("data",),
    "What to forecast or test": (
        "horizon",
        "coverage",
        "start",
        "step",
        "metric",
        "seeds",
        "at",
        "period",
    ),
    "Totals and limits": ("totals", "groups", "how", "threshold", "below"),
    "Model": ("model", "normalizer", "window", "load", "trust"),
    "What else is known": (
        "graph",
        "graph_kind",
        "covariates",
        "past_covariates",
        "static",
        "holidays",
        "periods",
    ),
    "Faulty readings": ("faults", "bounds", "mask_zeros"),
    "Training": ("max_time", "max_trials", "loss", "lr", "jobs", "cluster", "seed", "device"),
    "Output": ("output", "report", "plot", "save", "results", "quiet"),
    "Reading DATA (detected unless given)": READING,
    "Help": ("help",),
}
_TOPIC_OF = {name: topic for topic, names in TOPICS.items() for name in names}


class CommandWithTopics(TyperCommand):
    """A command whose ``epilog`` holds its examples, one to a line.

    The context and the formatter have no type here, since typer's versions take them from
    different packages.
    """

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, list[tuple[str, str]]] = {topic: [] for topic in TOPICS}
        for parameter in self.get_params(ctx):
            row = parameter.get_help_record(ctx)
            if row is not None:
                flags, text = row
                text = text.replace("\\[", "[")  # typer 0.16 escapes it for rich, used or not
                rows[_TOPIC_OF.get(str(parameter.name), "Help")].append((flags, text))
        for topic, topic_rows in rows.items():
            if topic_rows:
                with formatter.section(topic):
                    formatter.write_dl(topic_rows)

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        """The examples follow the description, and are not wrapped, so that they can be copied."""
        super().format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for example in (self.epilog or "").splitlines():
                formatter.write(f"  {example}\n")

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """The examples have been written already."""
