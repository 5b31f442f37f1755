"""Imports point one way, between the package's parts and inside each of them."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "nipeak"
#: A module may import only from its own line and those above it.
LAYERS = [
    {"_errors", "__version__"},
    {"_options", "_progress"},
    {"_core"},
    {"_statistic", "_spaces"},
    {"_io", "_record"},
    {"_studies", "_peak"},
    {"_analysis", "_views"},
    {"_store", "_replication"},
    {"_result"},
    {"_api", "simulate"},
    {"_cli"},
    {"cli", "__init__", "__main__"},
]


def imports(package=PACKAGE):
    """Yield (module, imported name) as tuples, for late and type-checking imports too."""
    for path in package.rglob("*.py"):
        module = path.relative_to(package.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((module, tuple(alias.name.split("."))) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = module[: -node.level] if node.level else ()
                base += tuple(node.module.split(".")) if node.module else ()
                yield from ((module, (*base, alias.name)) for alias in node.names)


def circles(package):
    """Return an import circle for each folder that has one among its files and subfolders."""
    graphs = defaultdict(lambda: defaultdict(set))
    for module, name in imports(package):
        depth = next((i for i, (a, b) in enumerate(zip(module, name, strict=False)) if a != b), 0)
        if depth:
            graphs[".".join(module[:depth])][module[depth]].add(name[depth])
    found = {}
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            found[folder] = error.args[1]
    return found


def test_imports_point_towards_the_core():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    for module, name in imports():
        assert name[0] != "nipeak" or rank[name[1]] <= rank[module[1]], (module, name)


def test_there_is_no_import_circle_at_any_depth():
    assert circles(PACKAGE) == {}


def test_a_circle_between_nested_folders_is_found(tmp_path):
    sources = {"a/one.py": "from ..b.one import x", "b/two.py": "def f():\n from ..a import two"}
    for name, source in sources.items():
        path = tmp_path / "package" / "part" / name
        path.parent.mkdir(parents=True)
        path.write_text(source)
    assert set(circles(tmp_path / "package")["package.part"]) == {"a", "b"}


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("paper", "arrays peaks tails"),
        ("laws", "arrays paper"),
        ("location_tests", "arrays laws shortcuts"),
        ("domains", "arrays laws location_tests peaks regions shortcuts"),
    ],
)
def test_the_cores_foundations_import_none_of_its_methods(folder, allowed):
    used = {
        name[2]
        for module, name in imports()
        if module[1:3] == ("_core", folder) and name[:2] == ("nipeak", "_core")
    }
    assert used <= {folder, *allowed.split()}


def test_other_packages_are_used_by_their_public_names_and_the_core_needs_only_scipy():
    for module, name in imports():
        if name[0] not in ("nipeak", "__future__"):
            assert not any(piece.startswith("_") for piece in name), (module, name)
            light = name[0] in {"numpy", "scipy", *sys.stdlib_module_names}
            assert light or module[1] != "_core", (module, name)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import nipeak, nipeak.cli; nipeak.cli.build_parser().format_help()", "numpy"),
        (
            "import nipeak; nipeak.infer_peaks_array([0, 3, 6, 3, 0], "
            "smoothness=3).clusters_table()",
            "nilearn matplotlib scipy.optimize scipy.fft scipy.spatial",
        ),
    ],
)
def test_heavy_packages_are_imported_late(code, absent):
    script = (
        f"{code}; import sys; print(*(name for name in {absent.split()} if name in sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "\n"
    )
