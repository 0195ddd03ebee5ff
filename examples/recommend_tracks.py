"""Bought together, and customers like this one, on the Chinook sample database.

python examples/recommend_tracks.py chinook.sqlite
"""

import sys

from tuplerank import TupleRank

with TupleRank(sys.argv[1]) as ranker:
    track = ranker.search("accept balls to the wall", k=1, tables=["Track"])[0]
    print(f"Bought together with {track.label}:")
    for hit in ranker.related(track, k=3, returning="Track/Invoice/Customer", tables=["Track"]):
        print(f"  {hit.score:.4f} {hit.label}")

    print("Not yet on an invoice with it:")
    for hit in ranker.related(track, k=3, returning="Track/Invoice/Customer", tables=["Track"], exclude_known=True):
        print(f"  {hit.score:.4f} {hit.label}")

    customer = ranker.search("helena holy", k=1, tables=["Customer"])[0]
    print(f"Customers like {customer.label}:")
    for hit in ranker.related(customer, k=3, walk=["Customer", "Track"], tables=["Customer"]):
        print(f"  {hit.score:.4f} {ranker.explain(hit).words[0].chains[0]}")
