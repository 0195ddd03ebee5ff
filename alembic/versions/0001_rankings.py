"""Weights and cached rankings."""

revision = "0001"
down_revision = None


def upgrade(run_script):
    run_script("0001_rankings.up.sql")


def downgrade(run_script):
    run_script("0001_rankings.down.sql")
