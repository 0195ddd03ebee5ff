-- The body of one table's trigger function, for columns of the types {types}.
-- Only the block that reads catches errors: one that wrote would spend a transaction id each time.
DECLARE
    moment bigint := date_part('epoch', clock_timestamp()) * 1000000;
    before bigint := 0;
    logged bigint := 1;
    keys jsonb;
    cut bigint;
BEGIN
    BEGIN
        before := coalesce(nullif(current_setting('tuplerank.logged', true), ''), '0');
        IF before > {transaction_limit} THEN
            RETURN NULL;
        ELSIF NOT has_table_privilege('tuplerank.changes', 'INSERT') THEN
            RAISE insufficient_privilege;
        ELSIF TG_LEVEL = 'ROW' AND TG_OP = 'UPDATE' THEN
            keys := to_jsonb(concat(ROW({old}), nullif(concat(ROW({new})), concat(ROW({old})))));
        ELSIF TG_LEVEL = 'ROW' THEN
            keys := to_jsonb(CASE TG_OP WHEN 'INSERT' THEN concat(ROW({new})) ELSE concat(ROW({old})) END);
        ELSIF TG_OP = 'INSERT' THEN
            SELECT count(*), to_jsonb(string_agg(key, '')) INTO logged, keys
            FROM (SELECT concat(ROW({each})) AS key FROM new_rows r LIMIT {transaction_limit} + 1) AS written;
        END IF;
    EXCEPTION
        WHEN undefined_table OR insufficient_privilege THEN
            RAISE WARNING 'tuplerank could not record a change: %. Run `tuplerank doctor`, then `tuplerank build`.', SQLERRM;
            RETURN NULL;
        WHEN OTHERS THEN
            logged := 1;  -- with no keys, it stands for the whole table
    END;
    IF logged = 0 THEN
        RETURN NULL;
    ELSIF CAST(set_config('tuplerank.logged', CAST(before + logged AS text), true) AS bigint) > {transaction_limit} THEN
        INSERT INTO tuplerank.changes (id) VALUES (moment);
    ELSE
        INSERT INTO tuplerank.changes (id, source, key) VALUES (moment, TG_ARGV[0], keys);
    END IF;
    -- Now and then, cut the older half off a log that no refresh empties, and say up to which writer.
    -- At a stricter level, reading it could abort a writer.
    IF moment % {keys_between_looks} < logged AND current_setting('transaction_isolation') = 'read committed' THEN
        BEGIN
            IF (SELECT count(*) > {log_limit} OR sum(pg_column_size(key)) > {log_bytes} FROM tuplerank.changes) THEN
                SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY writer) INTO cut FROM tuplerank.changes;
                DELETE FROM tuplerank.changes
                WHERE ctid = ANY (ARRAY(SELECT ctid FROM tuplerank.changes WHERE writer <= cut FOR UPDATE SKIP LOCKED));
                INSERT INTO tuplerank.changes (id, key) VALUES (moment, jsonb_build_array(cut));
            END IF;
        EXCEPTION WHEN OTHERS THEN
            NULL;
        END;
    END IF;
    RETURN NULL;
END
