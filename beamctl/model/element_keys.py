"""The [element] table, which bench and design files share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamctl.model.spec import NonNegative, Spec


class ElementKeys(Spec):
    pattern: Literal["isotropic", "cosine"] | None = None
    exponent: Annotated[NonNegative, Field(le=100)] | None = None
    file: str | None = None

    @model_validator(mode="after")
    def _one_pattern(self) -> Self:
        if len(self.given("pattern", "file")) > 1:
            raise ValueError("give `pattern` or `file`, not both")
        if self.exponent is not None and self.pattern != "cosine":
            raise ValueError('`exponent` needs `pattern = "cosine"`')
        return self
