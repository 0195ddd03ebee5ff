"""Counts of matching rows by table."""

import numpy as np

from tuplerank.search.filters import Restrictions
from tuplerank.search.plan import matching_rows
from tuplerank.search.rows import Rows
from tuplerank.search.showing import Showing
from tuplerank.search.terms import Terms
from tuplerank.walk.links import table_of


def count_matches(terms: Terms, rows: Rows, restrictions: Restrictions) -> dict[str, int]:
    """The largest count first. Each match is checked against the database, so a count reveals no hidden row."""
    links, matches = rows.snapshot.links, matching_rows(terms)
    showing = Showing(rows, restrictions, terms.shown_tables(rows.owners), rows.owners.parts, terms.excluded)
    matches = matches[np.isin(table_of(links, matches), list(showing.ranked))]
    if showing.folded:
        is_part = np.isin(table_of(links, matches), list(showing.folded))
        owners = showing.shown_for(matches[is_part][rows.visible(matches[is_part])])
        own = matches[np.isin(table_of(links, matches), list(showing.tables - (showing.folded & rows.owners.subtypes)))]
        matches = np.union1d(own, owners[owners >= 0])
    matches = matches[restrictions.passing(matches)]
    counts = np.bincount(table_of(links, matches[rows.visible(matches)])).tolist()
    order = sorted(range(len(counts)), key=lambda table: -counts[table])
    return {rows.schema.entities[table].name: counts[table] for table in order if counts[table]}
