import skfairnn

project = "skfairnn"
release = skfairnn.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
default_role = "py:obj"
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]

autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*$",
    "within_subsection_order": "ExampleTitleSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = "skfairnn"
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"api": [], "benchmarks": [], "index": []}
# Only long pages list their sections: on a laptop, code needs that room.
_LONG_PAGES = "benchmarks", "development/architecture", "generated/*"
html_theme_options = {
    "secondary_sidebar_items": {page: ["page-toc"] for page in _LONG_PAGES}
}


def skip_inherited(app, what, name, member, skip, options):
    """Leave scikit-learn's methods to its manual, which their docstrings link into."""
    return True if str(getattr(member, "__module__", "")).startswith("sklearn.") else None


def setup(app):
    app.connect("autodoc-skip-member", skip_inherited)
