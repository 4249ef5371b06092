"""Every network, by the name that `--model` takes."""

from keras_models.mtgnn.model import MTGNN
from keras_models.network import Network

NETWORKS: dict[str, type[Network]] = {
    "mtgnn": MTGNN,
}
