"""Imports point downward, and never in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from helpers import ROOT

LAYERS = [
    *("cli", "panel", "launching", "nodes", "commissioning", "hardware", "fitting", "workbench", "simulation", "logs"),
    *("export", "control", "estimation", "diagnosis", "safety", "model", "gp", "native", "config"),
]
ROS_FACING = {"panel", "launching", "nodes"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "lodempc_ros").rglob("*.py")
}


def imports(module):
    """The package's own modules that one imports anywhere: in a function, or only for type checking, too."""
    path = MODULES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name("." * node.level + (node.module or ""), package)
            found |= {f"{source}.{a.name}" if f"{source}.{a.name}" in MODULES else source for a in node.names}
    return found


def test_every_folder_has_its_place():
    assert {path.parent.name for path in (ROOT / "lodempc_ros").glob("*/__init__.py")} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_downward_and_only_the_top_imports_ros(layer):
    allowed = {*LAYERS[LAYERS.index(layer) :], "_types", "_signals", "_version"}
    for module in (name for name in MODULES if name.split(".")[1:2] == [layer]):
        assert {other.split(".")[1] for other in imports(module)} <= allowed, module
        assert layer in ROS_FACING or not re.search(r"(?m)^\s*(import|from) rclpy", MODULES[module].read_text())


def test_only_the_inbox_uses_rclpys_private_module():
    users = [module for module, path in MODULES.items() if re.search(r"rclpy\.(impl|_)", path.read_text())]
    assert users == ["lodempc_ros.nodes._inbox"]


def test_no_modules_import_each_other_in_a_circle():
    order = list(TopologicalSorter({module: imports(module) for module in MODULES}).static_order())
    assert set(order) == set(MODULES)
