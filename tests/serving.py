"""`tuplerank serve` in a process of its own."""

import re
import signal
from contextlib import contextmanager

from tests.support import command

HOSTILE = '<img src=x onerror=alert(1)> </script> Polly & "friends"'
SECRET = "$2b$12$R9h/cIPz0gi.URNNX3kh2OPST9/PgBkqquzi.Ss7KIUgO2t0jWMUW"
LISTENERS = f"""
CREATE TABLE listener (id bigint PRIMARY KEY, name text, password text, bio text, age integer, artist_id integer);
INSERT INTO listener VALUES (9007199254740993, '{HOSTILE}', 'hunter2', 'Leaked {SECRET} once', 41, 1),
    (2, 'Kim', 'swordfish', NULL, 30, 2), (3, 'Lee', 'letmein', NULL, 22, 3);
"""


@contextmanager
def serving(url, *options, **process_options):
    """The address that it prints."""
    with command("serve", "--db", url, "--port", 0, *options, **process_options) as process:
        address = re.search(r"http://\S+", process.stdout.readline())
        assert address, process.stderr.read()
        yield address[0]
        process.send_signal(signal.SIGINT)
        assert (process.wait(20), process.stderr.read()) == (0, "")
