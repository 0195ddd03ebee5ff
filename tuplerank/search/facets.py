"""Counts of matching rows, by table or by the values of a column."""

import numpy as np

from tuplerank.aliases import Value
from tuplerank.arrays import Array
from tuplerank.search.listing import listings
from tuplerank.search.plan import matching_rows
from tuplerank.search.queries import Context, Keywords, strict_matches
from tuplerank.search.showing import Showing
from tuplerank.search.terms import Terms
from tuplerank.walk.links import table_of

USUAL_VALUES = 100  # more than a page shows


def count_matches(keywords: Keywords, context: Context, limit: int | None) -> dict[Value, int]:
    """The largest count first. The database counts with the caller's rights, so a count reveals no hidden row."""
    rows, restrictions, terms = context.rows, context.restrictions, keywords.terms(context)
    matches = strict_matches(context, terms) if keywords.match == "all" else _holding_any_word(context, terms)
    with rows.guarded():
        by_table = listings(rows, restrictions, matches)
        if column := restrictions.column:
            return (
                by_table[column.table].counts_by(column.field, USUAL_VALUES if limit is None else limit)
                if by_table
                else {}
            )
        counts = {rows.schema.entities[table].name: each.count() for table, each in by_table.items()}
    return dict(sorted((each for each in counts.items() if each[1]), key=lambda each: -each[1])[:limit])


def _holding_any_word(context: Context, terms: Terms) -> Array:
    rows, matches = context.rows, matching_rows(terms)
    links = rows.snapshot.links
    showing = Showing(rows, context.restrictions, terms.shown_tables(rows.owners), rows.owners.parts, terms.excluded)
    matches = matches[np.isin(table_of(links, matches), list(showing.ranked))]
    if not showing.folded:
        return matches
    is_part = np.isin(table_of(links, matches), list(showing.folded))
    owners = showing.shown_for(matches[is_part][rows.visible(matches[is_part])])
    own = matches[np.isin(table_of(links, matches), list(showing.tables - (showing.folded & rows.owners.subtypes)))]
    return np.union1d(own, owners[owners >= 0])
