"""The runs behind docs/results.md."""

from dataclasses import dataclass

from app.options import MODEL_NAMES

_DAILY = "--start 1990-01-01 --step 1d"
_SINGLE_STEP = "--single-step --history 168 --horizon 24 --split 60/20/20"

DATA = {
    "metr-la": "metr-la.csv.gz --missing-value 0",
    "metr-la-roads": "metr-la.csv.gz --missing-value 0 --graph metr-la-graph.csv",
    "auckland": "auckland-pedestrians.csv.gz",
    "solar": "solar-energy.csv.gz",
    "exchange": f"exchange_rate.txt.gz {_DAILY}",
    "solar-24": f"solar-energy.csv.gz {_SINGLE_STEP}",
    "exchange-24": f"exchange_rate.txt.gz {_DAILY} {_SINGLE_STEP}",
}
"""Each data set's file, and its flags for `prepare`."""

TRIALS = {"recipe": "--set inputs=value --set residual=false --set loss=rmse"}
"""Flags that give a tuned model a part of its paper's preset, to find why it misses the paper."""


@dataclass(frozen=True)
class Row:
    """One training run. With no `budget`, it is the paper preset's whole schedule.

    `variant` names another entry of `DATA` to prepare, which has the same windows. `trial`
    names an entry of `TRIALS`.
    """

    data: str
    model: str
    budget: str | None
    seed: int = 0
    variant: str | None = None
    trial: str | None = None

    @property
    def name(self) -> str:
        name = f"{self.data}_{self.model}_{self.budget or 'paper'}_{self.seed}"
        return f"{name}_{self.trial}" if self.trial else name

    @property
    def flags(self) -> list[str]:
        length = ["--time-budget", self.budget] if self.budget else ["--preset", "paper"]
        trial = TRIALS[self.trial].split() if self.trial else []
        return ["--model", self.model, *length, "--seed", str(self.seed), *trial]


ROWS = [
    Row("metr-la", "weave", "15m"),
    *(Row(data, "weave", "3m") for data in ("auckland", "solar", "exchange")),
    *(Row("metr-la", model, "30m") for model in MODEL_NAMES if model != "a2gnn"),
    Row("metr-la", "a2gnn", "30m", variant="metr-la-roads"),  # As in its paper.
    *(Row("metr-la", "weave", "30m", seed) for seed in (1, 2)),
    Row("metr-la", "fc-gaga", None),
    *(Row("solar", model, "15m") for model in ("bgslf", "weave")),
    *(
        Row(data, model, "15m")
        for data in ("solar-24", "exchange-24")
        for model in ("mtgnn", "a2gnn", "weave")
    ),
    Row("solar-24", "a2gnn", "15m", trial="recipe"),
]
