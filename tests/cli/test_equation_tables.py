"""The manual's tables from equations to functions point to code that exists."""

import ast
import re

import pytest

from gpuret.methods import METHOD_MODULES
from tests.support import ROOT

REFERENCE = re.compile(r"`([\w/]+\.py)::([\w.]+)`")
PAGES = sorted((ROOT / "docs").rglob("*.md"))


def defined_names(body):
    """Return the functions, classes and constants of a module, with `Class.member` for each member."""
    names = set()
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        if isinstance(node, ast.ClassDef):
            names |= {f"{node.name}.{member}" for member in defined_names(node.body)}
        if isinstance(node, ast.Assign):
            names |= {ast.unparse(target) for target in node.targets}
    return names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_reference_names_a_function_in_its_file(page):
    text = page.read_text()
    references = REFERENCE.findall(text)
    assert len(references) == text.count(".py::"), "a reference is not written as `path.py::name`"
    for path, name in references:
        assert name in defined_names(ast.parse((ROOT / path).read_text()).body), f"{path} has no {name}"


@pytest.mark.parametrize("method", METHOD_MODULES)
def test_every_method_has_a_table_of_equations(method):
    _, _, section = (ROOT / "docs" / "methods" / f"{method}.md").read_text().partition("## Equations")
    assert REFERENCE.search(section)
