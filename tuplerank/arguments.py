"""The types of what callers pass in. Each is still checked when it is used, since most callers have no type checker."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from sqlalchemy import ColumnExpressionArgument, Connection, Executable, FromClause
from sqlalchemy.orm import Session, registry, scoped_session

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncConnection, AsyncSession

Caller: TypeAlias = "Session | scoped_session[Any] | Connection | AsyncSession | AsyncConnection | None"
ModelSource: TypeAlias = type | registry | None  # a declarative base, or a registry
TableRef: TypeAlias = str | type | FromClause  # a name, a mapped class or a Table
TableRefs: TypeAlias = TableRef | Iterable[TableRef] | None
ColumnRef: TypeAlias = str | ColumnExpressionArgument[Any] | None  # "table.column", or an expression
Selects: TypeAlias = Executable | Iterable[Executable] | None  # each selects the keys of one table
RowRef: TypeAlias = object  # a hit, a mapped object, or a table and a key
RowRefs: TypeAlias = RowRef | Iterable[RowRef] | Mapping[RowRef, float] | Executable
Roles: TypeAlias = str | Iterable[str]
Confirm: TypeAlias = Callable[[str], bool]  # is given a warning, and says whether to go on
