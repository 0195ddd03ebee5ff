"""`ranker.paths`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tuplerank.arguments import Caller, RowRef, Selects
from tuplerank.arrays import Array
from tuplerank.config import is_number
from tuplerank.db.deadline import checkpoint
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.keys import decode_json
from tuplerank.paths.discover import Budget, search_tree
from tuplerank.paths.examples import Examples, with_negatives
from tuplerank.paths.model import FORMAT, FORMAT_VERSION, Path, PathModel
from tuplerank.paths.near import near_negatives
from tuplerank.paths.pairs import MOST_PAIRS, Pairs, pairs_from_csv, pairs_from_sql
from tuplerank.paths.regression import fit_strongest
from tuplerank.paths.stepper import Stepper
from tuplerank.paths.wording import join_sql
from tuplerank.results import Results
from tuplerank.schema.routes import Route, direction_ends, parse_route, reverse
from tuplerank.search.options import Options, check_count, check_range
from tuplerank.search.rows import Rows
from tuplerank.service import Service
from tuplerank.textfile import read_text

LONGEST_PATH = 10  # the number of paths grows with the power of this
TYPED_PAIRS = 200  # each costs two walks, and a sample is enough to name a class


class Paths:
    def __init__(self, service: Service) -> None:
        self._service = service

    def discover(
        self,
        pairs: Iterable[Sequence[Any]],
        weights: Sequence[float] | None = None,
        *,
        max_paths: int = 30,
        max_length: int = 4,
        max_work: int = 200_000_000,
        max_megabytes: int = 500,
        session: Caller = None,
        timeout: float | None = None,
    ) -> PathModel:
        """Learn the paths that join example (row, row) pairs. `max_work` counts the links that may be followed."""
        limits = {
            "max_paths": max_paths,
            "max_length": max_length,
            "max_work": max_work,
            "max_megabytes": max_megabytes,
        }
        for name, value in limits.items():
            check_count(name, value, 1)
        check_range("max_length", max_length, 1, LONGEST_PATH)
        budget, options = (
            Budget(max_paths, max_length, max_work, max_megabytes * 2**20),
            Options(session=session, timeout=timeout),
        )
        given, strengths = _checked_pairs(pairs, weights)
        with self._service.context(options, merged=True) as context:
            snapshot, rows = context.view.snapshot, context.rows
            sources, targets = rows.locate([row for pair in given for row in pair]).reshape(-1, 2).T
            examples, stepper = with_negatives(snapshot, sources, targets, strengths), Stepper(snapshot)
            silent, directions = (
                snapshot.schema.silent(snapshot.schema.dormant & set(examples.tables)),
                range(len(stepper.ends)),
            )
            stepper.barred = {each for each in directions if each // 2 in silent or not rows.grants.may_follow((each,))}
            stepper.hide(sources, targets, examples.tables)
            found, cut_short = compute(search_tree, stepper, examples, budget, checkpoint)
            if not found:
                remedy = "Raise max_work and max_megabytes" if cut_short else "Give other pairs, or raise max_length"
                raise TupleRankError(
                    f"No path of up to {max_length} steps was found between the rows of any pair, "
                    f"leaving out a pair's own link. {remedy}."
                )
            near = compute(near_negatives, stepper, examples, list(found), budget.work, checkpoint)
            features = np.column_stack(list(found.values()))
            thetas, intercept = compute(fit_strongest, features, examples.pairs.values, near, max_paths)
            if not thetas.any():  # the paths may still tell the examples from random rows
                thetas, intercept = compute(fit_strongest, features, examples.pairs.values, near[:0], max_paths)
            if not thetas.any():
                raise TupleRankError(
                    "The paths found join random pairs as well as the examples. Give more, or other, pairs."
                )
            # Paths that join the same pairs differ by rounding alone, and then the shorter comes first.
            strongest = sorted(
                zip(found, thetas.tolist(), strict=True),
                key=lambda each: (-float(f"{each[1] * found[each[0]][examples.positive].mean():.6g}"), len(each[0])),
            )
            paths = []
            for route, theta in strongest[: np.count_nonzero(thetas)]:
                joined = examples.positive & (found[route] > 0)
                path = replace(_path(rows, route, theta), coverage=float(joined.sum() / examples.positive.sum()))
                paths.append(replace(path, types=_types(rows, stepper, examples, joined, route)))
            keys = [[key for _, key in snapshot.named(side)] for side in (sources, targets)]
        return PathModel(self._service, paths, intercept, list(zip(*keys, strict=True)))

    def read_pairs(
        self, source: str, target: str, *, csv: str | os.PathLike[str] | None = None, sql: str | None = None
    ) -> Pairs:
        """Examples for `discover`, from a file or a SELECT that has the keys of both tables, and perhaps a weight."""
        if csv is not None and sql is None:
            return pairs_from_csv(self._service, (source, target), csv)
        if sql is not None and csv is None:
            return pairs_from_sql(self._service, (source, target), sql)
        raise TupleRankError("Give the pairs by one of `csv` and `sql`.")

    def model(self, weights: Mapping[Sequence[str], float]) -> PathModel:
        """A model with given weights, by the steps of each path."""
        if not isinstance(weights, Mapping) or not weights:
            raise TupleRankError("A model needs a mapping from the steps of each path, as a tuple, to its weight.")
        return PathModel(self._service, self._paths(weights.items()), None)

    def load(self, path: str | os.PathLike[str]) -> PathModel:
        """Read what `PathModel.save` wrote."""
        text = read_text(path)
        try:
            stored = decode_json(text)
            if stored["format"] != FORMAT or not (stored["intercept"] is None or is_number(stored["intercept"])):
                raise ValueError
            if stored["version"] > FORMAT_VERSION:
                raise TupleRankError(f"A newer release of tuplerank saved {path}. Upgrade the tuplerank package.")
            paths = self._paths((each["steps"], each["weight"]) for each in stored["paths"])
            for number, each in enumerate(stored["paths"]):
                types = tuple(name for name, _ in zip(each["types"], paths[number].types, strict=True))
                paths[number] = replace(paths[number], types=types, coverage=each["coverage"])
            examples = [(tuple(first), tuple(second)) for first, second in stored["examples"]]
        except (ValueError, KeyError, TypeError, ArithmeticError, RecursionError):
            raise TupleRankError(f"{path} is not a path model. `tuplerank paths discover --save` writes one.") from None
        return PathModel(self._service, paths, stored["intercept"], examples)

    def similar(
        self,
        row: RowRef,
        path: Sequence[str] | Path | PathModel,
        measure: str = "walk",
        k: int = 10,
        *,
        offset: int = 0,
        within: Selects = None,
        session: Caller = None,
    ) -> Results:
        """The rows most like one, along a path or by a model's weighted paths. `measure`: walk, count or pathsim."""
        steps = path.steps if isinstance(path, Path) else (path,) if isinstance(path, str) else path
        model = steps if isinstance(steps, PathModel) else PathModel(self._service, [Path(steps, 1.0, ())], None)  # type: ignore[arg-type]
        return model._rank(row, str(measure), False, Options(k, offset, within=within, session=session))

    def _paths(self, weighted: Iterable[tuple[Any, Any]]) -> list[Path]:
        with self._service.context(Options()) as context:
            schema, paths, spans = context.rows.schema, [], set()
            for steps, weight in weighted:
                if not is_number(weight) or weight < 0:
                    raise TupleRankError(f"A path has the weight {weight!r}; give numbers of 0 or more.")
                route = parse_route(schema, (steps,) if isinstance(steps, str) else steps)
                paths.append(_path(context.rows, route, float(weight)))
                spans.add((paths[-1].types[0], paths[-1].types[-1]))
        if len(spans) != 1:
            raise TupleRankError("A model needs paths that all start at one table and all end at one; give such paths.")
        return paths


def _checked_pairs(pairs: Any, weights: Any) -> tuple[list[Any], Array]:
    given = [pair for pair, _ in zip(pairs, range(MOST_PAIRS + 1), strict=False)] if isinstance(pairs, Iterable) else []
    if not 1 <= len(given) <= MOST_PAIRS or not all(isinstance(pair, Sequence) and len(pair) == 2 for pair in given):
        raise TupleRankError(f"Give from 1 to {MOST_PAIRS:,} example pairs, each as (row, row).")
    strengths = [1] * len(given) if weights is None else list(weights)
    if len(strengths) != len(given) or not all(is_number(each) and each > 0 for each in strengths):
        raise TupleRankError("Give one weight above 0 for each pair, or none at all.")
    return given, np.array(strengths, np.float64)


def _tables(rows: Rows, route: Route) -> list[int]:
    ends = direction_ends(rows.schema)
    return [ends[route[0]][0], *(ends[direction][1] for direction in route)]


def _path(rows: Rows, route: Route, weight: float) -> Path:
    types = tuple(rows.schema.entities[table].name for table in _tables(rows, route))
    make_sql = partial(join_sql, rows.schema, route, rows.database.engine.dialect)
    return Path(tuple(map(rows.schema.step_name, route)), weight, types, None, make_sql)


def _types(rows: Rows, stepper: Stepper, examples: Examples, joined: Array, route: Route) -> tuple[str, ...]:
    """Where classes inherit: the lowest common ancestor of the rows by which the path joins its examples."""
    tables = _tables(rows, route)
    passed: list[list[Array]] = [[] for _ in tables]
    for pair in np.flatnonzero(joined)[:TYPED_PAIRS] if any(map(rows.has_subclasses, tables)) else ():
        ends = (examples.sources[examples.walkers[pair]], route), (examples.pairs.rows[pair], reverse(route))
        there, back = (stepper.walk(int(row), [way[:n] for n in range(len(tables))]) for row, way in ends)
        for place, (one, other) in enumerate(zip(there, reversed(back), strict=True)):
            passed[place].append(np.intersect1d(one.rows, other.rows))
    return tuple(
        rows.common_class(table, np.unique(np.concatenate(each)).astype(np.int64))
        if rows.has_subclasses(table)
        else rows.schema.entities[table].name
        for table, each in zip(tables, passed, strict=True)
    )
