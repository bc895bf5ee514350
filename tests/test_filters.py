import pandas as pd
import pytest

from ethobase.errors import InputError
from ethobase.filters import apply_filters, as_filters

ROWS = pd.DataFrame(
    {
        "subject": ["M1", "007", "7", "m10"],
        "region": ["CM", "cm", "CA1, deep", None],
        "hz": [4.0, 0.1 + 0.05, 11.0, None],
        "day": pd.array([1, 2, 10, None], dtype="Int64"),
        "kept": [True, False, True, True],
        "start": ["2024-01-31T10:00", "2024-02-01T09:00", "2024-02-29T23:59", None],
    }
)


def passing(*where, **columns):
    return list(apply_filters(ROWS, as_filters(where, **columns), "rows").index)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("subject=m1", [0]),
        ("subject = 007", [1]),
        ("subject=7,M10", [2, 3]),
        ("subject!=m1,7", [1, 3]),
        ("region=CM", [0]),
        ("region=ca1", []),
        ("region=CA1, deep", [2]),
        ("region=", [3]),
        ("region!=", [0, 1, 2]),
        ("hz=4..11", [0, 2]),
        ("hz=0.15", [1]),
        ("hz=..1,11", [1, 2]),
        ("hz=-5..-1", []),
        ("hz>4", [2]),
        ("hz>=4", [0, 2]),
        ("hz<4", [1]),
        ("day<=2", [0, 1]),
        ("day!=2", [0, 2, 3]),
        ("kept=no", [1]),
        ("start=2024-02", [1, 2]),
        ("start=2024-01-31..2024-02-01", [0, 1]),
        ("start>2024-02-01", [2]),
    ],
)
def test_each_form_selects_its_rows(text, expected):
    assert passing(text) == expected


def test_keywords_take_values_lists_and_the_same_forms():
    assert passing(day=[1, 10], kept=True) == [0, 2]
    assert passing(hz="4..11", day=">1") == [2]
    assert passing(region=None) == [3]
    assert passing(subject=[]) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("regoin=CM", "Did you mean 'region'"),
        ("hz=theta", "holds numbers"),
        ("hz=11..4", "backward"),
        ("kept=maybe", "true or false"),
        ("hz", "not a condition"),
    ],
)
def test_a_wrong_filter_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        passing(text)


def test_a_list_of_ids_holds_no_ranges():
    rows = pd.DataFrame({"session": ["a..c", "b", "D"]})
    kept = apply_filters(rows, as_filters(session=["a..c", "d"]), "sessions")
    assert list(kept["session"]) == ["a..c", "D"]
