"""The table and verdict that `app.train`, `app.evaluate` and `python -m app` print."""

import pytest

from app.scoring.table import format_scores, verdict


def result(ours, theirs, **more):
    return {
        "windows": 3,
        "split": "test",
        "steps_ahead": list(range(1, len(ours) + 1)),
        "model": {"mae": ours, **more},
        "baselines": {"last_value": {"mae": theirs}},
    }


def test_a_loss_is_named_at_a_step_that_the_table_leaves_out():
    lines = format_scores("m", result([1.0] * 4 + [3.0] + [1.0] * 7, [2.0] * 12)).splitlines()
    assert [line.split()[0] for line in lines if line[:1].isdigit()] == ["1", "3", "6", "12"]
    assert lines[-1].endswith(", but loses at step 5.")


@pytest.mark.parametrize(
    ("ours", "theirs", "outcome", "detail"),
    [
        ([1.0, 3.0], [2.0, 2.0], "ties with", "2.000 against 2.000, but loses at step 2"),
        ([2.00001], [2.0], "LOSES to", "2.00001 against 2.00000"),
        ([1.0, None], [2.0, 2.0], "LOSES to", "not finite against 2.000"),
        ([1.0, None], [2.0, None], "beats", "1.000 against 2.000"),
    ],
)
def test_no_loss_hides_in_a_tie_in_rounding_or_in_a_missing_score(ours, theirs, outcome, detail):
    expected = f"m {outcome} the last value: mean MAE {detail}."
    assert verdict("m", result(ours, theirs)) == [expected]


@pytest.mark.parametrize(
    ("ours", "theirs", "outcome"),
    [(0.01251036, 0.01251042, "ties with"), (0.0, 0.0, "ties with"), (1.999, 2.0, "beats")],
)
def test_a_gain_of_rounding_size_is_no_win(ours, theirs, outcome):
    assert verdict("m", result([ours], [theirs]))[0].startswith(f"m {outcome} the last value")


def test_there_is_no_verdict_without_readings():
    assert verdict("m", result([None], [None])) == ["There are no readings to score against."]


def test_the_width_is_shown_for_the_model_alone():
    lines = format_scores("m", result([1.0], [2.0], coverage=[0.9], width=[12.5])).splitlines()
    assert lines[2].split()[-2:] == ["Coverage", "Width"]
    assert lines[3].split() == ["1", "m", "1.000", "90.0%", "12.50"]
    assert lines[4].split() == ["last", "value", "2.000"]
