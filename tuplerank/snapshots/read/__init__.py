"""The second stage: copying changed rows, or all rows, out of the database in one short transaction."""
