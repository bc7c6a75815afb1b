"""The manual's commands and examples run, and its links lead somewhere."""

import inspect
import json
import re
import tomllib

import msgspec
import pytest
import typer

import rulstream
from docs import reference
from prognostics.simulation.scenarios import simulate
from streams.cli.main import app
from streams.core.config import FleetConfig, parse_config
from streams.files.simulations import write_readings
from tests.events import checked
from tests.guides import GUIDES, ROOT, blocks_of, commands_in
from tests.streams.fleets import fitted, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    return [block for page in pages for own, block in blocks_of(page) if own == language]


def commands():
    return [words for block in blocks("sh") for words in commands_in(block)]


@pytest.mark.parametrize("words", [words for words in commands() if words[0] in ("rulstream", "make")], ids=" ".join)
def test_every_command_and_flag_exists(words):
    if words[0] == "make":
        assert re.search(rf"^{words[1]}:", (ROOT / "Makefile").read_text(), re.MULTILINE)
        return
    command, arguments = typer.main.get_command(app), words[1:]
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    assert command.make_context(command.name, arguments).params


@pytest.mark.parametrize("block", blocks("python"), ids=range(len(blocks("python"))))
def test_python_examples_run(block, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_readings(simulate("steady", units=5), tmp_path / "history.csv")
    exec(block, {"__name__": __name__})
    printed, promised = capsys.readouterr().out, re.search(r"^print\(.*  # (.*)$", block, re.MULTILINE)
    assert printed.strip() == promised[1] if promised else printed


def test_settings_examples_are_valid():
    settings = [table for table in map(tomllib.loads, blocks("toml")) if "project" not in table]
    assert len([parse_config(table) for table in settings]) > 5


def test_every_setting_is_in_the_manual():
    text = (ROOT / "docs" / "configuration.md").read_text()
    for field in msgspec.inspect.type_info(FleetConfig).fields:
        kinds = getattr(field.type, "types", [field.type])
        inner = [inner.name for kind in kinds for inner in getattr(getattr(kind, "item_type", kind), "fields", [])]
        for key in [f"{field.name}.{name}" for name in inner] or [field.name]:
            assert f"`{key}`" in text


def test_message_examples_are_valid():
    inputs, *events = blocks("json", [ROOT / "docs" / "messages.md"])
    assert [event["type"] for event in run(fitted(), map(json.loads, inputs.splitlines()))] == ["rul", "change"]
    assert [checked(event)["type"] for event in events] == ["rul", "change", "alert", "dead_letter"]


def test_the_python_reference_is_current_and_whole():
    page = reference.PAGE.read_text()
    assert page == reference.page(), "Run `make reference`."
    entries = dict(re.findall(r"^### (\w+)\n.*?```py\n(.*?)```", page, re.DOTALL | re.MULTILINE))
    assert sorted(entries) == sorted(rulstream.__all__)
    for name, code in entries.items():
        if inspect.isfunction(function := getattr(rulstream, name)):
            assert re.findall(r"(\w+):", code) == list(inspect.signature(function).parameters)


@pytest.mark.parametrize("page", [*PAGES, *sorted(GUIDES.glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
