"""A log that no writer waits on, a watcher's lease, and words that only their rows' readers see."""

revision = "0003"
down_revision = "0002"


def upgrade(run_script):
    run_script("0003_guest.up.sql")


def downgrade(run_script):
    run_script("0003_guest.down.sql")
