"""What figures and pages need of a lab. `ethobase.api.Lab` provides it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from ethobase.filters import Where
from ethobase.pipeline.plan import Plan
from ethobase.query.lineage import Lineage
from ethobase.query.status import Status


class Readable(Protocol):
    @property
    def folder(self) -> Path: ...

    def query(
        self,
        view: str | None = None,
        /,
        where: Where = None,
        by: str | Sequence[str] = (),
        **columns: Any,
    ) -> pd.DataFrame: ...

    def status(self) -> Status: ...

    def lineage(self, view: str, /, where: Where = None, **columns: Any) -> Lineage: ...

    def _reading(self) -> AbstractContextManager[Plan]: ...
