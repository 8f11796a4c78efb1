"""A frozen dataclass that is quick to define."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

C = TypeVar("C")


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def frozen(kind: type[C]) -> type[C]:
    """For a class that holds arrays, which no generated `==`, hash or repr could serve.

    Python compiles each of those as the class is defined, which a small job would wait for.
    """
    return dataclass(frozen=True, eq=False, repr=False)(kind)
