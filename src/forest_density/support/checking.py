"""Checking and coercing settings, through pydantic."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, StrictInt, ValidationError

from forest_density.support.errors import InputError


def as_python(value: Any) -> Any:
    """NumPy's numbers and arrays, and pandas' Series and Index, as Python's own types."""
    return value.tolist() if hasattr(value, "tolist") else value


def as_list(value: Any) -> Any:
    """Where a setting lists things, one alone needs no list."""
    value = as_python(value)
    return [] if value is None else [value] if isinstance(value, str | int | float) else value


Whole = Annotated[StrictInt, BeforeValidator(as_python)]  # strict, since True is no count
Count = Annotated[Whole, Field(ge=0)]


class Checked(BaseModel, frozen=True, extra="forbid", use_attribute_docstrings=True):
    """Settings that are checked as they are made. A fault is an `InputError` that names the setting."""

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            fault = error.errors()[0]
            message = fault["msg"].removeprefix("Value error, ")
            if fault["loc"]:
                meaning = getattr(type(self).model_fields.get(str(fault["loc"][0])), "description", None)
                message = f"{fault['loc'][0]}: {message}; got {fault['input']!r:.200}." + f" ({meaning})" * bool(
                    meaning
                )
            raise InputError(message) from None

    def but(self, **changes: Any) -> Self:
        """A copy with these changes, which are not checked."""
        return self.model_copy(update=changes)
