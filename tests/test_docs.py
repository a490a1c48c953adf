"""The commands and snippets in the docs run, and print what the docs show."""

import re
import shlex

import pytest

from perp.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
MEASURED = re.compile(r"(\d[\d.e+-]*) ± (\d[\d.e+-]*)")


def blocks(language, text=TEXT):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


@pytest.fixture(autouse=True)
def at_the_top(monkeypatch):
    monkeypatch.chdir(ROOT)


@pytest.mark.parametrize(
    ("command", "shown"),
    re.findall(r"\$ perp (.*)\n([^$]*)", "".join(blocks("console"))),
    ids=lambda text: text[:30],
)
def test_a_command_prints_what_is_shown(capsys, command, shown):
    assert main(shlex.split(command)) == 0
    printed = capsys.readouterr().out
    assert printed.splitlines()[0] == shown.splitlines()[0]
    for (now, _), (then, error) in zip(
        MEASURED.findall(printed), MEASURED.findall(shown), strict=True
    ):
        assert abs(float(now) - float(then)) <= 6 * float(error) + 1e-9 * float(then)


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[-1][:30])
def test_a_snippet_runs(code):
    names = {}
    exec(code, names)
    assert "perp" in names


def test_the_example_files_are_as_shown():
    shown = blocks("yaml", (ROOT / "docs/examples.md").read_text(encoding="utf-8"))
    files = [
        (ROOT / "examples" / f"{name}.yaml").read_text() for name in ("garch", "ruin", "regimes")
    ]
    assert shown == [text.partition("\n")[2] for text in files]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")([^)"#]+)', page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
