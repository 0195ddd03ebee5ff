"""ObjectRank's keyword index: a cached ranking for each word, computed by this host's cores or by a cluster."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from tuplerank.admin.workers import Job, rank_on_cluster, rank_on_cores
from tuplerank.aliases import Progress
from tuplerank.arrays import Array
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search.options import Options
from tuplerank.service import Service
from tuplerank.snapshots.refresh import announce, save_rankings
from tuplerank.store import rankings
from tuplerank.store.rankings import Ranking, Request
from tuplerank.walk.links import table_of

WORDS_AT_ONCE = 100  # for one worker and one transaction; a lost worker then costs little


def build_index(
    service: Service, top: int | None, k: int, threshold: float, scheduler: str | None, progress: Progress
) -> int:
    manager = service.installed_manager(write=True)
    with service.context(Options(), merged=True) as context:
        text = context.view.snapshot.text
    save_rankings(manager, context, [])
    with service.database.visit() as connection:
        state = manager.store.require(connection, write=True)
        stale = {each.query for each in rankings.requests(manager.store, connection, stale_in=state)}
        cached = {each.query: each for each in rankings.requests(manager.store, connection)}
        if state.revision < "0003" and manager.store.has_readers(connection):
            raise TupleRankError(
                "These tables would show every word to every role that reads rankings. Run `tuplerank upgrade` first."
            )
    counts = Counter[str]()
    for word, count in zip(text.base.all_words, np.diff(text.base.postings.starts).tolist(), strict=True):
        counts[word] += count
    by_frequency = [word for word, _ in counts.most_common()]
    with service.database.connect() as connection:
        chosen = manager.store.storable(connection, by_frequency[:top])
    wanted = [Request(word, "words", k, {"threshold": threshold}) for word in chosen]

    def is_due(request: Request) -> bool:
        old = cached.get(request.query)
        return old is None or (old.source == "words" and (old != request or old.query in stale))

    due = list(filter(is_due, wanted))
    compute_words(service, due, scheduler, progress)
    return len(due)


def compute_words(service: Service, requests: Sequence[Request], scheduler: str | None, progress: Progress) -> None:
    """Each lot is stored as soon as it is done."""
    if not requests:
        return
    manager = service.installed_manager(write=True)
    with service.context(Options(), merged=True) as context:
        view, snapshot = context.view, context.view.snapshot
    # A word that no row holds any more would show what a deleted row said.
    if gone := {each.query for each in requests if not snapshot.text.spellings(each.query)}:
        with manager.writing() as connection:
            rankings.drop(manager.store, connection, sorted(gone))
        requests = [each for each in requests if each.query not in gone]
    # Broad words are slow, so each lot takes its words from all through the list.
    count = -(-len(requests) // WORDS_AT_ONCE)
    lots = [requests[first::count] for first in range(count)]
    jobs = [Job([(r.query, r.k, r.arguments["threshold"]) for r in lot], context.rates.values) for lot in lots]
    if scheduler is None:
        finished = rank_on_cores(view, jobs)
    else:
        if (version := manager.newest()) is None or version.view.snapshot.identifier != snapshot.identifier:
            raise TupleRankError("The database has changed meanwhile. Run the command again.")
        announce(manager, version, moved_on=False, publish=True)
        url = service.database.portable_url()
        finished = rank_on_cluster(scheduler, url, manager.settings.key, snapshot.identifier, jobs)

    done = 0
    progress(f"0 of {len(requests):,} words", 0, len(requests))
    with closing(finished), service.database.lingering():
        while lot := compute(next, finished, None):
            ranked = []
            for request, (rows, scores) in zip(lots[lot[0]], lot[1], strict=True):
                hits = [(*row, score) for row, score in zip(snapshot.named(rows), scores, strict=True)]
                columns = _revealed(snapshot, request.query, rows) if manager.store.takes_requests else None
                ranked.append(Ranking(request, hits, columns))
            save_rankings(manager, context, ranked)
            done += len(ranked)
            progress(f"{done:,} of {len(requests):,} words", done, len(requests))


def _revealed(snapshot: Snapshot, word: str, hits: Array) -> list[list[str | None]]:
    """The columns whose values a word's ranking shows: those that hold the word, and the hits' keys but for numbers."""
    found, entities = snapshot.text.occurrences(word), snapshot.schema.entities
    fields = np.unique(table_of(snapshot.links, found.rows).astype(np.int64) << 16 | found.columns).tolist()
    columns = [(field >> 16, entities[field >> 16].text[field & 0xFFFF].column) for field in fields]
    for table in set(table_of(snapshot.links, hits).tolist()):
        columns += [(table, each) for each in entities[table].key if each.kind != "integer" or entities[table].derived]
    places = {place for column in columns for place in snapshot.schema.stored_in(*column)}
    return [[*source, name] for source, name in sorted(places)]
