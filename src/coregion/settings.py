"""The base of all typed settings, and their errors put into plain words."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from coregion.messages import InputError, suggestion


def _split(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_split)]
"""A list of names, which may also be written 'a,b'."""


class Settings(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}")
        return given

    @classmethod
    def parse(cls, given: Any, where: str = "") -> Self:
        """Validate `given`, or raise an `InputError` that starts with `where`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(_explain(error, where)) from None


def _explain(error: ValidationError, where: str) -> str:
    first = error.errors()[0]
    # Pydantic also lists the members of a union that it tried, such as "tuple[str, ...]".
    keys = [str(key) for key in first["loc"] if "[" not in str(key) and key not in ("int", "str", "float")]
    if first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        problem = "this is required; add it."
    elif first["type"] in ("model_type", "dict_type"):
        problem = f"expected keys with values, but found {first['input']!r}."
    else:
        problem = f"{first['msg'].replace('Input should', 'should')}, but is {first['input']!r}."
    return ": ".join(part for part in (where, ".".join(keys), problem) if part)


def pairs(items: Iterable[str], flag: str) -> dict[str, str]:
    """NAME=VALUE texts as a mapping."""
    result: dict[str, str] = {}
    for item in items:
        # A label in brackets may hold '=', as the term of a category does.
        start = item.find("]") + 1 if "[" in item.partition("=")[0] else 0
        at = item.find("=", start)
        name, value = item[:at].strip(), item[at + 1 :].strip()
        if at < 0 or not name or "(" in name.partition("[")[0]:
            raise InputError(f"{flag} '{item}': write it as NAME=VALUE.")
        if name in result:
            raise InputError(f"{flag}: '{name}' is given twice. Keep one.")
        result[name] = value
    return result
