"""One fleet in random mixes of clock, layout, format and cell style."""

import random

import pytest

from prognostics.errors import InputError
from tests.streams.files.exports import as_rows, history, random_export


@pytest.mark.parametrize("seed", range(200))
def test_an_export_gives_the_clean_result_or_names_the_setting_that_does(tmp_path, seed):
    export, settings = random_export(random.Random(seed)), {}
    while True:
        try:
            table = history(tmp_path, export.files, columns=settings)
            break
        except InputError as error:
            asked = [key for key in export.answers if f"columns.{key}" in str(error) and key not in settings]
            if not asked:
                pytest.fail(f"{export.style}: {error}")
            settings[asked[0]] = export.answers[asked[0]]
    assert [name[:3] for name in table.names] == ["mar", "vib"], export.style
    assert as_rows(table) == export.rows, export.style
