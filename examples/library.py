"""The mapped classes that the examples share. They fit the bundled demo database."""

from importlib import resources

from sqlalchemy import Column, ForeignKey, Table
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

DEMO_URL = f"sqlite:///{resources.files('tuplerank') / 'demo' / 'papers.sqlite'}"


class Base(DeclarativeBase):
    pass


paper_author = Table(
    "paper_author",
    Base.metadata,
    Column("paper_id", ForeignKey("paper.id"), primary_key=True),
    Column("author_id", ForeignKey("author.id"), primary_key=True),
)
citation = Table(
    "citation",
    Base.metadata,
    Column("citing_id", ForeignKey("paper.id"), primary_key=True),
    Column("cited_id", ForeignKey("paper.id"), primary_key=True),
)


class Author(Base):
    __tablename__ = "author"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]


class Paper(Base):
    __tablename__ = "paper"
    id: Mapped[int] = mapped_column(primary_key=True)
    title: Mapped[str]
    year: Mapped[int | None]
    authors: Mapped[list[Author]] = relationship(secondary=paper_author)
    references: Mapped[list["Paper"]] = relationship(
        secondary=citation, primaryjoin=id == citation.c.citing_id, secondaryjoin=id == citation.c.cited_id
    )
