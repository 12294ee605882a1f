"""The error for bad input: exit status 2 on the command line, a 4xx over HTTP."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

FieldPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input. `path` leads to it in a parsed document, for readers that know lines."""

    place: str
    cause: str
    path: FieldPath = ()

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class InputError(ValueError):
    """Everything that is wrong with an input, at once."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    @classmethod
    def at(cls, place: str, cause: str) -> Self:
        return cls([Fault(place, cause)])

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))
