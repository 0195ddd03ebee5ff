"""Filling the derived tables, whose rows exist only as far as other rows link to them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arrays import NO_ROWS
from tuplerank.db.spool import Batch
from tuplerank.graph.snapshot import Snapshot
from tuplerank.safetext import key_text
from tuplerank.snapshots.apply.merge import merge
from tuplerank.snapshots.apply.patch import apply_patch
from tuplerank.snapshots.read.patch import LinkChanges, Patch, PlacedLinks
from tuplerank.text.phrases import frequent_phrases
from tuplerank.walk.links import link_counts


def add_values(patch: Patch, base: Snapshot, relation: int, batches: Iterable[Batch]) -> None:
    """From rows of a key and a value."""
    keys, numbers = base.keys[base.schema.ends(base.schema.relations[relation])[0]], dict[Key, int]()
    starts, ends = [NO_ROWS], [NO_ROWS]
    for *key, values in batches:
        starts.append(keys.find_all(key))
        ends.append(np.array([numbers.setdefault((value,), len(numbers)) for value in values]))
    _replace_all(patch, base, relation, PlacedLinks(np.concatenate(starts), np.concatenate(ends), list(numbers)))


def add_topics(patch: Patch, base: Snapshot) -> None:
    schema, first_row = base.schema, base.links.first_row
    for number, relation in enumerate(schema.relations):
        source, table = schema.ends(relation)
        if (derived := schema.entities[table].derived) and derived.phrases:
            columns = [n for n, text in enumerate(schema.entities[source].text) if text.column in relation.end.columns]
            first, last = first_row[source : source + 2]
            names, rows, ends = frequent_phrases(base.text, first, last, columns, derived.phrases)
            _replace_all(patch, base, number, PlacedLinks(rows - first, ends, list(zip(names))))


def filled(base: Snapshot, patch: Patch) -> Snapshot:
    """A base again."""
    return merge(replace(apply_patch(base, patch), loose=base.loose)).snapshot if patch.rows else base


def settled(old: Snapshot, new: Snapshot) -> Snapshot:
    """After a patch. Any text may change which topics are the most frequent, so with topics it is a new base."""
    schema, patch = new.schema, Patch()
    derived = {table: entity.derived for table, entity in enumerate(schema.entities) if entity.derived}
    for table, rows in new.by_table(new.edited_rows).items() if derived else ():
        if table in derived and not derived[table].phrases:
            places = rows[link_counts(new.links, new.links.first_step[table], rows) == 0] - new.links.first_row[table]
            if unused := new.keys[table].take(places[new.keys[table].are_present(places)]):
                patch.rows[table] = dict.fromkeys(unused)
    if patch.rows:
        new = apply_patch(new, patch)
    if new.text is old.text or not any(each.phrases for each in derived.values()):
        return new
    add_topics(patch := Patch(), new := merge(new).snapshot)
    return filled(new, patch)


def _replace_all(patch: Patch, base: Snapshot, relation: int, links: PlacedLinks) -> None:
    table = base.schema.ends(base.schema.relations[relation])[1]
    old = base.keys[table].take(base.keys[table].places())
    patch.rows[table] = dict.fromkeys(old) | {key: [key_text(key[0])] for key in links.keys}
    patch.links[relation] = LinkChanges([], old, [], links)
