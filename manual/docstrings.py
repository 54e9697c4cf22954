"""A Griffe extension that gives each argument its own type and default in the reference."""

from collections import Counter
from typing import Any

import griffe


class OwnDefaults(griffe.Extension):
    """Where one entry describes several arguments, Griffe gives them all the first one's type and default."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Take both from the signature instead, and drop reStructuredText's second colon before a block."""
        if obj.docstring is None or not isinstance(obj, griffe.Function | griffe.Class):
            return
        for section in obj.docstring.parsed:
            if isinstance(section, griffe.DocstringSectionText):
                section.value = section.value.replace("::\n", ":\n")
            if isinstance(section, griffe.DocstringSectionParameters):
                sharers = Counter(entry.description for entry in section.value)
                for entry in section.value:
                    if entry.name in obj.parameters:
                        parameter = obj.parameters[entry.name]
                        entry.value = parameter.default
                        if sharers[entry.description] > 1 or entry.annotation == "optional":
                            entry.annotation = parameter.annotation
