"""Names for the plain types that several packages pass to each other."""

import os
from collections.abc import Callable
from typing import Any

Value = Any  # whatever the database's driver returns for one cell
Key = tuple[Value, ...]
Json = Any  # what `json.loads` returns; its reader knows the shape
Progress = Callable[[str, int, int], None]  # what is being read, the steps done, all steps
CacheDir = str | os.PathLike[str] | None
