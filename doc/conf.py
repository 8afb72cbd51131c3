"""Sphinx settings. Add ``-t online`` to link to other projects' manuals."""

import os

import mne_calderon

project = "mne_calderon"
author = "The mne_calderon developers"
copyright = "2026, the mne_calderon developers"
release = mne_calderon.__version__

extensions = [
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.intersphinx",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"

_online = "online" in tags  # noqa: F821  (Sphinx defines it)
if _online:
    intersphinx_mapping = {
        "mne": ("https://mne.tools/stable", None),
        "numpy": ("https://numpy.org/doc/stable", None),
        "python": ("https://docs.python.org/3", None),
    }

_has_sample = _online or "MNE_CALDERON_DATA" in os.environ
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "ignore_pattern": r"(phantom|study_data)\.py",
    "filename_pattern": r"\.py$" if _has_sample else r"(?<!_sample)\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "abort_on_example_error": True,
}
