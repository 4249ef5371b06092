import math

import keras
import numpy as np
import pytest

from app.training.memory import check_memory
from app.training.optimizer import FusedAdam
from app.training.schedule import Budget, Limits, Spent, learning_rate, plan_budget
from keras_models import NETWORKS
from keras_models.config import ModelConfig
from keras_models.network import Phase
from pipelines.errors import UserError
from tests.keras_models.helpers import make_spec, metr_la_spec

CONFIG = ModelConfig(batch_size=10, epochs=20, learning_rate=1.0)
GIB = 2**30


@pytest.mark.parametrize(
    ("limits", "spent", "phase", "cap", "expected"),
    [
        (Limits(), Spent(), Phase(), 75, (2000, 75)),
        (Limits(), Spent(), Phase(share=0.5, epochs=6), None, (600, math.inf)),
        (Limits(seconds=600), Spent(), Phase(share=0.25), 75, (math.inf, 150)),
        (Limits(seconds=600), Spent(seconds=160), Phase(), 75, (math.inf, 440)),
        (Limits(epochs=3, steps=250), Spent(), Phase(), 75, (250, math.inf)),
        (Limits(epochs=3), Spent(epochs=1), Phase(), 75, (200, math.inf)),
    ],
)
def test_budgets(limits, spent, phase, cap, expected):
    assert plan_budget(limits, spent, phase, CONFIG, 995, cap) == Budget(*expected, 100)


def test_overhead_comes_out_of_a_time_budget_but_one_step_is_always_made():
    budget = Budget(math.inf, 100, 10)
    assert budget.fraction(step=5, seconds=40, overhead=20) == 0.5
    assert budget.fraction(step=0, seconds=0, overhead=200) == 0
    assert budget.fraction(step=1, seconds=0, overhead=200) == 1


def test_learning_rates():
    annealed = [learning_rate(CONFIG, share, 0) for share in (0, 0.05, 0.4, 0.7, 1)]
    assert annealed == pytest.approx([0.1, 1, 1, 0.5, 0])
    stepped = CONFIG.replace(schedule="steps", decay_at=(0.2, 0.5), decay_factor=0.5)
    assert [learning_rate(stepped, share, 0) for share in (0, 0.2, 0.9)] == [1, 0.5, 0.25]
    by_epoch = stepped.replace(decay_at=(), decay_epochs=(6,))
    assert [learning_rate(by_epoch, 0.9, epochs) for epochs in (5.9, 6)] == [1, 0.5]


def test_fused_adam_makes_the_updates_of_adam():
    results = []
    for kind in (keras.optimizers.Adam, FusedAdam):
        weight, optimizer = keras.Variable([1.0, -2.0]), kind(0.1, weight_decay=0.1)
        for gradient in np.random.default_rng(0).normal(size=(5, 2)):
            optimizer.apply([keras.ops.convert_to_tensor(gradient, "float32")], [weight])
        results.append(weight.numpy())
    np.testing.assert_allclose(*results, rtol=1e-4)


@pytest.mark.parametrize("network", NETWORKS.values())
def test_a_model_too_large_for_memory_names_settings_that_fit(network):
    check_memory(network, metr_la_spec(), network.config_class.paper(metr_la_spec()), 1, 24 * GIB)
    spec = make_spec(2500, windows=5000)
    config = network.config_class.paper(spec).replace(batch_size=4096)
    with pytest.raises(UserError, match=r"GiB.*it would fit with") as refusal:
        check_memory(network, spec, config, 1, 8 * GIB)

    settings = [word.split("=") for word in str(refusal.value).split() if "=" in word]
    check_memory(network, spec, config.replace(**{k: int(v) for k, v in settings}), 1, 8 * GIB)
