import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import gpuret

ROOT = Path(__file__).parents[1]
# A part may import only from the parts before it.
ORDER = [
    "kernels",
    "cpu_fallback",
    "version",
    "errors",
    "cache",
    "files",
    "progress",
    "backends",
    "parity",
    "locations",
    "store_lock",
    "zarr_writing",
    "executors",
    "readers",
    "archive",
    "optics",
    "gas",
    "methods",
    "montecarlo",
    "engine",
    "api",
    "selfcheck",
    "results",
    "plots",
    "cli",
    "__init__",
    "__main__",
]
# These four share a tier, since tables are read from files and ingest completes profiles.
ORDER_OF = {name: k for k, name in enumerate(ORDER)} | dict.fromkeys(
    ["readers", "optics", "gas"], ORDER.index("archive")
)
SOURCES = [
    path for folder in ("gpuret", "kernels", "cpu_fallback") for path in sorted((ROOT / folder).rglob("*.py"))
]


def test_imports_run_one_way():
    graph = TopologicalSorter()
    for path in SOURCES:
        parts = [part for part in path.relative_to(ROOT).with_suffix("").parts if part != "gpuret"]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = [
                    *parts[: -node.level],
                    *(node.module.split(".") if node.module else [node.names[0].name]),
                ]
                assert ORDER_OF[target[0]] <= ORDER_OF[parts[0]], f"{path} imports {target}"
                graph.add(tuple(parts), tuple(target))
            elif isinstance(node, ast.Import | ast.ImportFrom) and parts[0] in ORDER[:2]:
                assert "xarray" not in ast.unparse(node) and "gpuret" not in ast.unparse(node), path
    graph.prepare()  # raises on a cycle between modules


def test_help_loads_nothing_heavy():
    program = (
        "import sys, gpuret.cli.main as m; m.main([]); print({'numpy', 'numba', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).endswith("set()\n")


@pytest.mark.parametrize("name", sorted(set(gpuret.__all__) - {"__version__"}))
def test_every_public_name_is_documented(name):
    assert callable(getattr(gpuret, name)) and getattr(gpuret, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "python.md").read_text()
