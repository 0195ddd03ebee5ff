-- The body of one table's trigger function. No error leaves it, so the application's write always goes ahead.
DECLARE
    logged bigint := 1;
BEGIN
    BEGIN
        IF TG_OP = 'INSERT' THEN
            INSERT INTO tuplerank.changes (source, key)
            SELECT TG_ARGV[0], jsonb_build_array({columns}) FROM new_rows r LIMIT {statement_limit};
        ELSIF TG_OP = 'UPDATE' THEN
            INSERT INTO tuplerank.changes (source, key)
            SELECT TG_ARGV[0], key FROM (
                (SELECT jsonb_build_array({columns}) FROM old_rows r LIMIT {statement_limit})
                UNION (SELECT jsonb_build_array({columns}) FROM new_rows r LIMIT {statement_limit})
            ) AS written (key);
        ELSIF TG_OP = 'DELETE' THEN
            INSERT INTO tuplerank.changes (source, key)
            SELECT TG_ARGV[0], jsonb_build_array({columns}) FROM old_rows r LIMIT {statement_limit};
        ELSE
            INSERT INTO tuplerank.changes (source) VALUES (TG_ARGV[0]);
        END IF;
        GET DIAGNOSTICS logged = ROW_COUNT;
        IF logged >= {statement_limit} THEN
            RAISE program_limit_exceeded;
        END IF;
    EXCEPTION WHEN OTHERS THEN
        INSERT INTO tuplerank.changes (source) VALUES (TG_ARGV[0]);
        logged := 1;
    END;
    -- About once in a thousand keys, cut a log that nobody reads.
    IF logged > 0 AND currval('tuplerank.changes_id_seq') % 1024 < logged THEN
        BEGIN
            DELETE FROM tuplerank.changes WHERE id = ANY (ARRAY(
                SELECT id FROM tuplerank.changes WHERE id < (SELECT currval('tuplerank.changes_id_seq') - {log_limit})
                FOR UPDATE SKIP LOCKED));
            IF FOUND THEN
                INSERT INTO tuplerank.changes DEFAULT VALUES;
            END IF;
        EXCEPTION WHEN OTHERS THEN
            NULL;
        END;
    END IF;
    RETURN NULL;
EXCEPTION WHEN OTHERS THEN
    RAISE WARNING 'tuplerank could not record a change: %. Run `tuplerank doctor`, then `tuplerank build`.', SQLERRM;
    RETURN NULL;
END
