"""Mapped classes with the features that trip up search tools."""

import uuid

import sqlalchemy as sa
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column, relationship


class Code(sa.TypeDecorator):
    """A UUID, stored as text with a prefix."""

    impl, cache_ok = sa.String, True

    def process_bind_param(self, value, dialect):
        return value and f"code-{value.hex}"

    def process_result_value(self, value, dialect):
        return value and uuid.UUID(value.removeprefix("code-"))


class Base(DeclarativeBase):
    pass


post_tag = sa.Table("post_tag", Base.metadata, sa.Column("post_id", sa.Integer), sa.Column("tag_id", Code))


class Person(Base):
    __tablename__ = "person"
    id: Mapped[int] = mapped_column("person_no", primary_key=True)
    name: Mapped[str] = mapped_column("full_name")
    kind: Mapped[str] = mapped_column(info={"tuplerank": {"weight": 0}})
    __mapper_args__ = {"polymorphic_on": "kind", "polymorphic_identity": "person"}  # noqa: RUF012


class Editor(Person):
    __mapper_args__ = {"polymorphic_identity": "editor"}  # noqa: RUF012


class Writer(Person):
    __tablename__ = "writer"
    id: Mapped[int] = mapped_column("writer_no", sa.ForeignKey("person.person_no"), primary_key=True)
    genre: Mapped[str]
    __mapper_args__ = {"polymorphic_identity": "writer"}  # noqa: RUF012


class Tag(Base):
    __tablename__ = "tag"
    id: Mapped[uuid.UUID] = mapped_column(Code, primary_key=True)
    name: Mapped[str]


class Post(Base):
    __tablename__ = "post"
    id: Mapped[int] = mapped_column(primary_key=True)
    title: Mapped[str]
    tenant: Mapped[int] = mapped_column(default=1)
    author_id: Mapped[int | None]
    # Neither link has a constraint in the database.
    author: Mapped[Person | None] = relationship(primaryjoin="foreign(Post.author_id) == Person.id", backref="posts")
    tags: Mapped[list[Tag]] = relationship(
        secondary=post_tag,
        primaryjoin="Post.id == foreign(post_tag.c.post_id)",
        secondaryjoin="Tag.id == foreign(post_tag.c.tag_id)",
    )


class Seat(Base):
    __tablename__ = "seat"
    hall: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]


def populate(db):
    Base.metadata.create_all(db.engine)
    db.run("CREATE TABLE unmapped (id integer PRIMARY KEY, name text); INSERT INTO unmapped VALUES (1, 'garden')")
    ada, bo, cy = (
        Writer(id=1, name="Ada Stone", genre="thriller"),
        Editor(id=2, name="Bo Stone"),
        Person(id=3, name="Cy Stone"),
    )
    soil, sun = Tag(id=uuid.UUID(int=1), name="soil"), Tag(id=uuid.UUID(int=2), name="sun")
    with Session(db.engine) as session, session.begin():
        session.add(Post(id=1, title="Garden tools", author=ada, tags=[soil, sun]))
        session.add(Post(id=2, title="Garden", author=bo, tags=[soil]))
        session.add(Post(id=3, title="A garden in the winter", author=cy))
        session.add(Post(id=4, title="Secretive garden takeover", author=ada, tenant=2))
        session.add_all(Seat(hall=uuid.UUID(int=7), number=n, name="front " + "row " * n) for n in range(3))
    return db
