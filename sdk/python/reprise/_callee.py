"""What calls to steps, workflows and handlers have in common."""

from collections.abc import Mapping
from copy import copy
from typing import Self

from ._host import checked_name
from ._json import encode
from ._signature import Signature


class Callee:
    def __init__(self, name: str, signature: Signature) -> None:
        self.name = checked_name(name)
        self._signature = signature
        self._options: Mapping[str, object] = {}
        self._options_text = "{}"
        self._output = f"the output of `{name}`"

    def _with(self, options: Mapping[str, object]) -> Self:
        changed = copy(self)
        changed._options = {**self._options, **options}
        changed._options_text = encode(changed._options)
        return changed
