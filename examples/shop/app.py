"""A shop's search page, with pages, facets and sorting: flask --app examples/shop/app.py run"""

from pathlib import Path

from catalogue import Brand, Product, db, fill
from flask import Flask, abort, render_template, request, url_for
from sqlalchemy import select

from tuplerank import Config, TupleRank, TupleRankError

PAGE_SIZE = 6
SORTS = {"best match": None, "cheapest": Product.price, "dearest": Product.price.desc()}
FACETS = {"brand": (Product.brand_id, int), "colour": (Product.colour, str)}

app = Flask(__name__, instance_path=str(Path("instance").resolve()))
app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite:///shop.sqlite"
db.init_app(app)
with app.app_context():
    db.create_all()
    if not db.session.scalar(select(Product).limit(1)):
        fill()
    config = Config(tables={"product": {"deleted": "deleted_at", "boost": "times_sold"}})
    ranker = TupleRank(db.engine, models=db.Model, config=config)


@app.get("/")
def search():
    query, sort = request.args.get("q", ""), request.args.get("sort", "best match")
    page = max(request.args.get("page", 1, type=int), 1)
    chosen = {name: request.args.get(name, type=kind) for name, (_, kind) in FACETS.items()}

    def filtered(but=None):
        """A facet ignores its own choice, so that the other values stay on offer."""
        conditions = [FACETS[name][0] == value for name, value in chosen.items() if value is not None and name != but]
        return {"within": select(Product).where(*conditions), "match": "all", "session": db.session}

    try:
        results = ranker.search(query, PAGE_SIZE, (page - 1) * PAGE_SIZE, order_by=SORTS.get(sort), **filtered())
        facets = {name: ranker.facets(query, by=column, **filtered(but=name)) for name, (column, _) in FACETS.items()}
    except TupleRankError as error:
        abort(400, str(error))
    brands = db.session.execute(select(Brand.id, Brand.name).where(Brand.id.in_(facets["brand"])))
    shown = {"query": query, "sorts": SORTS, "sort": sort, "page": page, "chosen": chosen, "link": link}
    return render_template("search.html", results=results, facets=facets, names={"brand": dict(brands.all())}, **shown)


def link(**changes):
    """This page's address with some changes, which lead back to the first page."""
    kept = {name: request.args.get(name) for name in ("q", "sort", *FACETS)}
    return url_for("search", **kept | changes)
