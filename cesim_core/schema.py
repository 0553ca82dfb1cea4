"""The base classes and types of the models that clients see, which OpenAPI documents."""

from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    computed_field,
    model_validator,
)

from cesim_core.notices import Notice, texts, warning
from cesim_core.shaking.measures import Measure

LARGEST = 1e15  # Squares and sums of such numbers still fit float32.

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Variance = Annotated[float, Field(ge=0, le=LARGEST**2)]
Deviation = Annotated[float, Field(ge=0, le=LARGEST)]
Name = Annotated[str, Field(max_length=200)]
MeasureName = Annotated[Name, AfterValidator(lambda name: Measure.parse(name).name)]

# Choosing a union's branch by the JSON type keeps the other branch's errors out of a reply.
ONE, LIST, BY_MEASURE, WORD = "(one)", "(list)", "(by measure)", "(word)"
T = TypeVar("T")
OrByMeasure = Annotated[
    Annotated[T, Tag(ONE)] | Annotated[dict[MeasureName, T], Tag(BY_MEASURE)],
    Discriminator(lambda value: BY_MEASURE if isinstance(value, dict) else ONE),
]


class Strict(BaseModel):
    """A part of a request. It refuses unknown keys, and values of another type."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, strict=True, use_attribute_docstrings=True
    )


class Documented(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


def optional(default: Any = None, **constraints: Any) -> Any:
    """Return a field that is written only when it differs from its default.

    A request's digest, which events store, is then the same as before the key existed.
    """
    return Field(default, exclude_if=lambda value: value == default, **constraints)


class Noticed(Documented):
    notices: list[Notice] = []
    """What was assumed or looks wrong, the gravest first."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def warnings(self) -> list[str]:
        """The texts of the notices."""
        return texts(self.notices)

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, data: Any) -> Any:
        """Return the data with notices made of its warnings, which are all that format 1 has."""
        if isinstance(data, dict) and "notices" not in data and "warnings" in data:
            return data | {"notices": [warning("unclassified", text) for text in data["warnings"]]}
        return data
