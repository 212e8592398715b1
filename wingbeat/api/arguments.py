"""The kinds of argument that the public functions share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

File = str | os.PathLike[str]  # a path or, where the manual says so, a URL
Settings = Mapping[str, Any] | Sequence[str] | None  # dotted or nested keys, or KEY=VALUE strings
