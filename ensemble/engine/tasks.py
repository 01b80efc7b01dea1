"""Work other than single fits, such as a block of replicates of a closed loop."""

import abc
from collections.abc import Callable
from typing import Any

from ...scenarios.assessment import Assessment
from ..hardware.devices import Device, Hardware
from .records import Record


class AbstractTask(abc.ABC):
    """It is sent to Ray's workers whole. Its records are kept for resuming, as fits are."""

    assessments: list[Assessment]  # whose models it runs

    @property
    @abc.abstractmethod
    def code(self) -> list[Any]:
        """Any other code of the user's that it needs."""

    @abc.abstractmethod
    def run(self, hardware: Hardware, device: Device) -> list[Record]: ...


Done = Callable[[AbstractTask, list[Record]], None]
