"""The test scores in the models' own papers, at the steps ahead that the tables show."""

Scores = dict[str, tuple[float, ...]]


def _traffic(mae: tuple[float, ...], rmse: tuple[float, ...], mape: tuple[float, ...]) -> Scores:
    return {"mae": mae, "rmse": rmse, "mape": mape}


PUBLISHED: dict[str, dict[str, Scores]] = {
    "metr-la": {
        "mtgnn": _traffic((2.69, 3.05, 3.49), (5.18, 6.17, 7.23), (6.86, 8.19, 9.87)),
        "fc-gaga": _traffic((2.75, 3.10, 3.51), (5.34, 6.30, 7.31), (7.25, 8.57, 10.14)),
        "bgslf": _traffic((2.59, 2.97, 3.38), (5.09, 6.11, 7.16), (6.68, 8.02, 9.44)),
        "a2gnn": _traffic((2.63, 2.95, 3.34), (4.99, 5.95, 7.00), (6.74, 8.02, 9.65)),
        "snas4mtf": _traffic((2.68, 3.03, 3.43), (5.16, 6.12, 7.15), (6.90, 8.25, 9.82)),
    },
    "solar": {"bgslf": {"mae": (0.55, 0.80, 1.31), "rmse": (1.56, 2.16, 3.53)}},
    "solar-24": {
        "mtgnn": {"rse": (0.4270,), "corr": (0.9031,)},
        "a2gnn": {"rse": (0.407,), "corr": (0.910,)},
    },
    "exchange-24": {"mtgnn": {"rse": (0.0456,), "corr": (0.9372,)}},
}
