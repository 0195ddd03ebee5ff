"""A configuration and mapped classes: what decides the schema and the rates."""

from typing import Protocol

import numpy as np
from sqlalchemy import Connection

from tuplerank.config import Config, Weights, as_plain, as_plain_value
from tuplerank.db.database import Database
from tuplerank.graph import arrayfile
from tuplerank.graph.folder import digest
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.catalog import Catalog, read_catalog
from tuplerank.schema.decide import decide
from tuplerank.schema.inheritance import fold_children
from tuplerank.schema.model import Schema
from tuplerank.schema.rates import Rates, resolve_rates


class CatalogSource(Protocol):
    """Mapped classes, which narrow and add to what the database declares."""

    def fingerprint(self) -> object: ...

    def table_names(self) -> set[str]: ...

    def apply(self, catalog: Catalog) -> None: ...


class Settings:
    def __init__(self, config: Config, models: CatalogSource | None, *, stored: bool) -> None:
        self.config, self._models = config, models
        self.are_the_stored_ones = stored and models is None
        self._last_rates: tuple[object, Rates] | None = None
        # Rates are left out of a snapshot's key, since they need no new read of the database.
        plain = as_plain(config)
        self._rates_key = digest({name: plain.pop(name) for name in list(plain) if "weights" in name})[:16]
        self.key = digest([arrayfile.FORMAT_VERSION, plain, models and models.fingerprint()])

    def introspect(self, database: Database, connection: Connection) -> Schema:
        catalog = read_catalog(database, connection, self.config, self._models.table_names() if self._models else ())
        fold_children(catalog)
        if self._models:
            self._models.apply(catalog)
        schema = decide(catalog, self.config)
        resolve_rates(schema, np.zeros((len(schema.rated), 2)), [("", self.config.weights)], "zero")
        return schema

    def rates(self, snapshot: Snapshot, stored: Weights, call: Weights | None = None) -> Rates:
        """A stored rate whose relation has gone is passed over; `doctor` reports it."""
        key = snapshot.identifier, repr(stored), call and repr(as_plain_value(call))
        if (last := self._last_rates) and last[0] == key:
            return last[1]
        known = {name: rates for name, rates in stored.items() if name in snapshot.schema.relation_numbers}
        layers = [("configuration", self.config.weights), ("set", known), ("call", call or {})]
        rates = resolve_rates(snapshot.schema, snapshot.automatic_rates, layers, self.config.unlisted_weights)
        self._last_rates = key, rates
        return rates

    def basis(self, snapshot: Snapshot) -> str:
        """With the version of the stored weights, it decides every ranking."""
        return f"{snapshot.identifier} {self._rates_key}"
