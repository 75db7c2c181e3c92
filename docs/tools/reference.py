"""The Sphinx extension behind the API reference.

autosummary writes a page for each name in ``api.rst``, from the templates in ``_templates``. This
module chooses the methods on a class's page, adds the inherited parameters to it, and shows types
by the names that the source gives them.
"""

import inspect
import re
import textwrap
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pygments.lexers.special import TextLexer
from sktime.forecasting.base import BaseForecaster

from docs.tools.annotations import aliases_in, written_signature
from docs.tools.docstrings import with_inherited

if TYPE_CHECKING:
    from sphinx.application import Sphinx

_PACKAGES = (
    "compose",
    "data",
    "datasets",
    "distributed",
    "engines",
    "evaluation",
    "export",
    "faults",
    "forecasters",
    "graph",
    "nn",
    "normalizers",
    "persistence",
    "plotting",
    "tuning",
)
# These come first, in this order, whether we define them or inherit them.
_MAIN_METHODS = (
    "fit",
    "predict",
    "predict_interval",
    "predict_quantiles",
    "predict_totals",
    "predict_exceedance",
    "predict_samples",
    "update",
    "revise",
    "explain",
    "transform",
    "inverse_transform",
)
# We override these for sktime's and scikit-learn's sake, or scikit-learn generates them.
_PLUMBING = re.compile(r"_.*|fit_transform|get_test_params|reset|set_random_state|set_\w+_request")
# Without intervals they only raise an error. predict_interval stays, to say where to get them.
_NEEDS_INTERVALS = ("predict_quantiles", "predict_var", "predict_proba")


@cache
def public_objects() -> dict[str, Any]:
    """Everything that the packages promise in ``__all__``, by its full name."""
    modules = [import_module(f"stforecast.{package}") for package in _PACKAGES]
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in module.__all__
    }


def lacks_intervals(cls: type) -> bool:
    """Whether the class inherits sktime's methods for intervals, but cannot give any."""
    return issubclass(cls, BaseForecaster) and not cls.get_class_tag("capability:pred_int")


def _is_method(member: Any) -> bool:
    return inspect.isfunction(member) or isinstance(member, classmethod)


def shown_methods(cls: type) -> list[str]:
    """The main methods, and then the other public ones that this library defines."""
    names = [name for name in _MAIN_METHODS if hasattr(cls, name)]
    for base in cls.__mro__:
        if base.__module__.startswith("stforecast"):
            names += [name for name, member in vars(base).items() if _is_method(member)]
    hidden = _NEEDS_INTERVALS if lacks_intervals(cls) else ()
    return [
        name
        for name in dict.fromkeys(names)
        if not _PLUMBING.fullmatch(name) and name not in hidden
    ]


def _public_classes() -> dict[str, type]:
    return {name: obj for name, obj in public_objects().items() if inspect.isclass(obj)}


def _fill_template_context(app: "Sphinx", config: Any) -> None:
    classes = _public_classes()
    config.autosummary_context = {
        "shown_methods": {name: shown_methods(cls) for name, cls in classes.items()},
        "without_intervals": [name for name, cls in classes.items() if lacks_intervals(cls)],
    }


def _write_page_of_types(app: "Sphinx") -> None:
    functions = [obj for obj in public_objects().values() if inspect.isfunction(obj)]
    for cls in _public_classes().values():
        functions += [getattr(cls, name) for name in shown_methods(cls)]
    texts = [" ".join(written_signature(function)) for function in set(functions)]

    parts = ["Type aliases\n============", "The signatures use these names for unions of types."]
    for name, alias in aliases_in(texts).items():
        parts.append(f".. py:type:: {name}\n   :canonical: {alias.definition}")
        parts.append(textwrap.indent(alias.description, "   "))
    text = "\n\n".join(parts) + "\n"

    page = Path(app.srcdir, "generated", "types.rst")
    page.parent.mkdir(exist_ok=True)
    if not page.exists() or page.read_text("utf-8") != text:  # or Sphinx would read it again
        page.write_text(text, "utf-8")


def _complete_docstring(
    app: "Sphinx", what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Add the inherited parameters, and turn public names into links."""
    text = with_inherited(obj) if what == "class" else "\n".join(lines)
    text = re.sub(r":term:`(.*?)`", r"\1", text)  # sktime's docstrings link to its own glossary
    for full_name, cls in _public_classes().items():
        if cls is not obj:
            text = text.replace(f"``{cls.__name__}``", f":class:`~{full_name}`")
        method = rf"``({cls.__name__}\.([a-z]\w*[a-z]))``"  # not attributes, which end in "_"
        text = re.sub(method, rf":meth:`\1 <{full_name}.\2>`", text)
    for full_name in public_objects():
        text = text.replace(f"``{full_name}``", f":obj:`{full_name}`")
    lines[:] = text.split("\n")


def _signature_as_written(
    app: "Sphinx", what: str, name: str, obj: Any, *unused: Any
) -> tuple[str, str] | None:
    """A class keeps its signature without types, which would fill a screen."""
    return written_signature(obj) if what in ("function", "method") else None


def setup(app: "Sphinx") -> dict[str, bool]:
    app.add_lexer("output", TextLexer)  # the blocks that docs/tools/outputs.py fills
    app.connect("config-inited", _fill_template_context)
    app.connect("builder-inited", _write_page_of_types)
    # Before napoleon, whose priority is 500, turns the numpydoc sections into markup.
    app.connect("autodoc-process-docstring", _complete_docstring, priority=400)
    app.connect("autodoc-process-signature", _signature_as_written)
    return {"parallel_read_safe": True}
