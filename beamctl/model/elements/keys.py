"""The [element] table, which bench and design files share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamctl.model.read_options import ReadOptions
from beamctl.model.spec import NonNegative


class ElementKeys(ReadOptions):
    pattern: Literal["isotropic", "cosine"] | None = None
    exponent: Annotated[NonNegative, Field(le=100)] | None = None
    file: str | None = None

    @model_validator(mode="after")
    def _one_pattern(self) -> Self:
        if len(self.given("pattern", "file")) > 1:
            raise ValueError("give `pattern` or `file`, not both")
        if self.exponent is not None and self.pattern != "cosine":
            raise ValueError('`exponent` needs `pattern = "cosine"`')
        if self.file is None and (options := self.given(*ReadOptions.model_fields)):
            raise ValueError(f"`{options[0]}` says how to read a `file`; add one, or remove it")
        return self
