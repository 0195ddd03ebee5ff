"""Captured changes and published snapshots."""

revision = "0002"
down_revision = "0001"


def upgrade(run_script):
    run_script("0002_changes.up.sql")


def downgrade(run_script):
    run_script("0002_changes.down.sql")
