"""The metadata names all that the package imports, and each licence that binds it."""

import ast
import re
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

tomllib = pytest.importorskip("tomllib")  # from Python 3.11

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "mne_calderon"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
USERS_EXTRAS = "bids", "dask", "mesh"
PREFACE = (
    'All or portions of this licensed product (such portions are the "Software") have '
    "been obtained under license from The General Hospital Corporation and are subject "
    "to the following terms and conditions:"
)


def imported_packages():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.split(".")[0]


def test_every_import_is_declared():
    extras = PROJECT["optional-dependencies"]
    lines = PROJECT["dependencies"] + [r for name in USERS_EXTRAS for r in extras[name]]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    providers = packages_distributions()
    undeclared = {
        name
        for name in set(imported_packages()) - sys.stdlib_module_names
        if declared.isdisjoint(map(canonicalize_name, providers.get(name, [name])))
    }
    assert not undeclared


def test_onnxruntime_is_one_that_runs_with_numpy_2():
    requirements = map(Requirement, PROJECT["dependencies"])
    (versions,) = (r.specifier for r in requirements if r.name == "onnxruntime")
    assert "1.18.1" not in versions


def freesurfers_licences(paths):
    texts = {path: " ".join(path.read_text("utf-8").split()) for path in paths}
    return {path: text for path, text in texts.items() if text.startswith(PREFACE)}


def test_freesurfers_licence_ships_in_full():
    shipped = [path for files in PROJECT["license-files"] for path in ROOT.glob(files)]
    licences = freesurfers_licences(shipped)
    assert len(licences) == 1
    ((path, text),) = licences.items()
    assert path.is_relative_to(PACKAGE)
    part_b = text[text.index("PART B.") : text.index("PART C.")]
    assert re.findall(r"\. (\d)\. [A-Z]", part_b) == list("12345678")
    assert part_b.endswith("those rights expressly granted hereunder. ")


def test_the_manual_has_freesurfers_licence():
    included = [
        page.parent / name
        for page in (ROOT / "doc").glob("*.rst")
        for name in re.findall(r"literalinclude:: (\S+\.txt)", page.read_text("utf-8"))
    ]
    assert freesurfers_licences(included)


@pytest.mark.parametrize("name", ["BSD-3-Clause", "Apache-2.0", "FreeSurfer"])
def test_the_metadata_and_the_readme_name_each_licence(name):
    assert name in PROJECT["license"]
    paragraphs = (ROOT / "README.rst").read_text("utf-8").split("\n\n")
    assert any(name in text and "licence" in text for text in paragraphs)
