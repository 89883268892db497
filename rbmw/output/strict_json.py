"""JSON that every parser reads: no NaN or Infinity, and long arrays on one line."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


def write_json(record: Mapping[str, Any], path: Path) -> None:
    """Write nested mappings, dataclasses and arrays. A number that is not finite becomes null."""
    path.write_text(_text(record, "") + "\n", encoding="ascii")


def _text(value: Any, indent: str) -> str:
    inner = indent + "  "
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        items = [f"{inner}{json.dumps(str(k))}: {_text(v, inner)}" for k, v in value.items()]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}" if items else "{}"
    if isinstance(value, list | tuple):
        if all(type(item) is float for item in value):
            return json.dumps([item if math.isfinite(item) else None for item in value])
        items = [_text(item, inner) for item in value]
        if any(item[0] in "{[" for item in items):
            return f"[\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}]"
        return "[" + ", ".join(items) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return "null"
    return json.dumps(value)
