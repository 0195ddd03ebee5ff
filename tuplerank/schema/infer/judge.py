"""Whether the values of some columns bear out a link."""

from collections.abc import Collection

from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.infer.evidence import NO_VALUE, Conditions, Evidence, Fit, Names, is_integer
from tuplerank.schema.infer.keys import NEARLY_UNIQUE
from tuplerank.schema.infer.names import SURE
from tuplerank.schema.model import Unjudged

# The share of rows whose value must be found. True links come near 1 and false ones near 0, so few are close to these.
NAMED_SHARE = 0.7  # applications that declare no keys also delete the rows that others refer to
UNNAMED_SHARE = 0.9  # of its values must be found, where no name speaks for a link
KEPT_SHARE = 0.4  # for a link that the last snapshot had
FEW_STRAYS = 2  # rows, which weigh too much in a small table
LINK_KINDS = ("integer", "text", "uuid", "float", "decimal", "bytes", "enum")
_NUMBER_KINDS = {"integer", "float", "decimal"}


class Judge:
    def __init__(self, evidence: Evidence, findings: Collection[str]) -> None:
        self.evidence, self._findings = evidence, findings
        self.unjudged: set[Unjudged] = set()

    def values(self, table: Table, names: Names, when: Conditions = ()) -> list[tuple[str, ...]]:
        return [value for value in self.evidence.counted(table, names, when) if NO_VALUE.isdisjoint(value)]

    def wait_for(self, table: Table, name: str, known: Collection[str] = NO_VALUE) -> None:
        self.unjudged.add(Unjudged(table.name, table.columns[name], tuple(sorted(known))))

    def bears_out(self, table: Table, link: Reference, target: Table, score: float) -> bool:
        """`score` is that of the name. A sure name needs fewer values to agree, and gets a second, wider look."""
        kept = finding(table, link) in self._findings
        for widely in (False, True) if score >= SURE and not table.is_whole else (False,):
            values = self.evidence.counted(table, link.columns, link.when, widely=widely)
            if _is_enough(self.evidence.fit(values, target, link.referenced), score, kept):
                return True
        return False

    def may_match(self, table: Table, name: str, target: Table, theirs: str) -> bool:
        """By their types, and by the look of their first values."""
        kinds = {table.columns[name].kind, target.columns[theirs].kind}
        own, other = [value for (value,) in self.values(table, (name,))], target.values(theirs)
        if not own or not other:
            return len(kinds) == 1 or kinds <= _NUMBER_KINDS or kinds == {"text", "uuid"}
        return not {_look(value) for value in own}.isdisjoint(map(_look, other))


def finding(table: Table, link: Reference) -> str:
    return f"{table.name_of(link)} refers to {link.table}"


def _is_enough(fit: Fit, score: float, kept: bool) -> bool:
    if not fit.found_values or fit.repeated > (1 - NEARLY_UNIQUE) * fit.found_values + (kept or fit.values > 5):
        return False
    if kept:
        return fit.share >= KEPT_SHARE
    if score >= SURE:
        strays = fit.rows - fit.found_rows
        return max(fit.share, fit.found_values / fit.values) >= NAMED_SHARE or strays <= min(FEW_STRAYS, fit.found_rows)
    return fit.share >= UNNAMED_SHARE and fit.values - fit.found_values <= max(1, (1 - UNNAMED_SHARE) * fit.values)


def _look(value: str) -> object:
    """Values that differ in this are never equal, and those of one column mostly agree in it."""
    return is_integer(value) or (value.islower(), value.isupper(), min(len(value), 5))
