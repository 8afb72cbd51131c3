"""The package's folders import only downward, and MNE's private names in one place."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mne_calderon

PACKAGE = Path(mne_calderon.__file__).parent
# From the top down, as in doc/architecture.rst.
LAYERS = (
    "_commands",
    "_bids",
    "_batch",
    "_job",
    "_viz",
    "_fitting",
    "_sweep",
    "_api _surgery",
    "_sensors",
    "_segmentation",
    "_mne _mesh_formats _cortex",
    "_fields",
    "_system",
    "_integrals _meshing",
    "_repair _images",
    "_io",
    "_geometry",
    "_linalg",
    "_runtime",
)
DEPTH = {name: depth for depth, row in enumerate(LAYERS) for name in row.split()}
ADAPTER = Path("_mne", "private.py")


def used_names(source, package):
    """Yield the full name of all that a module imports, or reads from an import."""
    nodes = list(ast.walk(ast.parse(source)))
    bound = {}
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                root = alias.name.split(".")[0]
                bound[alias.asname or root] = alias.name if alias.asname else root
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                bound[alias.asname or alias.name] = name = f"{module}.{alias.name}"
                yield name
    for node in nodes:
        if isinstance(node, ast.Attribute):
            root, _, rest = ast.unparse(node).partition(".")
            if root in bound and all(map(str.isidentifier, rest.split("."))):
                yield f"{bound[root]}.{rest}"


def faults_of(path, source):
    """Return the names that the module at a path within the package may not use."""
    folder, faults = path.parts[0], set()
    for name in used_names(source, ".".join((PACKAGE.name, *path.parent.parts))):
        root, *parts = name.split(".")
        if root == "mne" and path != ADAPTER:
            if any(part.startswith("_") and not part.endswith("__") for part in parts):
                faults.add(name)
        elif root == PACKAGE.name and folder in DEPTH and parts:
            # The public names of the root lie above every folder.
            below = DEPTH.get(parts[0], -1) > DEPTH[folder]
            if not below and parts[0] not in (folder, "__version__"):
                faults.add(name)
    return sorted(faults)


def test_root_holds_only_the_layers():
    entries = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert entries == {"__init__.py", "__main__.py", *DEPTH}


def test_imports():
    faults = {
        str(path): faults_of(path.relative_to(PACKAGE), path.read_text("utf-8"))
        for path in PACKAGE.rglob("*.py")
    }
    assert {path: names for path, names in faults.items() if names} == {}


def test_no_extra_is_needed_until_it_is_used():
    """The tests have every extra, which a plain install lacks."""
    extras = "dask", "distributed", "lz4", "mne_bids", "onnx", "sklearn"
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for path in PACKAGE.glob("*/*.py")
        if path.parent.name != "_bids"
    } - {"mne_calderon._batch.cluster"}
    script = f"import sys; sys.modules.update(dict.fromkeys({extras})); import "
    subprocess.run([sys.executable, "-c", script + ", ".join(modules)], check=True)


@pytest.mark.parametrize(
    "path, source",
    [
        ("_linalg/a.py", "from .._geometry.head import Head"),
        ("_mne/a.py", "def f():\n    from .. import _api"),
        ("_viz/a.py", "import mne_calderon._batch.run"),
        ("_fields/deep/a.py", "from ... import HeadModel"),
        ("_io/a.py", "import mne_calderon as mc\nmc.HeadModel"),
        ("_api/a.py", "from mne.utils import _check_fname"),
        ("_mne/a.py", "from mne._fiff.pick import pick_info"),
        ("_io/a.py", "import mne\nmne.transforms._get_trans(None)"),
    ],
)
def test_a_wrong_import_is_found(path, source):
    assert len(faults_of(Path(path), source)) == 1
