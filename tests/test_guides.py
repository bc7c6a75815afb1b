"""The guides, followed as a reader would. What they quote is checked as they go."""

import pytest

from streams.kafka.connection import Connection
from tests.events import checked
from tests.guides import GUIDES, Reader, blocks_of, commands_in, not_found
from tests.services import eventually, get
from tests.streams.fleets import of_type
from tests.streams.kafka.driving import assert_same, events_of


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """The folder that the first guide leaves, and the units on its page."""
    with Reader(tmp_path_factory.mktemp("guide")) as reader:
        reader.follow("exports-to-plan")
        return reader.folder, get(f"{reader.services['dashboard'].address}api/units")["units"]


def test_from_exports_to_a_plan(planned):
    folder, units = planned
    events = [checked(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    assert len({alert["unit"] for alert in of_type(events, "alert")}) == 12
    newest = {event["unit"]: event for event in of_type(events, "rul")}
    assert {unit["unit"]: unit["forecast"]["id"] for unit in units} == {name: own["id"] for name, own in newest.items()}
    assert (folder / "report.html").exists()


@pytest.mark.kafka
def test_connecting_to_your_own_kafka(planned, empty_site):
    (folder, _), site = planned, empty_site
    site.partitions = 6

    with Reader(folder, RULSTREAM_BROKERS=site.brokers, RULSTREAM_PREFIX=site.prefix) as reader:

        def catch_up(words):
            if words[1] == "publish":
                eventually(lambda: site.lag() == 0, "the exports to be read")
                assert_same((folder / "events.jsonl").read_bytes().splitlines(), site.events())

        reader.follow("your-own-kafka", after=catch_up)
        eventually(lambda: len(site.events(["rul"])) == 7740 + 24, "the flights")
        assert not events_of(site, "dead-letters")

        # What the guide warns of, if the fields are not named.
        settings = folder / "trent" / "fleet.toml"
        settings.write_text(settings.read_text().replace("fields = ", "# "))
        shown = reader.run(["rulstream", "doctor", "--fleet", "trent"])
    assert not not_found("linear for hpc, linear for hpt … has no core_speed. … has no component", shown)


def test_the_login_of_that_guide_is_a_whole_one(tmp_path, monkeypatch):
    lines = [
        words for kind, block in blocks_of(GUIDES / "your-own-kafka.md") if kind == "sh" for words in commands_in(block)
    ]
    variables = dict(word.split("=") for words in lines if words[0] == "export" for word in words[1:])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kafka.password").write_text("made-up\n")
    connection = Connection.from_environment(
        variables["RULSTREAM_BROKERS"], "rulstream", variables
    )  # It connects later.
    assert connection.tls
    assert (connection.login.mechanism, connection.login.password) == ("SCRAM-SHA-512", "made-up")


def test_adding_a_model(tmp_path):
    with Reader(tmp_path) as reader:
        reader.follow("adding-a-model")
    assert (tmp_path / "margins" / "prior.json").exists()


def test_a_quotation_must_be_there_and_in_order():
    printed = "one  two\nthree four\nfive"
    assert not_found("one two … four\nfive", printed) is None
    assert not_found("one three", printed) == "one three"
    assert not_found("five\none", printed) == "one"
