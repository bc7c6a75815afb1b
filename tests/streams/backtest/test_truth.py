import numpy as np
import pytest

from prognostics.errors import InputError
from prognostics.history import Log
from streams.files.truth import read_truth
from streams.records.columns import Columns

LOGS = [Log(unit, np.array([1.0, 2.0]), np.zeros((2, 1))) for unit in ("007", "8")]


def read(tmp_path, text):
    (tmp_path / "truth.txt").write_text(text, encoding="utf-8")
    return read_truth(tmp_path / "truth.txt", LOGS, Columns(), [])


@pytest.mark.parametrize(
    "text",
    [
        "112 \n98.5 \n\n",
        "\ufeffRUL\r\n112\r\n98.5\r\n",
        "112,\n98.5,\n",
        "8,98.5\n007,112\n",
        "8 98.5\n007 112\n9 1\n",
        "Test engines\nRUL;Engine\n98,5;8\n112;007\n",
        "life_left\tunit\n98.5\t8\n112\t007\n",
        "unit,cycle,rul,change\n007,1,113,\n007,2,112,\n007,3,111,drop\n8,2,98.5,\n",
    ],
)
def test_every_usual_form_gives_the_same_truth(tmp_path, text):
    assert read(tmp_path, text) == {"007": 112, "8": 98.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no RUL"),
        ("1\n2\n3\n", "3 numbers, but the test set has 2"),
        ("1\nsoon\n", "line 2: 'soon' is not a number"),
        ("1\n-2\n", "line 2: a number of 0 or more"),
        ("unit,rul\n007,1\n8,\n", "line 3"),
        ("unit,rul\n7,1\n8,2\n", "'007', but has 0"),
        ("unit,rul\n007,1\n007,2\n8,2\n", "'007', but has 2"),
        ("a,b,c\n1,2,3\n", "which columns"),
    ],
)
def test_a_truth_that_does_not_fit_the_test_set_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
