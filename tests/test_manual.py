"""The manual's links lead somewhere, and its commands are ones that the product takes."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from companion.cli import app as spinhold
from sitl.cli import app as spinhold_sitl

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
PROGRAMS = {"spinhold": spinhold, "spinhold-sitl": spinhold_sitl}


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    dead = []
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            dead.append(link)
    assert not dead


def test_every_command_and_option_exists():
    commands = {name: get_command(app).commands for name, app in PROGRAMS.items()}
    lines = [
        line
        for page in PAGES
        for line in re.findall(
            r"(?:^|`|run: )(spinhold(?:-sitl)? [a-z][^`\n]*)", page.read_text(), re.MULTILINE
        )
    ]
    wrong = []
    for line in lines:
        program, name, *words = shlex.split(line, comments=True)
        known = {
            option for each in getattr(commands[program].get(name), "params", ()) for option in each.opts
        }
        if name not in commands[program] or {word for word in words if word.startswith("--")} - known:
            wrong.append(line)
    assert len(lines) > 80 and not wrong


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_version_is_the_changelogs_newest(name):
    newest = re.search(r"^## (.*)$", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1]
    assert CliRunner().invoke(PROGRAMS[name], ["--version"]).output == f"Spinhold {newest}\n"
