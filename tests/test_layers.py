"""Imports run one way, and only the command line prints."""

import ast

import pytest

import prewnpls
from tests.support import ROOT

LAYERS = ("npls", "signal", "sessions", "importing", "replay", "results", "runs", "cli")


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_knows_nothing_of_those_above(layer):
    forbidden = [f"prewnpls.{above}" for above in LAYERS[LAYERS.index(layer) + 1 :]] + ["rich", "typer"]
    if layer in ("npls", "signal"):
        forbidden += ["h5py", "pathlib", "pandas"]
    for path in (ROOT / "prewnpls" / layer).rglob("*.py"):
        tree = ast.parse(path.read_text())
        assert not [name for name in imported(tree) if name.startswith(tuple(forbidden))], path
        assert "print" not in {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}, path


def test_every_public_name_resolves_and_is_documented():
    manual = (ROOT / "docs/python.md").read_text()
    for name in prewnpls.__all__:
        assert getattr(prewnpls, name).__doc__
        assert name in manual
