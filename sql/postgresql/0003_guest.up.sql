-- Triggers take their ids from the clock, since a sequence would change the application's lastval(). Ids may repeat.
ALTER TABLE tuplerank.changes DROP CONSTRAINT changes_pkey, REPLICA IDENTITY FULL, ALTER key SET STORAGE EXTERNAL;

-- Snapshots and logged keys of earlier revisions may hold credentials. The next refresh builds anew.
TRUNCATE tuplerank.changes, tuplerank.batches, tuplerank.snapshots, tuplerank.snapshot_parts;

CREATE TABLE tuplerank.watcher (
    id integer PRIMARY KEY CHECK (id = 1),
    holder text NOT NULL,
    expires timestamptz NOT NULL
);

-- [schema, table, column] of all that is searched, for the words that were cached without their own list.
ALTER TABLE tuplerank.state ADD searched jsonb;

-- The keyword index repeats the text of rows, so a word is shown only to a role that may read wherever it stands.
-- The reader is not current_user, which inside our functions is their owner.
CREATE VIEW tuplerank.shown_queries WITH (security_barrier) AS
SELECT q.id, q.query, q.k, q.computed_at, q.basis, q.weights_version
FROM tuplerank.queries q, pg_catalog.pg_roles reader
WHERE reader.rolname = coalesce(nullif(pg_catalog.current_setting('role'), 'none'), session_user) AND CASE
    WHEN q.source <> 'words' OR pg_catalog.has_table_privilege(reader.oid, 'tuplerank.snapshot_parts', 'SELECT') THEN true
    ELSE NOT EXISTS (
        SELECT FROM pg_catalog.jsonb_array_elements(coalesce(
            CAST(q.request AS jsonb) -> 0 -> 'columns', (SELECT s.searched FROM tuplerank.state s), '[[]]')) AS place
        WHERE (
            SELECT pg_catalog.has_schema_privilege(reader.oid, n.oid, 'USAGE')
                AND pg_catalog.has_column_privilege(reader.oid, c.oid, a.attnum, 'SELECT')
                AND (NOT c.relrowsecurity OR reader.rolbypassrls)
            FROM pg_catalog.pg_namespace n JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid
            JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
            WHERE n.nspname = CAST(place ->> 0 AS name) AND c.relname = CAST(place ->> 1 AS name)
                AND a.attname = CAST(place ->> 2 AS name)) IS NOT TRUE) END;

CREATE OR REPLACE VIEW tuplerank.rankings AS
SELECT q.query, h.rank, h.table_name, h.key, h.score, q.computed_at,
    (q.basis, q.weights_version) <> (SELECT s.basis, s.weights_version FROM tuplerank.state s) AS stale
FROM tuplerank.shown_queries q JOIN tuplerank.hits h ON h.query_id = q.id;

-- STABLE makes both statements read one state of the tables.
CREATE OR REPLACE FUNCTION tuplerank.search(query text, k integer DEFAULT 10) RETURNS SETOF tuplerank.rankings
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp ROWS 10 AS $$
DECLARE
    wanted text := tuplerank.normal_form($1);
    cached integer;
BEGIN
    SELECT q.k INTO cached FROM tuplerank.shown_queries q WHERE q.query = wanted;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('No ranking is cached for %L.', left(wanted, 200)),
            HINT = 'Call tuplerank.request with it and wait for `tuplerank watch`, or run `tuplerank cache add`.';
    ELSIF $2 > cached THEN
        RAISE NOTICE 'At most % rows are cached. `tuplerank cache add -k` caches more.', cached;
    END IF;
    RETURN QUERY SELECT * FROM tuplerank.rankings r WHERE r.query = wanted ORDER BY r.rank LIMIT $2;
END $$;

CREATE OR REPLACE FUNCTION tuplerank.request(query text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    wanted text := tuplerank.normal_form(left($1, 10001));
BEGIN
    IF wanted IS NULL OR length(wanted) NOT BETWEEN 1 AND 500 OR length($1) > 10000 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'A cached query has 1 to 500 characters.',
            HINT = 'Give some words, or fewer.';
    ELSIF EXISTS (SELECT FROM tuplerank.shown_queries q WHERE q.query = wanted) THEN
        RETURN 'cached';
    ELSIF EXISTS (SELECT FROM tuplerank.requests r WHERE r.query = wanted) THEN
        RETURN 'queued';
    ELSIF (SELECT count(*) FROM tuplerank.requests) >= 1000 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'The queue already holds 1000 requests.',
            HINT = 'Run `tuplerank watch` or `tuplerank cache refresh` to serve them.';
    END IF;
    INSERT INTO tuplerank.requests (query) VALUES (wanted) ON CONFLICT DO NOTHING;
    RETURN 'queued';
END $$;
