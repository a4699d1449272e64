"""Reads a TOML file into a typed model, with overrides and errors that suggest a key."""

from __future__ import annotations

import difflib
import tomllib
import typing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from jaxmwu.io.text import read_source


class Settings(BaseModel):
    """The base of config tables. Keys ignore case, and one value may stand for a list."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _tidied(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        tidy = {}
        for key, value in table.items():
            field = cls.model_fields.get(key.lower())
            if key.lower() in tidy:
                raise ValueError(f"{key} is given twice, in different case")
            wants_list = field is not None and typing.get_origin(field.annotation) is list
            tidy[key.lower()] = [value] if wants_list and not isinstance(value, list) else value
        return tidy


AnySettings = TypeVar("AnySettings", bound=Settings)


def load_settings(
    model: type[AnySettings], path: Path | str, overrides: Sequence[str] = ()
) -> AnySettings:
    source = read_source(path)
    try:
        table = tomllib.loads(source.text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = source.last_line if "end of document" in str(error) else None
        raise source.error(line, f"this is not valid TOML: {error}.") from None
    for text in _strings(table):
        if any("\udc80" <= letter <= "\udcff" for letter in text):
            raise source.error(
                source.line_of(text), f"'{text}' is not UTF-8. Save the file as UTF-8."
            )
    for override in overrides:
        _override(table, override)
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A misspelt key is the cause of the missing one that comes with it.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        place = first["loc"]
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            known = _keys_at(model, place[:-1])
            nearest = difflib.get_close_matches(str(place[-1]), known, 1, 0)[0]
            cause = f"there is no such key. Did you mean {nearest!r}? "
            cause += f"The keys here are {', '.join(known)}"
        elif not isinstance(first["input"], dict):
            cause += f", but is {first['input']!r}"
        names = [part for part in place if isinstance(part, str)]
        line = source.line_of(names[-1]) if names else None
        raise source.error(line, f"{'.'.join(map(str, place)) or 'config'}: {cause}.") from None


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in (*value, *value.values()) if isinstance(value, dict) else value:
            yield from _strings(part)


def _override(table: Any, override: str) -> None:
    path, equals, text = override.partition("=")
    if not equals:
        raise ValueError(f"--set {override}: expected KEY=VALUE.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # Shells eat quotes, so bare words count as strings.
        listed = text.startswith("[") and text.endswith("]")
        value = [word.strip() for word in text[1:-1].split(",")] if listed else text
    parts = path.strip().lower().split(".")
    for depth, part in enumerate(parts, 1):
        key: Any
        if isinstance(table, dict):
            key = next((known for known in table if known.lower() == part), part)
            table.setdefault(key, {})
        elif isinstance(table, list) and part.isdecimal() and int(part) < len(table):
            key = int(part)
        else:
            raise ValueError(f"--set {override}: there is no {part!r} there. Lists count from 0.")
        if depth == len(parts):
            table[key] = value
        table = table[key]


def _keys_at(model: type[BaseModel], place: Sequence[str | int]) -> list[str]:
    for part in place:
        if isinstance(part, str):
            annotation = model.model_fields[part].annotation
            kinds = (annotation, *typing.get_args(annotation))
            model = next(k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel))
    return list(model.model_fields)
