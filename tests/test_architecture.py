import ast
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter

import pytest

import gpuret
from gpuret.methods import METHOD_MODULES
from tests.support import ROOT

# A part may import only from itself and the parts before it.
ORDER = [
    "kernels",
    "numerics",
    "cpu_fallback",
    "version",
    "errors",
    "storage",
    "compute",
    "archive",
    "optics",
    "gas",
    "intake",
    "methods",
    "montecarlo",
    "engine",
    "selfcheck",
    "api",
    "results",
    "plots",
    "cli",
    "__init__",
    "__main__",
]
# The same within `kernels` and `cpu_fallback`.
KERNEL_ORDER = [
    "arrays",
    "constants",
    "fields",
    "codes",
    "runtime",
    "maths",
    "physics",
    "inversion",
    "methods",
]
# And within their `physics`.
PHYSICS_ORDER = ["optics", "gas", "cloud", "infrared", "microwave", "solar"]
KERNEL_FOLDERS = ("kernels", "cpu_fallback")
FOLDERS = ("gpuret", *KERNEL_FOLDERS)
SOURCES = [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]


def parts_of(path):
    return tuple(part for part in path.relative_to(ROOT).with_suffix("").parts if part != "gpuret")


def relative_imports():
    for path, parts in zip(SOURCES, map(parts_of, SOURCES), strict=True):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module.split(".")] if node.module else [[alias.name] for alias in node.names]
                yield from ((parts, (*parts[: -node.level], *name)) for name in names)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "gpuret" not in ast.unparse(node), f"{path} imports by an absolute name"
                assert parts[0] not in ORDER[:3] or "xarray" not in ast.unparse(node), path


def test_imports_run_one_way():
    graph = TopologicalSorter()
    for importer, imported in relative_imports():
        complaint = f"{importer} imports {imported}"
        assert ORDER.index(imported[0]) <= ORDER.index(importer[0]), complaint
        assert imported[0] != "cpu_fallback" or importer[0] == "cpu_fallback", f"{importer} imports a twin"
        if importer[0] in KERNEL_FOLDERS and imported[0] in KERNEL_FOLDERS:
            assert KERNEL_ORDER.index(imported[1]) <= KERNEL_ORDER.index(importer[1]), complaint
            if importer[1] == imported[1] == "physics":
                assert PHYSICS_ORDER.index(imported[2]) <= PHYSICS_ORDER.index(importer[2]), complaint
        graph.add(importer, imported)
    graph.prepare()  # raises on a cycle between modules


def method_of(module):
    """Return the method to which a module belongs, among the kernels, the twins or the host's code."""
    if "methods" not in module[:-1]:
        return None
    package = module[module.index("methods") + 1]
    return package if package in METHOD_MODULES.values() else None


def test_no_method_imports_another():
    """Nor does code that serves every method import any one of them."""
    # The public functions, their commands and the workloads that check each kernel must name methods.
    checked_parts = set(ORDER) - {"__init__", "cli", "selfcheck"}
    for importer, imported in relative_imports():
        if importer[0] in checked_parts and method_of(imported):
            assert method_of(importer) == method_of(imported), f"{importer} imports {imported}"


@pytest.mark.parametrize("folder", ["engine", "montecarlo", "plots", "results"])
def test_shared_code_names_no_method(folder):
    for path in (ROOT / "gpuret" / folder).glob("*.py"):
        constants = [
            node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)
        ]
        assert not set(constants) & set(METHOD_MODULES), path


def test_no_folder_is_crowded():
    paths = (path for path in (*SOURCES, *(ROOT / "tests").rglob("*.py")) if path.stem != "__init__")
    assert max(Counter(path.parent for path in paths).values()) <= 15


@pytest.mark.parametrize("package", METHOD_MODULES.values())
def test_every_method_has_the_same_files(package):
    files = {path.stem for path in (ROOT / "gpuret" / "methods" / package).glob("*.py")}
    assert files >= {"__init__", "settings", "products", "retrieval", "simulation"}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(("gpuret", *parts_of(path)[:-1])) for path in SOURCES}


def test_help_loads_nothing_heavy():
    program = (
        "import sys, gpuret.cli.main as m; m.main([]); print({'numpy', 'numba', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).endswith("set()\n")


@pytest.mark.parametrize("name", sorted(set(gpuret.__all__) - {"__version__"}))
def test_every_public_name_is_documented(name):
    assert callable(getattr(gpuret, name)) and getattr(gpuret, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "python.md").read_text()
