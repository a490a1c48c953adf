"""The commands and snippets in the docs run, and print what the docs show."""

import re
import shlex

import pytest

from perp.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
MEASURED = re.compile(r"(\d[\d.e+-]*) ± (\d[\d.e+-]*)")
INTERVAL = re.compile(r"\[(\S+), (\S+)\]")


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
    if "--uncertainty" in command:
        now, then = ([*map(float, INTERVAL.search(text).groups())] for text in (printed, shown))
        assert now == pytest.approx(then, rel=0.03)


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[-1][:30])
def test_a_snippet_runs(capsys, code):
    names = {}
    exec(code, names)
    assert "perp" in names
    if shown := re.findall(r"# prints (.*)", code):
        assert capsys.readouterr().out.splitlines() == shown


def test_the_example_files_are_as_shown():
    page = (ROOT / "docs/examples.md").read_text(encoding="utf-8")
    files = [ROOT / name for name in re.findall(r"\[(examples/\w+\.yaml)\]", page)]
    assert set(files) == set((ROOT / "examples").glob("*.yaml"))
    assert blocks("yaml", page) == [file.read_text().partition("\n")[2] for file in files]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")([^)"#]+)', page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
