"""The manual agrees with the code: its links, commands, parameters, messages and examples."""

import argparse
import ast
import fnmatch
import re
import shlex

import pytest
from support.cells import ROOT
from support.surface import PUBLIC

from pbvs_ros.cli.main import _COMMANDS
from pbvs_ros.config.cell import declarations, load_cell
from pbvs_ros.config.reference import reference_page

PAGES = {page: page.read_text() for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
SOURCES = [file.read_text() for file in (ROOT / "pbvs_ros").rglob("*.py")]


def text(name):
    return PAGES[ROOT / name]


def found(pattern):
    """Each match in the manual, with its page."""
    return [(page, hit) for page in PAGES for hit in re.findall(pattern, PAGES[page], re.M)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", PAGES[page], re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_reference_page_is_current():
    assert text("docs/reference.md") == reference_page()


def test_links_lead_to_a_file_and_a_heading():
    for page, (path, anchor) in found(r"\]\((?!http)([^)#]*)#?([^)]*)\)"):
        file = (page.parent / path).resolve() if path else page
        assert file.exists() and (not anchor or anchor in anchors(file)), (page.name, path, anchor)


def test_the_readme_lists_every_page_and_messages_name_pages_that_exist():
    page_name = re.compile(r"docs/[\w-]+\.md")
    pages = {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md")}
    assert set(page_name.findall(text("README.md"))) == pages
    assert set(page_name.findall("\n".join([*SOURCES, (ROOT / "run").read_text()]))) <= pages


def test_the_commands_in_code_blocks_are_accepted():
    commands = found(rf"^ *(?:\$ )?(?:pbvs|\./run) ({'|'.join(_COMMANDS)})\b(?!:)((?:.*\\\n)*.*)")
    assert len(commands) > 20
    for page, (name, arguments) in commands:
        _COMMANDS[name].add_arguments(parser := argparse.ArgumentParser(f"{page.name}: {name}"))
        parser.parse_args(shlex.split(arguments.replace("\\\n", ""), comments=True))


def test_the_parameters_that_are_named_exist():
    known = declarations(["NAME"])
    others = "camera.NAME", "arm.joints", "arm.pose"  # a block, and a constraint's `ArmState`
    groups = "arm|camera|control|filter|goal|guard|held|robot|appearance|epipolar"
    for page, name in found(rf"`((?:{groups})\.(?!yaml)[\w.*]+)"):
        assert fnmatch.filter(known, name) or name in others, (page.name, name)


def test_the_messages_that_are_explained_are_ones_that_the_code_gives():
    nodes = (node for source in SOURCES for node in ast.walk(ast.parse(source)))
    strings = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    tables = found(r"^\| (?:Message|The message says).*\n((?:\|.*\n)+)")
    assert len(tables) > 5
    for page, table in tables:
        for row in table.splitlines():
            for message in re.findall(r"`([^`]+)`", row.split("|")[1]):
                assert all(part in strings for part in message.split("...")), (page.name, message)


def test_the_example_cell_file_loads(tmp_path):
    (file := tmp_path / "cell.yaml").write_text(
        text("docs/concepts.md").split("```yaml\n")[1].split("```")[0]
    )
    assert load_cell([file]).arm.rate == 250


@pytest.mark.parametrize("page", ["README.md", "docs/action.md"])
def test_the_pick_is_the_script_that_the_demo_runs(page):
    assert (ROOT / "examples/pick.py").read_text().split('"""\n\n')[1] in text(page)


def test_the_public_surface_is_listed():
    rows = text("docs/architecture.md").splitlines()
    for module, names in PUBLIC.items():
        wanted = [f"`{name}`" for name in (module, *(names or ()))]
        assert any(all(name in row for name in wanted) for row in rows), module
