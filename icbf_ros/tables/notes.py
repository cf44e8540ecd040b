"""What reading a file turned up, short of a reason to refuse it."""

from typing import NamedTuple


class Note(NamedTuple):
    """A sentence that names its file. `wrong` tells a likely mistake from a harmless remark."""

    text: str
    wrong: bool = False

    def __str__(self) -> str:
        return f"{'warning' if self.wrong else 'note'}: {self.text}"
