"""The manual's commands and examples run, and its links lead somewhere."""

import json
import os
import re
import shlex
import tomllib
from contextlib import ExitStack
from pathlib import Path

import msgspec
import pytest
import typer

from prognostics.simulation.scenarios import simulate
from streams.cli.main import app
from streams.core.config import FleetConfig, parse_config
from streams.files.simulations import write_readings
from tests.cli import COMMAND, rulstream
from tests.events import checked
from tests.services import eventually, running
from tests.streams.fleets import fitted, of_type, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    return [block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


def commands(pages=PAGES):
    lines = [shlex.split(line, comments=True) for block in blocks("sh", pages) for line in block.splitlines()]
    return [words for words in lines if words]


@pytest.mark.kafka
def test_the_readmes_path_from_a_csv_to_alerts(empty_site, tmp_path):
    env = os.environ | {"RULSTREAM_BROKERS": empty_site.brokers, "RULSTREAM_PREFIX": empty_site.prefix}
    with ExitStack() as background:
        for _, *arguments in (words for words in commands(PAGES[:1]) if words[0] == "rulstream"):
            if arguments[-1] == "&":
                worker = background.enter_context(running(COMMAND, *arguments[:-1], env=env, cwd=tmp_path))
                eventually(lambda worker=worker: "Ready." in worker.log, "the worker")
            else:
                done = rulstream(*arguments, env=env, cwd=tmp_path)
    replayed = [checked(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    alerting = {alert["unit"] for alert in of_type(replayed, "alert")}
    assert len(alerting) == 4
    assert all(unit in done.stdout for unit in alerting)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("words", [words for words in commands() if words[0] in ("rulstream", "make")], ids=" ".join)
def test_every_command_and_flag_exists(words):
    if words[0] == "make":
        assert re.search(rf"^{words[1]}:", (ROOT / "Makefile").read_text(), re.MULTILINE)
        return
    command, arguments = typer.main.get_command(app), [word for word in words[1:] if word != "&"]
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
