"""Every network, by the name that `--model` takes."""

from keras_models.a2gnn.model import A2GNN
from keras_models.bgslf.model import BGSLF
from keras_models.fc_gaga.model import FCGAGA
from keras_models.mtgnn.model import MTGNN
from keras_models.network import Network
from keras_models.snas4mtf.model import SNAS4MTF
from keras_models.weave.model import Weave

NETWORKS: dict[str, type[Network]] = {
    "mtgnn": MTGNN,
    "fc-gaga": FCGAGA,
    "bgslf": BGSLF,
    "a2gnn": A2GNN,
    "snas4mtf": SNAS4MTF,
    "weave": Weave,
}
