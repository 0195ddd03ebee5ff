"""Masking credentials in the values that are read, for the index and for what is shown alike."""

from collections.abc import Mapping, Sequence

from tuplerank.aliases import Value
from tuplerank.db.spool import Batch
from tuplerank.graph.statements import read_as_text
from tuplerank.schema.model import Column, Entity, Schema, Screen, Source
from tuplerank.schema.secret_names import names_a_secret_entry
from tuplerank.schema.secret_values import MASK, masked, may_hold_secrets
from tuplerank.text.visible import visible

VALUES_AT_ONCE = 200  # one look clears so many, and one suspect among them costs little
Values = Mapping[Column, Sequence[Value]]


class UnfitKey(Exception):
    """Rows that are known by their values hold credentials in some columns, which must leave the key."""

    def __init__(self, columns: set[str]) -> None:
        super().__init__(columns)
        self.columns = columns


class Screening:
    """Of one build or refresh. Columns are noted as `table.column`."""

    def __init__(self) -> None:
        self.masked: set[str] = set()
        self._unfit: set[str] = set()

    def of_rows(self, entity: Entity, batch: Batch) -> Batch:
        """From what `select_rows` reads to the key, the searched text and the numbers of the rows that stay."""
        width, texts = len(entity.key), read_as_text(entity)
        read = dict(zip([*entity.key, *texts], batch, strict=False))
        changed = masked_columns(entity, read)
        self.masked |= {f"{entity.name}.{column.name}" for column in changed}
        kept = [*batch[:width], *(as_seen(entity, each.column, (read | changed)[each.column]) for each in entity.text)]
        kept += batch[width + len(texts) :]
        if not (spoilt := [column for column in entity.key if column in changed]):
            return kept
        self._unfit |= {f"{entity.name}.{column.name}" for column in spoilt if entity.keyed_by_values}
        places = [n for n in range(len(batch[0])) if all(read[each][n] == changed[each][n] for each in spoilt)]
        return [[values[place] for place in places] for values in kept]

    def require_fit_keys(self) -> None:
        if self._unfit:
            raise UnfitKey(self._unfit)


def masked_columns(entity: Entity, values: Values) -> dict[Column, Sequence[Value]]:
    """Those of the given columns in which something was masked."""
    found: dict[Column, Sequence[Value]] = {}
    for screen in entity.screens:
        if screen.column in values and (new := _masked(screen, values)) != list(values[screen.column]):
            found[screen.column] = new
    return found


def as_seen(entity: Entity, column: Column, values: Sequence[Value]) -> Sequence[Value]:
    """Masked values as their visible text. That is masked again, since an escape or a tag may have hidden a secret."""
    seen = visible(values, form := dict(entity.forms).get(column))
    screen = next((each for each in entity.screens if each.column == column), None)
    if seen is values or screen is None or form in ("number", "date"):
        return seen
    return _masked(screen._replace(beside=()), {column: seen})


def screened_for_ledger(schema: Schema, source: Source, batch: Batch) -> Batch:
    """A ledger repeats keys, also those of the rows that are left out. It has the rowid first."""
    start = {each.through: each.start for each in schema.relations if each.reads_a_table}.get(source)
    for entity in schema.entities:
        if (start and (start.entity, start.referenced) == (entity.name, entity.key)) or (
            entity.source == source and not entity.derived
        ):
            screens = {screen.column: screen._replace(beside=()) for screen in entity.screens}
            pairs = zip(entity.key, batch[1:], strict=True)
            return [batch[0], *(_masked(screens[c], {c: values}) if c in screens else values for c, values in pairs)]
    return batch


def _masked(screen: Screen, values: Values) -> list[Value]:
    own = list(values[screen.column])
    for first in range(0, len(own), VALUES_AT_ONCE):
        part = own[first : first + VALUES_AT_ONCE]
        try:
            joined = "\0".join(part)
        except TypeError:  # a NULL, or a number or blob in one of SQLite's text columns
            joined = "\0".join(map(str, filter(None, part)))
        if may_hold_secrets(joined):
            own[first : first + VALUES_AT_ONCE] = [masked_value(value, screen.cards) for value in part]
    for beside in screen.beside:
        for place, name in enumerate(values[beside]):
            if own[place] not in (None, "") and isinstance(name, str) and names_a_secret_entry(name):
                own[place] = MASK
    return own


def masked_value(value: Value, cards: bool) -> Value:
    if not isinstance(value, str | int):
        return value
    new = masked(text := str(value), cards)
    return value if new == text else new
