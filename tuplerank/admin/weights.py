"""`ranker.weights`: the rates that every process uses."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields

from tuplerank import tomltext
from tuplerank.aliases import Progress
from tuplerank.arguments import TableRefs
from tuplerank.config import DIRECTIONS, Config, Weights, check_weights, read_toml
from tuplerank.db.deadline import limited
from tuplerank.errors import TupleRankError, unknown
from tuplerank.graph.snapshot import Snapshot
from tuplerank.learning.examples import Example
from tuplerank.learning.fitting import learn_rates
from tuplerank.learning.reading import Examples, examples_from_csv, examples_from_sql
from tuplerank.learning.reports import Evaluation, Learned
from tuplerank.learning.trial import Trial
from tuplerank.schema.report import unused_parts
from tuplerank.search.options import Options, check_count, check_range
from tuplerank.service import Service, no_progress
from tuplerank.store import weights as stored
from tuplerank.store.weights import WeightChange

DEEPEST_SCORED = 1000  # the fit compares every right row with every row of the top k
Edit = Callable[[Weights, Snapshot], Weights]


@dataclass(frozen=True)
class Rate:
    """`source` is "automatic", "unlisted", "configuration" or "set"; two joined by "/" if the directions differ."""

    forward: float
    backward: float
    source: str


class WeightAdmin:
    """Each change is checked, stored in one transaction, and in force from every process's next query."""

    def __init__(self, service: Service) -> None:
        self._service = service

    def history(self) -> list[WeightChange]:
        """The oldest first."""
        with self._service.database.visit() as connection:
            self._service.store.require(connection, write=False)
            return stored.history(self._service.store, connection)

    def list(self) -> dict[str, Rate]:
        snapshot, state = self._service.snapshot(), self._service.state()
        rates = self._service.settings(state).rates(snapshot, state.weights if state else {})
        parts = zip(snapshot.schema.rated, rates.values.tolist(), rates.sources, strict=True)
        listed = {each.name: Rate(a, b, "/".join(dict.fromkeys(sources))) for each, (a, b), sources in parts}
        unused = unused_parts(snapshot.schema, rates)
        return {name: rate for name, rate in listed.items() if name not in unused}

    def set(self, name: str, forward: float | None = None, backward: float | None = None) -> WeightChange:
        given = given_rates(name, forward, backward)
        rates = " ".join(f"{way} {rate:g}" for way, rate in given[name].items())
        return self._overlay(f"set {name} {rates}", given)

    def apply(self, weights: Weights) -> WeightChange:
        """Store the rates of several relations as one change, such as the `weights` that `learn` gives."""
        check_weights(weights)
        if not any(weights.values()):
            raise TupleRankError("No rate is given, so there is nothing to store.")
        return self._overlay(f"apply rates to {len(weights)} relation{'s' * (len(weights) > 1)}", weights)

    def reset(self, name: str | None = None) -> WeightChange:
        """Go back to the configured or automatic rates, for one relation or for all."""

        def edit(weights: Weights, snapshot: Snapshot) -> Weights:
            if name is not None and name not in weights:
                snapshot.schema.relation_number(name)
            return {each: rates for each, rates in weights.items() if name not in (None, each)}

        return self._change(f"reset {name or 'all'}", edit)

    def rollback(self, number: int | None = None) -> WeightChange:
        """Undo the last change, or go back to the rates as they stood after a numbered one. 0 is before the first."""
        manager, snapshot = self._service.installed_manager(write=True), self._service.snapshot()
        with manager.writing() as connection:
            state = manager.store.require(connection, write=True)
            changes = {change.number: change for change in stored.history(manager.store, connection)}
            if number is None and (not changes or not (state.weights or changes[state.weights_version].previous)):
                raise TupleRankError("There is no change left to roll back. `tuplerank weights history` lists them.")
            number = changes[state.weights_version].previous if number is None else number
            if number != 0 and number not in changes:
                raise TupleRankError(f"There is no change {number!r}. `tuplerank weights history` lists them.")
            weights, previous = (changes[number].weights, changes[number].previous) if number else ({}, 0)
            manager.settings.rates(snapshot, weights)
            return stored.record(manager.store, connection, state, weights, f"rollback to {number}", previous)

    def export(self) -> str:
        """TOML that `load` reads. The rates that nobody has set are there as comments."""
        state = self._service.state()
        weights, lines = state.weights if state else {}, ["[weights]"]
        for name, rate in self.list().items():
            values = weights.get(name) or {"forward": round(rate.forward, 6), "backward": round(rate.backward, 6)}
            pairs = ", ".join(f"{way} = {values[way]!r}" for way in DIRECTIONS if way in values)
            line = f"{tomltext.string(name)} = {{ {pairs} }}"
            lines.append(line if name in weights else f"# {line}  # {rate.source}")
        return "\n".join(lines) + "\n"

    def load(self, path: str | os.PathLike[str]) -> WeightChange:
        """Replace all stored rates with the [weights] of a TOML file."""
        values = read_toml(path)
        for key in values.keys() - {each.name for each in fields(Config)}:
            raise unknown("key", key, ["weights", "unlisted_weights"], str(path))
        if "weights" not in values:
            raise TupleRankError(f"{path} has no [weights] table. `tuplerank weights export` shows the form.")
        config = Config.load(path)

        def edit(weights: Weights, snapshot: Snapshot) -> Weights:
            for name in config.weights:
                snapshot.schema.relation_number(name)
            silenced = snapshot.schema.relation_numbers if config.unlisted_weights == "zero" else ()
            zero = dict.fromkeys(DIRECTIONS, 0.0)
            return {**config.weights, **{name: {**zero, **config.weights.get(name, {})} for name in silenced}}

        return self._change(f"import {path}", edit)

    def read_examples(
        self, *, csv: str | os.PathLike[str] | None = None, sql: str | None = None, table: str | None = None
    ) -> Examples:
        """From a file or a SELECT with a query, a table, a key and perhaps a grade. `table` is for lines with none."""
        if csv is not None and sql is None:
            return examples_from_csv(self._service, csv, table)
        if sql is not None and csv is None:
            return examples_from_sql(self._service, sql, table)
        raise TupleRankError("Give the examples by one of `csv` and `sql`.")

    def evaluate(
        self,
        examples: Iterable[Example],
        ranking: str = "relevance",
        weights: Weights | None = None,
        *,
        k: int = 10,
        tables: TableRefs = None,
        timeout: float | None = None,
        progress: Progress | None = None,
    ) -> Evaluation:
        """How well searches find the right rows. An example is (query, row) or (query, row, grade)."""
        trial = self._trial(ranking, k, tables, timeout, progress)
        queries = trial.read(examples)
        trial.steps = len(queries)
        evaluation = trial.evaluate(queries, weights)
        trial.finish()
        return evaluation

    def learn(
        self,
        examples: Iterable[Example],
        ranking: str = "relevance",
        *,
        k: int = 10,
        tables: TableRefs = None,
        timeout: float | None = None,
        progress: Progress | None = None,
    ) -> Learned:
        """Fit the rates to three quarters of the queries, and score them on the rest. It stores nothing."""
        trial = self._trial(ranking, k, tables, timeout, progress)
        with limited(trial.options.started, timeout):
            learned = learn_rates(trial, examples)
        trial.finish()
        return learned

    def _trial(
        self, ranking: str, k: int, tables: TableRefs, timeout: float | None, progress: Progress | None
    ) -> Trial:
        check_count("k", k, 1)
        check_range("k", int(k), 1, DEEPEST_SCORED)
        return Trial(self._service, ranking, Options(k, tables=tables, timeout=timeout), progress or no_progress)

    def _overlay(self, description: str, given: Weights) -> WeightChange:
        def edit(weights: Weights, snapshot: Snapshot) -> Weights:
            for name in given:
                snapshot.schema.relation_number(name)
            return {**weights, **{name: {**weights.get(name, {}), **rates} for name, rates in given.items()}}

        return self._change(description, edit)

    def _change(self, description: str, edit: Edit) -> WeightChange:
        manager, snapshot = self._service.installed_manager(write=True), self._service.snapshot()
        with manager.writing() as connection:
            state = manager.store.require(connection, write=True)
            weights = {name: rates for name, rates in edit(state.weights, snapshot).items() if rates}
            manager.settings.rates(snapshot, weights)
            return stored.record(manager.store, connection, state, weights, description)


def given_rates(name: str, forward: float | None, backward: float | None) -> Weights:
    given = {way: rate for way, rate in zip(DIRECTIONS, (forward, backward), strict=True) if rate is not None}
    if not given:
        raise TupleRankError(f"No rate is given for {name!r}; give a forward rate, a backward rate or both.")
    check_weights({name: given})
    return {name: given}
