import numpy as np
import pytest
import tensorflow as tf

from keras_models import Forecaster
from keras_models.config import ConfigError
from keras_models.mtgnn.config import KERNEL_SIZES, MTGNNConfig
from keras_models.mtgnn.model import MTGNN
from keras_models.network import Progress
from tests.keras_models import helpers
from tests.keras_models.helpers import load

SMALL = {"channels": 8, "skip_channels": 6, "output_channels": 10, "embedding_size": 5}


def load_reference(network, vectors):
    for side, encoder in enumerate(network.graph_learning.encoders, 1):
        encoder.embedding.assign(vectors[f"graph.embedding{side}"])
        load(encoder.theta, vectors, f"graph.theta{side}")
    for name in ("start", "input_skip", "final_skip", "output1", "output2"):
        load(getattr(network, name), vectors, name)
    for index, layer in enumerate(network.stack):
        name = f"layer{index}"
        for branch, taps in enumerate(KERNEL_SIZES):
            load(layer.temporal.filters[branch], vectors, f"{name}.filter{taps}")
            load(layer.temporal.gates[branch], vectors, f"{name}.gate{taps}")
        load(layer.skip, vectors, f"{name}.skip")
        load(layer.spatial.inflow.selection, vectors, f"{name}.inflow")
        load(layer.spatial.outflow.selection, vectors, f"{name}.outflow")
        layer.norm.scale.assign(vectors[f"{name}.norm.scale"].transpose(1, 0, 2))
        layer.norm.offset.assign(vectors[f"{name}.norm.offset"].transpose(1, 0, 2))


@pytest.mark.parametrize(
    ("name", "history", "steps_ahead", "settings"),
    [
        ("mtgnn_multi_step", 12, range(1, 13), {}),
        ("mtgnn_single_step", 24, [3], {"layers": 2}),
    ],
)
def test_equals_the_authors_output(name, history, steps_ahead, settings):
    vectors = helpers.reference(name)
    spec = helpers.make_spec(9, history, steps_ahead)
    network = MTGNN(spec, MTGNNConfig.paper(spec).replace(neighbors=3, **SMALL, **settings))
    load_reference(network, vectors)

    graph = network.learn_graphs({}, training=False)["unidirected"]
    output = network(helpers.raw_window(vectors["inputs"]))

    np.testing.assert_allclose(graph, vectors["adjacency"], atol=1e-4)
    np.testing.assert_allclose(np.transpose(output, (1, 2, 0)), vectors["outputs"], atol=1e-4)


def test_paper_preset_has_the_authors_parameter_count():
    spec = helpers.metr_la_spec()
    assert Forecaster(MTGNN(spec, MTGNNConfig.paper(spec))).parameters == 402_284


@pytest.mark.parametrize(
    "option",
    [
        {"graph_convolution": False},
        {"mix_hop_selection": False},
        {"inception": False},
        {"attributes": "replace"},
        {"subgraphs": 2},
        *({"graph": form} for form in ("given", "global", "undirected", "directed", "dynamic")),
    ],
    ids=str,
)
def test_every_option_trains_all_of_its_weights(option):
    spec = helpers.make_spec(7, has_graph=True, attributes=2)
    config = MTGNNConfig(layers=1, saturation=0.5, **SMALL, **option)
    series = helpers.make_series(spec)
    model = helpers.adapted(MTGNN(spec, config), series)
    hints = model.network.plan(Progress(0, 0.0), np.random.default_rng(0))[0]

    with tf.GradientTape() as tape:
        errors, _ = model.training_errors(*helpers.batch(spec, series, [0, 9]), hints)
        loss = tf.reduce_sum(tf.square(errors))

    for gradient in tape.gradient(loss, model.trainable_weights):
        assert 0 < np.abs(tf.convert_to_tensor(gradient)).max() < np.inf


def test_the_learned_graph_is_one_way_and_sparse():
    spec = helpers.make_spec(30)
    network = MTGNN(spec, MTGNNConfig(neighbors=4, **SMALL))
    graph = network.learn_graphs({}, training=False)["unidirected"].numpy()
    assert (graph > 0).sum(axis=1).max() == 4
    assert not (graph * graph.T).any()


def test_the_curriculum_follows_the_paper_but_always_finishes():
    spec = helpers.make_spec()
    network = MTGNN(spec, MTGNNConfig.paper(spec).replace(**SMALL))

    def steps(step, total):
        return network.plan(Progress(step, step / total), np.random.default_rng(0))[0]["steps"]

    assert [steps(step, 10**6) for step in (0, 2499, 2500, 27500, 90000)] == [1, 1, 2, 12, 12]
    assert [steps(step, 37_500) for step in (2499, 24_999)] == [1, 10]  # METR-LA's 100 epochs.
    assert [steps(step, 100) for step in (0, 40, 75)] == [1, 6, 12]


def test_subgraphs_split_the_sensors():
    network = MTGNN(helpers.make_spec(7), MTGNNConfig(subgraphs=3, **SMALL))
    groups = [h["sensors"] for h in network.plan(Progress(0, 0.0), np.random.default_rng(0))]
    assert sorted(map(len, groups)) == [2, 2, 3]
    assert sorted(np.concatenate(groups)) == list(range(7))


@pytest.mark.parametrize(
    ("option", "flag"), [({"graph": "given"}, "--graph"), ({"attributes": "replace"}, "--sensors")]
)
def test_an_option_without_its_data_names_the_flag(option, flag):
    with pytest.raises(ConfigError, match=flag):
        MTGNN(helpers.make_spec(), MTGNNConfig(**option))
