"""Paths with weights, and what they predict."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path as FilePath

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arguments import Caller, RowRef, Selects
from tuplerank.arrays import NO_ROWS, Array
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.keys import encode_key
from tuplerank.paths.similarity import MEASURES, similarities
from tuplerank.paths.stepper import Stepper
from tuplerank.paths.wording import sentence
from tuplerank.results import Results
from tuplerank.schema.routes import Route, direction_ends, parse_route
from tuplerank.search.options import Options, check_choice
from tuplerank.search.pages import page_of_scores
from tuplerank.search.queries import Context
from tuplerank.search.related import known_rows
from tuplerank.service import Service
from tuplerank.walk.links import table_of
from tuplerank.walk.score import look_up

FORMAT = "tuplerank-path-model"
FORMAT_VERSION = 1  # see docs/formats.md


@dataclass(frozen=True)
class Path:
    """`types` names the table, or the mapped class, before the first step and after each."""

    steps: tuple[str, ...]
    weight: float
    types: tuple[str, ...]
    coverage: float | None = None  # the share of the example pairs that it joins
    _make_sql: Callable[[], str] = field(default=str, repr=False, compare=False)

    def __str__(self) -> str:
        return sentence(self.steps, self.types)

    def sql(self) -> str:
        """The join that the path stands for. It returns the keys of both ends, once for each way between them."""
        return self._make_sql()


class PathModel:
    """A relation as a weighted sum of path-constrained walks. It follows the data as that changes."""

    def __init__(
        self, service: Service, paths: Sequence[Path], intercept: float | None, examples: Sequence[tuple[Key, Key]] = ()
    ) -> None:
        self.paths = list(paths)
        self.intercept = intercept  # None where the weights were given
        self._service, self._examples = service, examples

    def __repr__(self) -> str:
        return f"PathModel({self.paths!r})"

    def score(self, a: RowRef, b: RowRef, *, session: Caller = None) -> float:
        """For a learned model the probability of a link; with given weights, their sum over the paths."""
        with self._service.context(Options(session=session), merged=True) as context:
            source, target = context.rows.locate([a, b]).tolist()
            routes = self._routes(context, source, target)
            reached = compute(similarities, Stepper(context.view.snapshot), source, routes, "walk")
        return float(self._shown(look_up(*reached, np.array([target])))[0])

    def predict(
        self,
        row: RowRef,
        k: int = 10,
        *,
        exclude_known: bool = False,
        offset: int = 0,
        within: Selects = None,
        session: Caller = None,
    ) -> Results:
        """The rows with the best `score`. Known are the row's direct links, and its partners in the examples."""
        return self._rank(row, None, exclude_known, Options(k, offset, within=within, session=session))

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON, which `ranker.paths.load` reads. It holds the keys of the examples."""
        paths = [{"steps": p.steps, "weight": p.weight, "types": p.types, "coverage": p.coverage} for p in self.paths]
        model = {"format": FORMAT, "version": FORMAT_VERSION, "intercept": self.intercept, "paths": paths}
        text = json.dumps(model | {"examples": json.loads(encode_key(self._examples))}, indent=1)
        partial = FilePath(f"{os.fspath(path)}.{os.getpid()}.partial")
        try:
            partial.write_text(text + "\n", encoding="utf-8")
            partial.replace(path)
        except OSError as error:
            if partial.is_file():
                partial.unlink()
            raise TupleRankError(f"Cannot write {path}: {error.strerror}. Check the path.") from None

    def _rank(self, row: RowRef, measure: str | None, exclude_known: bool, options: Options) -> Results:
        check_choice("measure", measure or "walk", MEASURES)
        with self._service.context(options, merged=True) as context:
            snapshot, start = context.view.snapshot, context.rows.locate([row])
            routes = self._routes(context, int(start[0]))
            rows, values = compute(similarities, Stepper(snapshot), int(start[0]), routes, measure or "walk")
            barred = [start]
            if exclude_known:
                table, own = direction_ends(snapshot.schema)[next(iter(routes))[-1]][1], snapshot.named(start)[0][1]
                partners = [context.rows.find(table, second) for first, second in self._examples if first == own]
                barred += [known_rows(context.rows, start, []), np.array(partners, np.int64)]
            kept = (values > 0) & ~np.isin(rows, np.concatenate([NO_ROWS, *barred]))
            rows, values = rows[kept], values[kept]
            shown = values if measure else self._shown(values)
            return page_of_scores(rows, values, shown, context)

    def _shown(self, sums: Array) -> Array:
        if self.intercept is None:
            return sums
        probabilities: Array = np.exp(-np.logaddexp(0, -(sums + self.intercept)))
        return probabilities

    def _routes(self, context: Context, *rows: int) -> Mapping[Route, float]:
        """Having checked that the rows stand at the paths' ends."""
        schema, routes = context.rows.schema, dict[Route, float]()
        for path in self.paths:
            route = parse_route(schema, path.steps)
            routes[route] = math.fsum([routes.get(route, 0.0), path.weight])
        context.rows.grants.require_links(routes)
        ends, found = direction_ends(schema), table_of(context.view.snapshot.links, np.array(rows)).tolist()
        for verb, wanted, given in zip(("start", "end"), (ends[route[0]][0], ends[route[-1]][1]), found, strict=False):
            if wanted != given:
                names = schema.entities[wanted].name, schema.entities[given].name
                raise TupleRankError(f"The paths {verb} at {names[0]!r}, but the row is in {names[1]!r}; give another.")
        return routes
