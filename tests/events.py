"""Every event that a test produces is held against the published schemas."""

import json
from pathlib import Path

import jsonschema_rs
import pytest

_SCHEMAS = Path(__file__).parents[1] / "docs" / "schemas"


def _validator(kind):
    schema = json.loads((_SCHEMAS / f"{kind}.schema.json").read_text())
    # The published schemas allow later fields, but we must send none that they leave out.
    return jsonschema_rs.validator_for(schema | {"additionalProperties": False})


_VALIDATORS = {kind: _validator(kind) for kind in ("rul", "change", "alert", "dead_letter")}


def checked(event):
    """An event, given as JSON or as a dictionary, as a dictionary. Fails the test if it breaks its schema."""
    plain = event if isinstance(event, dict) else json.loads(event)
    validator = _VALIDATORS.get(plain.get("type"))
    if validator is None:
        pytest.fail(f"No schema describes {plain!r:.500}")
    if not validator.is_valid(plain):
        error = next(validator.iter_errors(plain))
        pytest.fail(f"{error.message} at {error.instance_path} in {plain!r:.500}")
    return plain


@pytest.fixture(autouse=True, scope="session")
def events_made_in_process_are_checked():
    """Events come from a step or from `dead_letter`. `pytest.fail` gets past the step's own catching of errors."""
    from streams.core import messages, step
    from streams.core.events import dead_letter, encode_event
    from streams.core.stages import order

    run = step._apply

    def checked_run(edit):
        outcome = run(edit)
        for event in outcome.events:
            checked(encode_event(event))
        return outcome

    def checked_letter(*arguments, **options):
        letter = dead_letter(*arguments, **options)
        checked(encode_event(letter))
        return letter

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(step, "_apply", checked_run)
        for module in (messages, order, step):
            patch.setattr(module, "dead_letter", checked_letter)
        yield
