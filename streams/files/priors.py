"""prior.json, read with a message for whatever is wrong with it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from prognostics.arrays import from_plain
from prognostics.errors import InputError
from streams.core.prior import PRIOR_FORMAT, FleetPrior
from streams.files.limits import MAX_JSON_BYTES
from streams.files.sources import open_source
from streams.files.text import whole_text


def read_prior(path: Path) -> FleetPrior:
    with damage_named(path):
        with open_source(path) as source:
            plain = msgspec.json.decode(whole_text(source, MAX_JSON_BYTES), type=dict[str, Any])
        if isinstance(plain.get("format"), int) and plain["format"] > PRIOR_FORMAT:
            raise InputError(
                f"prior.json has format {plain['format']}, and this program reads up to {PRIOR_FORMAT}. "
                "Upgrade rulstream."
            )
        prior = from_plain(plain, FleetPrior)
        if not all(0 < length < math.inf for length in (prior.spacing, prior.typical_life, prior.longest_life)):
            raise ValueError("a spacing or a life is not above 0")
        return prior


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Numbers of the wrong shape or size can fail in any way inside a model.
        raise InputError(f"{path} is damaged ({error}). Restore it, or run `rulstream fit` again.") from None
