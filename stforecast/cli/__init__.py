"""The command line. Commands import the library when they run, so that ``--help`` is quick."""

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)


@app.callback()
def _root() -> None:
    """Forecast networks of sensors whose data drifts."""


@app.command()
def demo() -> None:
    """Train on a generated city, and show what a normalizer is worth after a shift."""
    from stforecast.evaluation._demo import run_demo

    typer.echo(run_demo())


def main() -> None:
    app()
