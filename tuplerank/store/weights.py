"""Stored rates and their history."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from tuplerank.config import Weights
from tuplerank.store.store import State, Store


@dataclass(frozen=True)
class WeightChange:
    """`weights` holds all stored rates after the change. Rolling it back restores those of the change `previous`."""

    number: int
    previous: int
    changed_at: datetime
    changed_by: str
    description: str
    weights: Weights


def history(store: Store, connection: sa.Connection) -> list[WeightChange]:
    table = store.tables.weight_changes
    rows = connection.execute(sa.select(table).order_by(table.c.number)).mappings()
    return [WeightChange(**{**row, "weights": json.loads(row["weights"])}) for row in rows]


def record(
    store: Store,
    connection: sa.Connection,
    state: State,
    weights: Weights,
    description: str,
    previous: int | None = None,
) -> WeightChange:
    """Call it under the store's lock, with the state that was read under it."""
    number, stored = state.weights_version + 1, json.dumps(weights, sort_keys=True)
    previous = state.weights_version if previous is None else previous
    change = WeightChange(number, previous, datetime.now(UTC), store.user(connection), description, weights)
    connection.execute(store.tables.weight_changes.insert().values(vars(change) | {"weights": stored}))
    store.update_state(connection, weights=stored, weights_version=number)
    return change
