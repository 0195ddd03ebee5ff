"""What programs can rely on: the public calls and fields, the command's flags, and the shapes of its JSON."""

import contextlib
import functools
import inspect
import io
import json

import typer.main

import tuplerank
from tuplerank import migrations
from tuplerank.cli import app

REPORTS = [
    "search polly --explain",
    "related track 1 --explain",
    "schema",
    "status",
    "build",
    "refresh",
    "weights list",
    "weights history",
    "weights preview polly playlist_track --forward 0.1",
    "cache add polly",
    "cache words --top 2",
    "cache list",
    "cache refresh",
    "cache drop polly",
    "paths similar track 1 --path track.album_id,track.album_id:back",
    "paths discover track track --sql SELECT(1),(2)",
]


def calls(url):
    """By dotted name, each parameter as [name, kind, default]; for a field or a property, None."""
    with tuplerank.TupleRank(url) as ranker:
        results, model = ranker.search("polly"), ranker.paths.model({("playlist_track",): 1})
        explanation, report, status = ranker.explain(results[0]), ranker.schema, ranker.status()
        word, twin = explanation.words[0], tuplerank.AsyncTupleRank(url)
        owners = {
            "ranker": ranker,
            "async": twin,
            "migrations": migrations,
            "Config": tuplerank.Config(),
            "results": results,
            "hit": results[0],
            "snippet": results[0].snippet,
            "explanation": explanation,
            "word": word,
            "chain": word.chains[0],
            "step": word.chains[0].rows[0],
            "model": model,
            "path": model.paths[0],
            "schema": report,
            "table": report.tables[0],
            "relation": report.relations[0],
            "status": status,
            "refresh": ranker.refresh(),
            "rate": ranker.weights.list()["playlist_track"],
            "change": ranker.weights.history()[0],
            "cached": ranker.cache.list()[0],
        }
        for part in "paths", "weights", "cache":
            owners |= {f"ranker.{part}": getattr(ranker, part), f"async.{part}": getattr(twin, part)}
    found = {f"tuplerank.{name}": None for name in tuplerank.__all__}
    found |= {name: _parameters(getattr(tuplerank, name)) for name in ("TupleRank", "AsyncTupleRank", "Config")}
    for prefix, owner in owners.items():
        for name in getattr(owner, "__all__", dir(owner)):
            if not name.startswith("_") and not hasattr(str, name):
                routine = inspect.isroutine(inspect.getattr_static(owner, name))
                routine = routine and not isinstance(inspect.getattr_static(owner, name), functools.cached_property)
                found[f"{prefix}.{name}"] = _parameters(getattr(owner, name)) if routine else None
    return found


def flags():
    """By command, then by each spelling of an option or the place of an argument: [required, takes a value, many]."""
    found = {}

    def visit(name, command):
        for child, each in getattr(command, "commands", {}).items():
            visit(f"{name} {child}".strip(), each)
        found[name], places = {}, iter(range(100))
        for parameter in command.params:
            is_option = parameter.opts[0].startswith("-")
            many = parameter.multiple or parameter.nargs != 1
            for spelling in [*parameter.opts, *parameter.secondary_opts] if is_option else [str(next(places))]:
                found[name][spelling] = [parameter.required, not getattr(parameter, "is_flag", False), many]

    visit("", typer.main.get_command(app))
    return found


def json_shapes(url):
    """By command, the path and type of each value that it prints."""
    found = {}
    for report in REPORTS:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            app([*report.split(), "--db", url, "--json"], standalone_mode=False)
        found[report] = sorted(set(_leaves(json.loads(printed.getvalue()), "")))
    return found


def _parameters(function):
    def default(parameter):
        return None if parameter.default is parameter.empty else repr(parameter.default)

    return [[each.name, each.kind.name, default(each)] for each in inspect.signature(function).parameters.values()]


def _leaves(value, path):
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _leaves(each, f"{path}.{name}")
    elif isinstance(value, list):
        yield f"{path}: list"
        for each in value:
            yield from _leaves(each, f"{path}[]")
    elif value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"
