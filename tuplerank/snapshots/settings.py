"""A configuration and mapped classes: what decides the schema and the rates."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Protocol

import numpy as np
from sqlalchemy import Connection

from tuplerank.config import Config, Weights, as_plain, as_plain_value, names_in
from tuplerank.db.database import Database, Place
from tuplerank.graph.snapshot import Snapshot
from tuplerank.hashing import digest
from tuplerank.schema.catalog import Catalog, SchemaMap, read_catalog
from tuplerank.schema.decide import decide
from tuplerank.schema.infer.evidence import Evidence
from tuplerank.schema.inheritance import fold_children
from tuplerank.schema.model import Schema
from tuplerank.schema.rates import Rates, automatic_rates, resolve_rates
from tuplerank.schema.sampling import Sampler, sample_tables
from tuplerank.search import formula
from tuplerank.snapshots import FORMAT_VERSION
from tuplerank.text.phrasing import Phrasing

_OF_QUERIES = ("weights", "unlisted_weights", "stop_words", "synonyms")


class CatalogSource(Protocol):
    """Mapped classes, which narrow and add to what the database declares."""

    def fingerprint(self) -> object: ...

    def places(self) -> set[Place]: ...

    def apply(self, catalog: Catalog) -> None: ...


class Settings:
    def __init__(self, config: Config, models: CatalogSource | None, schema_map: SchemaMap, *, stored: bool) -> None:
        self.config, self._models, self.schema_map = config, models, schema_map
        self.has_the_stored_config = stored
        self.are_the_stored_ones = stored and models is None and not schema_map
        self._last_rates: tuple[object, Rates] | None = None
        self.languages = tuple(dict.fromkeys(names_in(config.language)))
        # What only queries use is left out of a snapshot's key, since it needs no new read of the database.
        plain = as_plain(config)
        of_queries = {name: plain.pop(name) for name in list(plain) if name in _OF_QUERIES}
        self._ranking_key = digest([formula.VERSION, of_queries])[:16]
        mapping = sorted(schema_map.items(), key=str)
        self.key = digest([FORMAT_VERSION, plain, models and models.fingerprint(), mapping])

    @cached_property
    def phrasing(self) -> Phrasing:
        return Phrasing(self.languages, self.config.stop_words, self.config.synonyms)

    def introspect(
        self,
        database: Database,
        connection: Connection,
        lock_wait: float | None,
        findings: Collection[str] = (),
        unreadable: Mapping[str, str] | None = None,
    ) -> Schema:
        """`findings` and `unreadable` are what reading whole tables has shown, and a sample may not."""
        with database.briefly(connection, lock_wait):
            places = self._models.places() if self._models else ()
            catalog = read_catalog(database, connection, self.config, places, self.schema_map)
        fold_children(catalog)
        if self._models:
            self._models.apply(catalog)
        catalog.findings, catalog.unreadable = findings, unreadable or {}
        for name, reason in (unreadable or {}).items():
            catalog.skip(name, reason)
        sampler = Sampler(database, connection, lock_wait)
        sample_tables(sampler, catalog)
        schema = decide(catalog, self.config, Evidence(sampler))
        resolve_rates(schema, np.zeros((len(schema.rated), 2)), [("", self.config.weights)], "zero")
        return schema

    def rates(
        self, snapshot: Snapshot, stored: Weights, call: Weights | None = None, awake: frozenset[int] = frozenset()
    ) -> Rates:
        """A stored rate whose relation has gone is passed over; `doctor` reports it.

        `awake` has the dormant tables that a query asks for.
        """
        key = snapshot.schema.fingerprint, snapshot.link_kinds, repr(stored), call and repr(as_plain_value(call)), awake
        if (last := self._last_rates) and last[0] == key:
            return last[1]
        known = {name: rates for name, rates in stored.items() if name in snapshot.schema.relation_numbers}
        layers = [("configuration", self.config.weights), ("set", known), ("call", call or {})]
        automatic = automatic_rates(snapshot.schema, snapshot.shapes, awake) if awake else snapshot.automatic_rates
        rates = resolve_rates(snapshot.schema, automatic, layers, self.config.unlisted_weights)
        self._last_rates = key, rates
        return rates

    def basis(self, snapshot: Snapshot) -> str:
        """With the version of the stored weights, it decides every ranking."""
        return f"{snapshot.identifier} {self._ranking_key}"
