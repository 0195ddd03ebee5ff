"""What each address of the API answers. docs/api.md describes them."""

import csv
import io
import json
import threading
from contextlib import suppress
from dataclasses import asdict

from tuplerank.aliases import Json
from tuplerank.db.deadline import THREAD_NAME
from tuplerank.errors import TupleRankError
from tuplerank.ranker import TupleRank
from tuplerank.results import Hit, Results
from tuplerank.safetext import for_spreadsheet, json_key, json_value
from tuplerank.schema.model import Schema
from tuplerank.search.explain import explain_hit
from tuplerank.search.fields import read_fields
from tuplerank.search.options import Options
from tuplerank.search.queries import Context, Keywords
from tuplerank.web.answers import Refused
from tuplerank.web.asked import Asked

CHAINS = 3  # for each word; more would not fit the picture
MOST_NEAR_TABLES = 12  # each is one more query for a row's page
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
            hit, _ = _find(context, asked)
            explanation = explain_hit(_keywords(asked).plan(context), context.rows, hit, CHAINS)
        return {"explanation": [word.to_dict() for word in explanation.words]}

    def row(self, asked: Asked) -> Json:
        with self._service.context(Options(timeout=self._timeout)) as context:
            hit, number = _find(context, asked)
            fields, near = read_fields(context.rows, number), _near_tables(context.rows.schema, hit.table)
        listed = [{"name": name, "value": value} for name, value in fields.items()]
        return {"table": hit.table, "key": json_key(hit.key), "label": hit.label, "fields": listed, "near": near}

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
        examples, ranking = asked.examples(), asked.body.get("ranking", "relevance")
        if not self._learning.acquire(blocking=False):
            raise Refused(409, "Rates are being learned already. Try again when that has ended.")
        try:
            learned = self._ranker.weights.learn(examples, ranking, timeout=LEARNING_SECONDS, progress=self._report)
        finally:
            self._progress = None
            self._learning.release()
        return learned.to_dict()

    def learning_progress(self, _: Asked) -> Json:
        return {"progress": self._progress}

    def export_examples(self, asked: Asked) -> str:
        """As `weights learn --csv` reads them."""
        writer = csv.writer(text := io.StringIO())
        writer.writerow(["query", "table", "key", "grade"])
        for query, (table, key), grade in asked.examples():
            writer.writerow(map(for_spreadsheet, [query, table, _key_cell(key), f"{grade:g}"]))
        return text.getvalue()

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


def _find(context: Context, asked: Asked) -> tuple[Hit, int]:
    context.rows.identify(row := asked.row())
    try:
        (found,) = context.rows.read(context.rows.locate([row]))
    except TupleRankError as error:
        raise (Refused(404, str(error)) if type(error) is TupleRankError else error) from None
    if found is None:
        raise Refused(404, "The row has just been deleted.")
    return Hit(0, found.table, found.key, 0.0, (0.0, 0.0), found.label), found.row


def _near_tables(schema: Schema, name: str) -> list[str]:
    """Those one link away, and then two."""
    ends = [pair for each in schema.relations if not schema.dormant.intersection(pair := schema.ends(each))]
    found = [schema.entity_number(name)]
    near: list[int] = []
    for _ in range(2):
        near += (found := sorted({far for pair in ends for own, far in (pair, pair[::-1]) if own in found}))
    return [schema.entities[table].name for table in dict.fromkeys(near)][:MOST_NEAR_TABLES]


def _key_cell(key: Json) -> str:
    values = list(key.values()) if isinstance(key, dict) else key if isinstance(key, list) else [key]
    if len(values) == 1 and values[0] is not None:
        return str(json_value(values[0]))
    return json.dumps(key if isinstance(key, dict) else [each if each is None else str(each) for each in values])
