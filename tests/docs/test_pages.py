"""Every page of the manual agrees with the code and with the other pages."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from docs import generate
from ethobase.pipeline.studies import ConditionText, StudyFile
from tests.docs.manual import FENCE, PAGES, ROOT

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return FENCE.sub("", page.read_text())


def links(page):
    """The file and anchor of each relative link or image."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if not re.match(r"\w+:", target):
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_reference_is_up_to_date(lab):
    written = {file.name: file.read_text() for file in generate.FOLDER.iterdir()}
    assert written == generate.pages(generate.view_columns(lab)), "run `make docs`"


def test_every_parameter_and_flag_is_explained():
    for analysis in generate.analyses():
        schema = analysis.parameters.model_json_schema()
        for table in (schema, *schema.get("$defs", {}).values()):
            for key, field in table["properties"].items():
                assert field.get("description"), (analysis.kind, key)
    for name, command in generate.commands().items():
        assert command.help and all(each.help for each in command.params), name
    described = set(re.findall(r"`(\w+)`", prose(ROOT / "docs/studies.md")))
    tables = {"sessions", "conditions", "analyses"}
    assert {*StudyFile.model_fields, *ConditionText.model_fields} - tables <= described


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists() and file.is_relative_to(ROOT), file
        assert not anchor or anchor in anchors(file), (file, anchor)


def test_the_readme_lists_every_page():
    listed = {file for file, _ in links(ROOT / "README.md")}
    assert set(PAGES) - listed == {ROOT / "README.md"}


def test_the_files_that_the_architecture_names_exist():
    paths = re.findall(r"`([\w/]+\.(?:py|json))`", prose(ROOT / "docs/architecture.md"))
    assert paths
    for path in map(Path, paths):
        assert (ROOT / path).exists() or (ROOT / "ethobase" / path).exists(), path


@each_page
def test_commands_flags_and_make_targets_exist_and_toml_parses(page):
    blocks = FENCE.findall(page.read_text())
    code = [line for _, _, text in blocks for line in text.splitlines()]
    code += re.findall(r"`([^`]+)`", prose(page))
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    commands = generate.commands()
    for line in (each.strip() for text in code for each in re.split(r"&&| \| ", text)):
        if match := re.match(r"make (\w+)", line):
            assert match[1] in targets, line
        elif match := re.match(r"ethobase (?:--lab \S+ )?([a-z][\w-]*)(.*)", line, re.DOTALL):
            assert match[1] in commands, line
            known = {"--help", *(name for each in commands[match[1]].params for name in each.opts)}
            words = shlex.split(match[2].rstrip("\\"), comments=True)
            assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, line
    for language, _, text in blocks:
        if language == "toml":
            tomllib.loads(text)
