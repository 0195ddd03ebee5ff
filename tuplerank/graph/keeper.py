"""Keeping a usable snapshot: load it, notice that it is outdated, and build it again."""

import os
from contextlib import nullcontext
from typing import Protocol

import numpy as np
from sqlalchemy import Connection

from tuplerank.config import Config, as_plain
from tuplerank.db.database import Database
from tuplerank.db.offload import compute
from tuplerank.graph import arrayfile
from tuplerank.graph.build import Progress, build_snapshot
from tuplerank.graph.folder import Folder, open_folder
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.catalog import Catalog, read_catalog
from tuplerank.schema.decide import decide
from tuplerank.schema.inheritance import fold_children
from tuplerank.schema.model import Schema
from tuplerank.schema.rates import resolve_rates


class CatalogSource(Protocol):
    """Mapped classes, which narrow and add to what the database declares."""

    def fingerprint(self) -> object: ...

    def table_names(self) -> set[str]: ...

    def apply(self, catalog: Catalog) -> None: ...


class SnapshotKeeper:
    def __init__(
        self, database: Database, config: Config, models: CatalogSource | None, cache_dir: str | os.PathLike[str] | None
    ) -> None:
        self.database, self.config, self._models = database, config, models
        # Rates are left out, since they need no new read of the database.
        settings = {name: value for name, value in as_plain(config).items() if "weights" not in name}
        self.settings = [arrayfile.FORMAT_VERSION, settings, models and models.fingerprint()]
        self.folder: Folder | None = None
        if not database.in_memory:
            self.folder = open_folder(cache_dir, [database.identity(), self.settings])
        self._loaded: tuple[tuple[int, ...], Snapshot | None] = ((), None)

    def published(self) -> Snapshot | None:
        """The newest snapshot, whether or not it is current."""
        if self.folder and (version := self.folder.version()) != self._loaded[0]:
            self._loaded = version, compute(self.folder.load)
        return self._loaded[1]

    def current(self, connection: Connection) -> Snapshot | None:
        """The published snapshot, unless the database is known to have changed since."""
        snapshot = self.published()
        return snapshot if snapshot and snapshot.stamp == self.database.recent_stamp(connection) else None

    def build(self, progress: Progress, *, force: bool, shared: Connection | None = None) -> Snapshot:
        """`shared` is the caller's connection to an in-memory database, which may be the only one."""
        with (
            self.folder.lock() if self.folder else nullcontext(),
            nullcontext(shared) if shared else self.database.reading() as connection,
        ):
            stamp, snapshot = self.database.stamp(connection), self.published()
            if snapshot and snapshot.stamp == stamp and not force:
                return snapshot  # another builder got there first
            schema = self.introspect(connection)
            # Bad rates are refused before the long read.
            resolve_rates(schema, np.zeros((len(schema.relations), 2)), [("", self.config.weights)], "zero")
            built = build_snapshot(self.database, connection, schema, self.config.language, stamp, progress)
            return self.publish(built)

    def introspect(self, connection: Connection) -> Schema:
        mapped = self._models.table_names() if self._models else set()
        catalog = read_catalog(self.database, connection, self.config, mapped)
        fold_children(catalog)
        if self._models:
            self._models.apply(catalog)
        return decide(catalog, self.config)

    def publish(self, snapshot: Snapshot) -> Snapshot:
        if self.folder is None:
            self._loaded = (), snapshot
            return snapshot
        compute(self.folder.publish, snapshot)
        # Reading it back frees the builder's arrays, and lets processes share the mapped ones.
        return self.published() or snapshot
