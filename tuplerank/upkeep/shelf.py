"""This host's newest snapshot, with what has been prepared for it."""

import logging
from contextlib import AbstractContextManager, nullcontext

from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.folder import Folder, Version
from tuplerank.graph.snapshot import Origin
from tuplerank.search.prepared import Prepared

log = logging.getLogger("tuplerank")


class Shelf:
    """With no folder, it lives in this process's memory."""

    def __init__(self, folder: Folder | None) -> None:
        self.folder = folder
        self._held: tuple[tuple[Version, Version], Prepared | None] = (((), ()), None)

    def get(self) -> Prepared | None:
        """Whether or not it is current."""
        seen, prepared = self._held
        if self.folder and (versions := self.folder.versions()) != seen:
            if versions[0] != seen[0]:
                snapshot = compute(self.folder.load)
                prepared = Prepared(snapshot, self.folder) if snapshot else None
            if prepared:
                prepared.snapshot.origin = self.folder.load_origin(prepared.snapshot)
            self._held = versions, prepared
        return prepared

    def put(self, prepared: Prepared, *, or_in_memory: bool) -> Prepared:
        """Call it under `lock`."""
        if self.folder:
            try:
                compute(self.folder.publish, prepared.snapshot)
                # Reading it back frees the builder's arrays, and lets processes share the mapped ones.
                return self.get() or prepared
            except TupleRankError as error:
                if not or_in_memory:
                    raise
                log.warning("%s The snapshot is kept in memory.", error)
        self._held = self.folder.versions() if self.folder else self._held[0], prepared
        return prepared

    def set_origin(self, prepared: Prepared, origin: Origin) -> None:
        prepared.snapshot.origin = origin
        if self.folder:
            self.folder.save_origin(prepared.snapshot)

    def lock(self, *, wait: bool = True) -> AbstractContextManager[bool]:
        return self.folder.lock(wait=wait) if self.folder else nullcontext(True)
