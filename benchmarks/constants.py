"""What each constant of the default ranking earns: the change in each set's score when it is taken out.

python -m benchmarks.constants
"""

import tempfile
from pathlib import Path
from statistics import mean
from unittest.mock import patch

from benchmarks.applications import first_hits
from benchmarks.common import print_table
from benchmarks.relevance import SETS, default_search, load_set, our_search, scores
from tuplerank import Config, TupleRank
from tuplerank.search import formula

WITHOUT_EFFECT = {"LENGTH_SHARE": 0.0, "SHORTEST_AVERAGE": 1, "OTHER_FORM_EDITS": 0, "LONGEST_NAME": 2**16}
WITHOUT_EFFECT |= {"SECOND_HAND": 1.0, "DOUBTFUL": 1.0, "CROWDING": 0.0, "SHARPNESS": 1, "COMPLETENESS": 0.0}
WITHOUT_EFFECT |= {"POPULARITY": 0.0, "DAMPING": 0.001}  # at 0, no link would lend a word either
LEAST_SHOWN = 0.005


def measure(sets, folder):
    found = {}
    for name, (judgements, path) in sets.items():
        with TupleRank(path, config=Config(), cache_dir=folder) as ranker:
            found[name] = mean(scores(judgements, our_search(ranker, judgements["tables"])))
    return found | {"applications": mean(first_hits(folder, [default_search])[0])}


def changes(folder):
    for name in SETS:
        (Path(folder) / name).mkdir()
    sets = {name: load_set(name, Path(folder) / name) for name in SETS}
    usual = measure(sets, folder)
    for name, value in WITHOUT_EFFECT.items():
        # What is prepared for a snapshot is kept by the formula's version.
        with patch.object(formula, name, value), patch.object(formula, "VERSION", name):
            moved = sorted((score - usual[each], each) for each, score in measure(sets, folder).items())
        losses = [f"{each} {change:+.3f}" for change, each in moved[:3] if change <= -LEAST_SHOWN]
        gains = [f"{each} {change:+.3f}" for change, each in moved[:-3:-1] if change >= LEAST_SHOWN]
        yield [f"`{name}`", f"{getattr(formula, name):.3g}", f"{value:g}", ", ".join(losses), ", ".join(gains)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Constant", "Value", "Set to", "Largest losses", "Largest gains"], changes(scratch))
