"""Build the manual with ``sphinx-build -W docs build/docs``."""

project = "stforecast"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"
# scikit-learn generates these methods, with links into its own manual.
_generated = ["fit", "transform", "inverse_transform", "predict", "score"]
autodoc_default_options = {
    "members": True,
    "exclude-members": ", ".join(
        [*(f"set_{name}_request" for name in _generated), "get_test_params"]
    ),
}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
napoleon_use_ivar = True
