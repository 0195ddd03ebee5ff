"""What each address of the API answers. docs/api.md describes them."""

import threading
from contextlib import suppress
from dataclasses import asdict

from tuplerank.aliases import Json, Value
from tuplerank.db.deadline import THREAD_NAME
from tuplerank.errors import TupleRankError
from tuplerank.ranker import TupleRank
from tuplerank.results import Hit, Results
from tuplerank.search.explain import explain_hit
from tuplerank.search.options import Options
from tuplerank.search.queries import Keywords
from tuplerank.web.answers import Refused
from tuplerank.web.asked import Asked
from tuplerank.web.marks import as_csv, with_stars
from tuplerank.web.rowpage import describe_row, find_row, list_linked

CHAINS = 3  # for each word; more would not fit the picture
LEARNING_SECONDS = 240  # a browser gives up on an answer after five minutes


class Explorer:
    """Its methods run in threads."""

    def __init__(self, ranker: TupleRank, timeout: float, *, allow_weights: bool) -> None:
        self._ranker, self._service, self._timeout, self._allow_weights = (
            ranker,
            ranker._service,
            timeout,
            allow_weights,
        )
        self._learning = threading.Lock()
        self._progress: dict[str, Json] | None = None
        self.is_warm, self.is_stopping = threading.Event(), False

    def warm_up(self) -> None:
        """Load or compile the kernels behind the page, so that this does not count against a query's time."""

        def run() -> None:
            try:
                with suppress(TupleRankError):  # the first request will meet it too, and report it
                    for hit in self._ranker.search("a b s", 1, prefix=True):
                        self._ranker.explain(hit)
            finally:
                self.is_warm.set()

        threading.Thread(target=run, name=THREAD_NAME).start()

    def search(self, asked: Asked) -> Json:
        words = _keywords(asked)
        results = self._ranker.search(
            words.text,
            *asked.page(),
            asked.tables(),
            ranking=words.ranking,
            prefix=words.prefix,
            match=words.match,
            weights=asked.weights(),
            timeout=self._timeout,
        )
        return _page(results, asked)

    def facets(self, asked: Asked) -> Json:
        words = _keywords(asked)
        counts = self._ranker.facets(words.text, match=words.match, prefix=words.prefix, timeout=self._timeout)
        return {"facets": [{"value": table, "count": count} for table, count in counts.items()]}

    def explain(self, asked: Asked) -> Json:
        options = Options(tables=asked.tables(), weights=asked.weights(), timeout=self._timeout)
        with self._service.context(options) as context:
            found = find_row(context.rows, asked)
            hit = Hit(0, found.table, found.key, 0.0, (0.0, 0.0), found.label)
            explanation = explain_hit(_keywords(asked).plan(context), context.rows, hit, CHAINS)
        return {"explanation": [word.to_dict() for word in explanation.words]}

    def row(self, asked: Asked) -> Json:
        with self._service.context(Options(timeout=self._timeout)) as context:
            return describe_row(context.rows, find_row(context.rows, asked))

    def linked(self, asked: Asked) -> Json:
        with self._service.context(Options(timeout=self._timeout)) as context:
            return list_linked(context.rows, find_row(context.rows, asked), asked)

    def related(self, asked: Asked) -> Json:
        k, offset = asked.page()
        found = self._ranker.related(asked.row(), k, offset=offset, tables=asked.tables(), timeout=self._timeout)
        return _page(found, asked)

    def schema(self, _: Asked) -> Json:
        return self._ranker.schema.to_dict() | {"database": self._ranker.database_name}

    def weights(self, _: Asked) -> Json:
        rates = {name: asdict(rate) for name, rate in self._ranker.weights.list().items()}
        return {"weights": rates, "cannot_save": self._why_not_save()}

    def save_weights(self, asked: Asked) -> Json:
        self._require_saving()
        if "weights" not in asked.body:
            raise TupleRankError('Give "weights", shaped like {"relation": {"forward": 0.2}}.')
        change = self._ranker.weights.apply(asked.body["weights"])
        return self.weights(asked) | {"change": change.number}

    def roll_back_weights(self, asked: Asked) -> Json:
        self._require_saving()
        change = self._ranker.weights.rollback()
        return self.weights(asked) | {"change": change.number}

    def learn(self, asked: Asked) -> Json:
        examples, ranking = self._examples(asked), asked.body.get("ranking", "relevance")
        if not self._learning.acquire(blocking=False):
            raise Refused(409, "Rates are being learned already. Try again when that has ended.")
        try:
            learned = self._ranker.weights.learn(
                examples, ranking, tables=asked.body.get("in"), timeout=LEARNING_SECONDS, progress=self._report
            )
        finally:
            self._progress = None
            self._learning.release()
        return learned.to_dict()

    def learning_progress(self, _: Asked) -> Json:
        return {"progress": self._progress}

    def export_examples(self, asked: Asked) -> str:
        return as_csv(self._examples(asked))

    def _examples(self, asked: Asked) -> list[tuple[str, Value, float]]:
        marks = list(zip(asked.examples(), (each.get("prefix") for each in asked.body["examples"]), strict=True))
        typed = {query for (query, _, _), prefix in marks if prefix}
        starred = {query: with_stars(self._ranker, query, self._timeout) for query in typed}
        return [(starred[query] if prefix else query, row, grade) for (query, row, grade), prefix in marks]

    def _report(self, what: str, done: int, total: int) -> None:
        if self.is_stopping:
            raise Refused(503, "The server is stopping.")
        self._progress = {"what": what, "done": done, "total": total}

    def _why_not_save(self) -> str | None:
        if not self._allow_weights:
            return "To save rates from this page, run `tuplerank serve --allow-weights`."
        return None if self._service.state() else "Rates are stored in the database, so run `tuplerank install` first."

    def _require_saving(self) -> None:
        if reason := self._why_not_save():
            raise Refused(409 if self._allow_weights else 403, reason)


def _keywords(asked: Asked) -> Keywords:
    return Keywords(
        asked.text("q"), asked.text("ranking", "relevance"), asked.flag("prefix"), asked.text("match", "near")
    )


def _page(results: Results, asked: Asked) -> Json:
    return results.to_dict() | ({"total": results.total, "has_more": results.has_more} if asked.flag("total") else {})
