"""ObjectRank's keyword index: a cached ranking for each word, computed by this host's cores or by a cluster."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from tuplerank.admin.workers import Job, rank_on_cluster, rank_on_cores
from tuplerank.db.offload import compute
from tuplerank.graph.build import Progress
from tuplerank.search.options import Options
from tuplerank.service import Service
from tuplerank.store import rankings
from tuplerank.store.rankings import Ranking, Request
from tuplerank.upkeep.refresh import announce, save_rankings

WORDS_AT_ONCE = 100


def build_index(
    service: Service, top: int | None, k: int, threshold: float, scheduler: str | None, progress: Progress
) -> int:
    keeper = service.installed_keeper(write=True)
    with service.context(Options()) as context:
        text = context.prepared.snapshot.text
    save_rankings(keeper, context, [])
    with service.database.connect() as connection:
        state = keeper.store.require(connection, write=True)
        stale = {each.query for each in rankings.requests(keeper.store, connection, stale_in=state)}
        cached = {each.query: each for each in rankings.requests(keeper.store, connection)}
    numbers = np.argsort(-np.diff(text.arrays.postings.starts), kind="stable")[:top]
    wanted = [Request(text.all_words[number], "words", k, {"threshold": threshold}) for number in numbers.tolist()]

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
    keeper = service.installed_keeper(write=True)
    with service.context(Options()) as context:
        prepared, snapshot = context.prepared, context.prepared.snapshot
    # Broad words are slow, so each lot takes its words from all through the list.
    count = -(-len(requests) // WORDS_AT_ONCE)
    lots = [requests[first::count] for first in range(count)]
    jobs = [Job([(r.query, r.k, r.arguments["threshold"]) for r in lot], context.rates.values) for lot in lots]
    if scheduler is None:
        finished = rank_on_cores(prepared, jobs)
    else:
        announce(keeper, prepared, moved_on=False, publish=True)
        url = service.database.portable_url()
        finished = rank_on_cluster(scheduler, url, keeper.settings.key, snapshot.identifier, jobs)

    done = 0
    progress(f"0 of {len(requests):,} words", 0, len(requests))
    with closing(finished):
        while lot := compute(next, finished, None):
            ranked = []
            for request, (rows, scores) in zip(lots[lot[0]], lot[1], strict=True):
                ranked.append(
                    Ranking(request, [(*row, s) for row, s in zip(snapshot.named(rows), scores, strict=True)])
                )
            save_rankings(keeper, context, ranked)
            done += len(ranked)
            progress(f"{done:,} of {len(requests):,} words", done, len(requests))
