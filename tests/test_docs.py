import re

import pytest
import typer

from prewnpls import cli
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """The page's Python blocks, but for those marked as needing a cluster."""
    return re.findall(r"(?<!<!-- needs a cluster -->\n)```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_python_examples_run(page, command):
    names = {}
    for example in examples(page):
        for line in re.findall(r"^# after: prewnpls (.*)", example, re.MULTILINE):
            command(*line.split())
        exec(example, names)
    assert len(names) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_flags_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    commands = typer.main.get_command(cli.app).commands
    for name, rest in re.findall(r"prewnpls (\w+)((?: [^\n`]*\\\n)* [^\n`]*)", text):
        if name in commands:
            known = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
            assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}
