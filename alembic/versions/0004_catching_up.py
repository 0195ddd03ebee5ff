"""A log that any query can read from where it left off, and that tells one copy of a database from another."""

revision = "0004"
down_revision = "0003"


def upgrade(run_script):
    run_script("0004_catching_up.up.sql")


def downgrade(run_script):
    run_script("0004_catching_up.down.sql")
