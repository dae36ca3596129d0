"""Which of a cell's targets is wanted, on the topics `select_target` and `selected_target`."""

import json
import zlib
from dataclasses import asdict, dataclass

from pbvs_ros.errors import InputError


@dataclass(frozen=True)
class Selection:
    """The arguments of `select_target`. `serial` tells one request from the next."""

    serial: int = 0
    name: str = ""
    id: int = -1

    @property
    def key(self) -> int:
        """32 bits that mark the features of this target; 0 for the cell's own."""
        is_default = not self.name and self.id < 0
        return 0 if is_default else zlib.crc32(json.dumps([self.name, self.id]).encode()) | 1

    def text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def read(cls, text: str) -> "Selection":
        try:
            selection = cls(**json.loads(text))
            if [type(value) for value in asdict(selection).values()] == [int, str, int]:
                return selection
        except (TypeError, ValueError, RecursionError):
            pass
        raise InputError(f"a selection must be JSON such as {cls().text()}.")
