"""The ranking and its wording, on scores that are given."""

import json

from app.comparing.record import keep
from app.comparing.results import FAILED, TRAINED, Comparison, Outcome
from app.comparing.text import describe_budget, format_comparison
from app.options import TrainOptions

LAST_VALUE, SEASONAL = [1.0, 2.0, 3.0, 6.0], [4.0] * 4


def trained(name, val, test):
    baselines = {"last_value": {"mae": LAST_VALUE}, "seasonal_average": {"mae": SEASONAL}}
    scores = {
        split: {"model": {"mae": mae, "coverage": [0.9] * 4}, "baselines": baselines}
        for split, mae in (("val", val), ("test", test))
    }
    return Outcome(name, TRAINED, None, f"models/{name}/1", None, 1234, 50, 7.0, 19.0, scores)


def comparison(*outcomes):
    windows = {"train": 70, "val": 10, "test": 20}
    return Comparison(TrainOptions(time_budget=600), windows, [1, 2, 3, 4], list(outcomes))


def lines(*outcomes):
    return format_comparison(comparison(*outcomes)).splitlines()


def test_validation_alone_decides_the_ranking():
    outcomes = trained("a", [3.5] * 4, [0.1] * 4), trained("b", [0.5] * 4, [3.5] * 4)
    names = [each.name for each in comparison(*outcomes).ranking]
    assert names == ["b", "last_value", "a", "seasonal_average"]
    text = lines(*outcomes)
    row = "1 b 0.5000 3.500 - - 90.0% - 1,234 50 7 s 19 s"
    assert row in [" ".join(line.split()) for line in text]
    assert "a LOSES to the last value on validation: MAE 3.500 against 3.000." in text
    assert "b LOSES to the last value on test: MAE 3.500 against 3.000." in text
    assert text[-4:] == [
        "The best model on validation is b.",
        "On test, it does not beat the last value.",
        "",
        "Model   models/b/1",
    ]


def test_a_model_whose_forecast_is_not_finite_comes_last():
    broken = trained("a", [0.1, 0.1, 0.1, None], SEASONAL)
    assert comparison(broken).ranking[-1].name == "a"
    assert "a LOSES to the last value on validation: MAE not finite against 3.000." in lines(broken)


def test_a_loss_at_some_steps_is_named_and_a_clean_win_has_none():
    partly = trained("a", [1.5, 2.5, 3.5, 1.0], [1.5, 1.0, 3.5, 1.0])
    text = lines(partly, trained("b", [0.5] * 4, [0.5] * 4))
    assert [line for line in text if "beats" in line] == [
        "b beats both baselines on validation and test, and loses at no step.",
        "a beats the last value on validation overall, but LOSES to it at steps 1 to 3.",
        "a beats the last value on test overall, but LOSES to it at steps 1, 3.",
    ]
    assert comparison(partly).to_dict()["ranking"][0]["losses"][1] == {
        "split": "test",
        "overall": False,
        "baseline": "last_value",
        "model_mae": 1.75,
        "baseline_mae": 3.0,
        "lost_steps": [1, 3],
    }


def test_a_baseline_wins_a_tie_and_a_failure_is_listed():
    text = lines(Outcome("x", FAILED, "no luck"), trained("a", [3.0] * 4, [0.5] * 4))
    tie = "a only TIES with the last value on validation overall, but LOSES to it at steps 1 to 2."
    assert tie in text
    assert "x: failed: no luck" in text
    assert "The best model on validation of those that finished is a." in text
    assert "No model beats the last value there. Try a larger budget." in text


def test_the_budget_is_said_to_be_for_each_model():
    options = TrainOptions(time_budget=600, max_steps=2000)
    assert describe_budget(options) == "Budget for each model: 10min or 2,000 steps."
    assert describe_budget(TrainOptions(preset="paper")).startswith("No budget")


def test_a_second_comparison_keeps_the_first_ones_file(tmp_path):
    paths = [keep(comparison(trained(n, SEASONAL, SEASONAL)), str(tmp_path)) for n in "ab"]
    kept = [tmp_path / "runs" / name for name in ("comparison.json", "comparison-2.json")]
    assert paths == list(map(str, kept))
    assert [json.loads(path.read_text())["best"]["model"] for path in kept] == ["a", "b"]


def test_a_file_that_cannot_be_written_is_only_a_warning(tmp_path, caplog):
    (tmp_path / "runs").touch()
    assert keep(comparison(trained("a", SEASONAL, SEASONAL)), str(tmp_path)) is None
    assert "could not be saved" in caplog.text
