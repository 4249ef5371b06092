"""Every network, by the name that `--model` takes."""

from keras_models.bgslf.model import BGSLF
from keras_models.fc_gaga.model import FCGAGA
from keras_models.mtgnn.model import MTGNN
from keras_models.network import Network

NETWORKS: dict[str, type[Network]] = {
    "mtgnn": MTGNN,
    "fc-gaga": FCGAGA,
    "bgslf": BGSLF,
}
