"""A base as a header and named arrays, which is how it is stored and published."""

from typing import NamedTuple

from tuplerank.aliases import Json
from tuplerank.arrays import Array, Contents, frozen
from tuplerank.graph.keys import Keys
from tuplerank.graph.ledger import Ledger
from tuplerank.graph.snapshot import RowValues, Snapshot
from tuplerank.graph.tablekeys import TableKeys
from tuplerank.schema.model import Schema, Source
from tuplerank.schema.rates import Shape
from tuplerank.snapshots.keep.arrayfile import fingerprint
from tuplerank.text.index import IndexArrays, Postings, Segment, TextIndex
from tuplerank.text.strings import Packed
from tuplerank.walk.links import Links
from tuplerank.walk.sparse import Overlaid


def encode(base: Snapshot) -> Contents:
    assert base.base is None
    text, arrays = base.text.base.arrays, {f"links.{name}": array for name, array in base.links.arrays().items()}
    groups: dict[str, Array | NamedTuple] = {"words": text.words, "stems": text.stems, "stem_words": text.stem_words}
    groups |= {"postings": text.postings} | {name: each.base for name, each in base.values._asdict().items()}
    groups |= {f"keys{number}": keys.base.stored for number, keys in enumerate(base.keys)}
    for name, group in groups.items():
        arrays |= _flattened(name, group)
    return _header(base), arrays | _ledger_arrays(base)


def version_of(base: Snapshot) -> str:
    """Unlike the identifier, it also covers what no ranking depends on, but a refresh or a report does."""
    return fingerprint(_header(base), _ledger_arrays(base))


def decode(header: dict[str, Json], arrays: dict[str, Array]) -> Snapshot:
    def parts(name: str) -> list[Array]:
        return [frozen(array) for each, array in arrays.items() if each.startswith(f"{name}.")]

    def stored(name: str) -> Array | Packed:
        return arrays[name] if name in arrays else Packed(arrays[f"{name}.data"], arrays[f"{name}.starts"])

    schema = Schema.from_json(header["schema"])
    text = IndexArrays(
        Packed(*parts("words")), Packed(*parts("stems")), arrays["stem_words"], Postings(*parts("postings"))
    )
    return Snapshot(
        schema,
        [TableKeys(Keys(stored(f"keys{number}"))) for number in range(len(schema.entities))],
        Links.from_arrays(parts("links")),
        [Shape(*shape) for shape in header["shapes"]],
        TextIndex(Segment(text), tuple(header["languages"])),
        RowValues._make(Overlaid(arrays[name]) for name in RowValues._fields),
        header["loose"],
        frozenset(header["masked"]),
        {Source(*each): Ledger(arrays[f"rowids{n}"], stored(f"ledger{n}")) for n, each in enumerate(header["ledgers"])},
        header["content"],
    )


def _header(base: Snapshot) -> dict[str, Json]:
    return {
        "schema": base.schema.to_json(),
        "shapes": base.shapes,
        "languages": base.text.languages,
        "loose": base.loose,
        "masked": sorted(base.masked),
        "ledgers": list(base.ledgers),
        "content": base.content,
    }


def _ledger_arrays(base: Snapshot) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for number, ledger in enumerate(base.ledgers.values()):
        arrays |= {f"rowids{number}": ledger.rowids} | _flattened(f"ledger{number}", ledger.values)
    return arrays


def _flattened(name: str, group: "Array | NamedTuple") -> dict[str, Array]:
    if not isinstance(group, tuple):
        return {name: group}
    return {f"{name}.{part}": array for part, array in group._asdict().items()}
