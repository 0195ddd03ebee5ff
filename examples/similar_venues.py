"""Venues like ACL, learned from a few example pairs, on the ACL Anthology Network.

python examples/similar_venues.py aan.sqlite
"""

import sys

from tuplerank import TupleRank

ACL = "Annual Meeting Of The Association For Computational Linguistics"
ALIKE = [
    ("International Conference On Computational Linguistics", "Applied Natural Language Processing Conference"),
    ("EMNLP", "Conference On Empirical Methods In Natural Language Processing"),
    ("Computational Linguistics", "Conference Of The European Association For Computational Linguistics"),
]

with TupleRank(sys.argv[1]) as ranker:

    def venue(name):
        return ranker.search(name, k=1, tables=["venue"])[0]

    model = ranker.paths.discover([(venue(one), venue(other)) for one, other in ALIKE])
    for path in model.paths[:3]:
        print(f"{path.weight:8.1f} {path}")
    print(f"\n{model.paths[0].sql()}\n\nLike ACL:")
    for hit in model.predict(venue(ACL), k=5):
        print(f"  {hit.score:.3f} {hit.label}")
