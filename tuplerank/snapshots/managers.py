"""A ranker's managers: one for its engine's schema, and one for each other that a session has mapped."""

import json
from collections.abc import Hashable

from tuplerank.aliases import CacheDir, Progress
from tuplerank.config import Config
from tuplerank.errors import DatabaseError, TupleRankError
from tuplerank.schema.catalog import SchemaMap
from tuplerank.snapshots.keep.bases import Bases
from tuplerank.snapshots.keep.directory import open_directory
from tuplerank.snapshots.manager import SnapshotManager
from tuplerank.snapshots.settings import CatalogSource, Settings
from tuplerank.store.store import State, Store

KEPT_KEEPERS = 64  # the snapshot of one that is dropped stays on disk


class SnapshotManagers:
    def __init__(self, store: Store, config: Config | None, models: CatalogSource | None, cache_dir: CacheDir) -> None:
        self._database, self._store = store.database, store
        self._config, self._models, self._cache_dir = config, models, cache_dir
        self.identity: list[str] | None = None  # until it is known, snapshots stay in memory
        self._kept: dict[tuple[Hashable, ...], SnapshotManager] = {}  # the last used is the last

    @property
    def own_map(self) -> SchemaMap:
        return self._database.engine.get_execution_options().get("schema_translate_map") or {}

    def identify(self) -> None:
        if self.identity is None:
            self.identity = self._database.identity()

    def settings(self, state: State | None, schema_map: SchemaMap) -> Settings:
        stored = Config(**json.loads(state.config)) if state and state.config else Config()
        config = self._config or stored
        return Settings(config, self._models, schema_map, stored=config == stored)

    def get(self, state: State | None, schema_map: SchemaMap) -> SnapshotManager:
        """It changes when the stored configuration does."""
        key = state and state.config, frozenset(schema_map.items()), self.identity is None
        if (manager := self._kept.get(key)) is None:
            settings, on_disk = self.settings(state, schema_map), self.identity and not self._database.in_memory
            directory = open_directory(self._cache_dir, [self.identity, settings.key]) if on_disk else None
            manager = self._kept.setdefault(key, SnapshotManager(self._store, settings, Bases(directory)))
            if schema_map != self.own_map:
                self.get(state, self.own_map).bases.note_schema_map(schema_map, wanted=True)
        if len(self._kept) > 1:
            others = [each for each in list(self._kept.items()) if each[0] != key and each[0][0] == key[0]]
            self._kept = dict([*others, (key, manager)][-KEPT_KEEPERS:])
        return manager

    def update_mapped(self, state: State | None, progress: Progress, *, force: bool) -> None:
        """Those of the schemas that sessions on this host have mapped, in any process."""
        own = self.get(state, self.own_map)
        for schema_map in own.bases.schema_maps():
            manager = self.get(state, schema_map)
            try:
                manager.update(progress, force=force)
            except DatabaseError:
                raise
            except TupleRankError:  # as for a tenant that has gone; its next search would say so
                own.bases.note_schema_map(schema_map, wanted=False)
                self._kept = {key: each for key, each in list(self._kept.items()) if each is not manager}

    def close(self) -> None:
        for manager in list(self._kept.values()):
            manager.close()
