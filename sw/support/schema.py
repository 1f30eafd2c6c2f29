"""Check a TOML file against annotated dataclasses, with pydantic, and name the key of the first mistake."""

import re
import reprlib
import tomllib
from difflib import get_close_matches
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from starfold.errors import InputError
from starfold.support.text_file import read_text

_Kind = TypeVar("_Kind")
#: For ``pydantic.with_config``. It holds for the tables inside too.
NO_OTHER_KEYS = ConfigDict(extra="forbid")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


#: pydantic would read ``true`` as 1. Its strict mode would also refuse 752.0 for a whole number.
NOT_A_FLAG = BeforeValidator(_not_a_flag)


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """Call it inside ``storage.reading``. ``kind`` is what the file should be, such as "a sensor file"."""
    try:
        return tomllib.loads(read_text(path, kind))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid TOML: {error}") from error


def validate(kind: type[_Kind], table: dict[str, Any]) -> _Kind:
    try:
        return TypeAdapter(kind).validate_python(table)
    except ValidationError as error:
        # A misspelt key is also a missing one, and its spelling is the better clue.
        mistake = min(error.errors(), key=lambda each: each["type"] != "unexpected_keyword_argument")
        *tables, key = (part for part in mistake["loc"] if isinstance(part, str))
        table_name = f"[{'.'.join(tables)}]" if tables else "the file"
        if mistake["type"] == "unexpected_keyword_argument":
            known = get_type_hints(reduce(lambda outer, name: get_type_hints(outer)[name], tables, kind))
            near = get_close_matches(key.lower(), known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"the keys are {', '.join(known)}"
            raise InputError(f"{table_name} has the unknown key {key!r}; {hint}") from error
        if mistake["type"] == "missing":
            raise InputError(f"{table_name} lacks the key {key!r}") from error
        rule = "should be a table" if mistake["type"] == "dataclass_type" else mistake["msg"]
        rule = re.sub(r"^(Input|Value error,|Value|Tuple) | after validation", "", rule)
        place = f"{table_name} {key}" if tables else key
        raise InputError(f"{place}: {reprlib.repr(mistake['input'])} {rule}") from error
