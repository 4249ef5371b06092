"""What every source and sink does, and how one is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from pipelines.streaming.address import Address
from pipelines.streaming.messages import Message
from pipelines.streaming.watermark import Progress

# The longest that a read waits for a first message.
TICK_SECONDS = 0.25
# A block is cut at about this size, which bounds memory and the work that a crash repeats.
BLOCK_BYTES = 1 << 20
CONNECT_SECONDS = 10.0

Position = dict[str, Any]


@dataclass(frozen=True)
class Block:
    """The messages of one read, by partition, and the place in the source just after them."""

    messages: dict[int, list[bytes]]
    progress: Progress
    position: Position


@dataclass(frozen=True)
class SourceSpec:
    """How to open a source.

    Attributes:
        job: Names the job to its broker, and stays the same over restarts.
        durable: Whether the job's state outlives it, so that the broker should keep its place.
        follow: Whether to wait at the end of a file for more.
    """

    address: Address
    job: str
    max_message_bytes: int = BLOCK_BYTES
    durable: bool = False
    follow: bool = False


class Source(Protocol):
    def read(self) -> Block:
        """What has come, after a tick's wait at most. It may be nothing."""

    def acknowledge(self, position: Position) -> None:
        """Tells the broker that all before this position is durable."""

    def close(self) -> None: ...


class Sink(Protocol):
    def send(self, messages: Sequence[Message]) -> None:
        """Returns once all are safely delivered, however long a broker is away."""

    def close(self) -> None: ...


def open_source(spec: SourceSpec, position: Position) -> Source:
    """Goes on after `position`, unless that is empty or belongs to another source."""
    from pipelines.streaming import files, kafka, mqtt

    if spec.address.kind == "kafka":
        return kafka.KafkaSource(spec, position)
    if spec.address.kind == "mqtt":
        return mqtt.MqttSource(spec)
    return files.FileSource(spec, position)


def open_sink(address: Address, durable: bool = False) -> Sink:
    from pipelines.streaming import files, kafka, mqtt

    if address.kind == "kafka":
        return kafka.KafkaSink(address)
    if address.kind == "mqtt":
        return mqtt.MqttSink(address)
    return files.FileSink(address.name, durable)
