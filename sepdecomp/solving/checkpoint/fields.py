"""Turns the state of a method or of the termination check into plain values, field by field, and back.

A file names classes only to be matched against those that the running code declares. Nothing is imported.
"""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

from sepdecomp.solving.checkpoint.migration import migrated

T = TypeVar("T")


class IncompatibleState(Exception):
    """Stored fields are not those that this release works with."""


def _field_names(cls: Any) -> list[str] | None:
    """Return the fields of a dataclass or a named tuple, and None for anything else."""
    if not isinstance(cls, type):
        return None
    if is_dataclass(cls):
        return [field.name for field in fields(cls)]
    return list(cls._fields) if hasattr(cls, "_fields") else None


def flattened(value: Any) -> Any:
    """Return a tree that an archive can store. It shares the value's arrays."""
    if (names := _field_names(type(value))) is not None:
        return {
            "class": type(value).__name__,
            "fields": {name: flattened(getattr(value, name)) for name in names},
        }
    if isinstance(value, dict):
        return {"mapping": [[flattened(key), flattened(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": list(map(flattened, value))}
    return list(map(flattened, value)) if isinstance(value, list) else value


def rebuilt(tree: Any, fresh: T) -> T:
    """Return the value that a tree stands for, which must be built like a freshly made one.

    The names of earlier releases are understood, and a field that is missing takes its default.

    Raises
    ------
    IncompatibleState
        If a class or a field is unknown, a field without a default is missing, or an array has another shape.
    """
    classes: dict[str, type] = {}
    _collect(type(fresh), classes)
    value = _value(tree, classes)
    if type(value) is not type(fresh):
        raise IncompatibleState
    _compare(value, fresh)
    return value


def _collect(hint: Any, classes: dict[str, type]) -> None:
    """Add the record classes that an annotation allows, at any depth."""
    related = list(get_args(hint))
    if _field_names(hint) is not None and hint.__name__ not in classes:
        classes[hint.__name__] = hint
        related = [*get_type_hints(hint).values(), *hint.__subclasses__()]
    for each in related:
        _collect(each, classes)


def _value(tree: Any, classes: dict[str, type]) -> Any:
    if isinstance(tree, list):
        return [_value(item, classes) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "mapping" in tree:
        return dict(_value(tree["mapping"], classes))
    if "tuple" in tree:
        return tuple(_value(tree["tuple"], classes))
    name, stored = migrated(tree["class"], tree["fields"])
    try:
        return classes[name](**{field: _value(item, classes) for field, item in stored.items()})
    except (KeyError, TypeError) as error:
        raise IncompatibleState from error


def _compare(value: Any, fresh: Any) -> None:
    """Check a value against a fresh one, as far as that shows what to expect."""
    if value is None or fresh is None:
        return
    if isinstance(value, np.ndarray) or isinstance(fresh, np.ndarray):
        alike = isinstance(value, np.ndarray) and isinstance(fresh, np.ndarray) and value.dtype == fresh.dtype
        if not alike or (fresh.size and value.shape != fresh.shape):
            raise IncompatibleState
    elif (names := _field_names(type(fresh))) is None:
        if any(isinstance(value, cls) != isinstance(fresh, cls) for cls in (list, dict, str)):
            raise IncompatibleState
    elif type(value) is type(fresh):
        for name in names:
            _compare(getattr(value, name), getattr(fresh, name))
    elif _field_names(type(value)) is None:
        raise IncompatibleState
