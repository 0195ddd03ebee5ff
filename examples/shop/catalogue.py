"""The shop's tables, and some made-up furniture to fill them."""

import itertools
import random
from datetime import datetime

from flask_sqlalchemy import SQLAlchemy
from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

db = SQLAlchemy()


class Brand(db.Model):
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]


class Product(db.Model):
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    colour: Mapped[str]
    price: Mapped[int]
    times_sold: Mapped[int]
    deleted_at: Mapped[datetime | None]
    brand_id: Mapped[int] = mapped_column(ForeignKey("brand.id"))
    brand: Mapped[Brand] = relationship(lazy="joined")


def fill():
    draw = random.Random(1)
    brands = [Brand(name=name) for name in ("Fjord & Fell", "Old Mill", "Harbour Works")]
    kinds = "lamp", "chair", "table", "desk lamp", "garden chair", "bookshelf"
    for material, kind, brand in itertools.product(("Oak", "Pine", "Steel", "Bamboo"), kinds, brands):
        product = Product(name=f"{material} {kind}", brand=brand, colour=draw.choice(["black", "green", "white"]))
        product.price, product.times_sold = draw.randrange(15, 400), draw.randrange(1000)
        product.deleted_at = datetime(2025, 1, 1) if material == "Bamboo" else None
        db.session.add(product)
    db.session.commit()
