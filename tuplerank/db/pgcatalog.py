"""What PostgreSQL's catalogs are asked."""

from sqlalchemy import text

OUR_SCHEMA = "tuplerank"

_USER_SCHEMA = f"n.nspname !~ '^pg_' AND n.nspname NOT IN ('information_schema', '{OUR_SCHEMA}')"
_USER_TABLES = f"""
    pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid >= 16384 AND c.relkind IN ('r', 'p', 'v', 'm', 'f') AND {_USER_SCHEMA}"""

SCHEMAS = text(f"SELECT n.nspname FROM pg_catalog.pg_namespace n WHERE {_USER_SCHEMA} ORDER BY 1")
IDENTITY = text("""SELECT current_database(), current_user::text, current_setting('search_path'),
                   current_setting('port'), current_schemas(false)::text[]""")
ACCESS = text("SELECT current_user::text, current_schemas(false)::text[]")
ROW_SECURITY = text("SELECT EXISTS (SELECT FROM pg_catalog.pg_class WHERE relrowsecurity)")

# All that decides which rows a policy lets a role see, as far as the catalogs tell.
POLICIES = """CASE WHEN c.relrowsecurity THEN concat(c.relowner, c.relforcerowsecurity,
    ARRAY(SELECT xmin::text FROM pg_catalog.pg_policy WHERE polrelid = c.oid ORDER BY oid)) END"""
ROLES = """concat(
    ARRAY(SELECT concat(oid, rolsuper, rolbypassrls, rolinherit) FROM pg_catalog.pg_roles
          WHERE rolsuper OR rolbypassrls OR NOT rolinherit ORDER BY oid),
    (SELECT sum(pg_catalog.hashtext(concat(roleid, ' ', member, ' ', xmin))) FROM pg_catalog.pg_auth_members),
    (SELECT sum(pg_catalog.hashtext(concat(setrole, setconfig))) FROM pg_catalog.pg_db_role_setting))"""
# Disabling a trigger changes its xmin, and rewriting or truncating a table its relfilenode.
STORAGE = """concat(c.oid, ' ', c.relfilenode, c.relispopulated,
    ARRAY(SELECT concat(inhparent, ' ', xmin) FROM pg_catalog.pg_inherits WHERE inhrelid = c.oid ORDER BY 1),
    CASE WHEN c.relhastriggers THEN ARRAY(SELECT concat(oid, ' ', xmin) FROM pg_catalog.pg_trigger
        WHERE tgrelid = c.oid AND tgname ~ '^tuplerank_' ORDER BY 1) END)"""

# It must be the same for every role, since they share published snapshots. A change leads only to a closer look.
STAMP = text(f"""
    SELECT pg_catalog.md5(concat(sum(pg_catalog.hashtextextended(concat(
        n.nspname, '.', c.relname, n.nspacl, c.relacl, c.relowner, {STORAGE}, {POLICIES},
        ARRAY(SELECT concat(attname, ' ', atttypid, attnotnull, attacl) FROM pg_catalog.pg_attribute
              WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
        ARRAY(SELECT oid FROM pg_catalog.pg_constraint WHERE conrelid = c.oid ORDER BY oid)), 0)),
        {ROLES}, (SELECT sum(pg_catalog.hashtext(concat(oid, enumlabel))) FROM pg_catalog.pg_enum)))
    FROM {_USER_TABLES}""")

# A standby's snapshot does not list the transactions that are running, so its place in the WAL is added.
PROBE = text(f"""
    SELECT concat(pg_catalog.txid_current_snapshot(), CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() END),
        (SELECT has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
         FROM pg_catalog.pg_namespace n JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = 'changes'
         WHERE n.nspname = '{OUR_SCHEMA}'), current_setting('transaction_isolation')""")

# The tables that the JSON list `:tables` names, with all that their rows come from or depend on.
BEHIND = """RECURSIVE behind (oid) AS (
    SELECT c.oid FROM jsonb_array_elements(CAST(CAST(:tables AS text) AS jsonb)) AS place
    JOIN pg_catalog.pg_namespace n ON n.nspname = CAST(place ->> 0 AS name)
    JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = CAST(place ->> 1 AS name)
    UNION SELECT used FROM behind b, LATERAL (
        SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = b.oid {}) AS each (used))"""
_USED_BY_RULES = """UNION ALL SELECT d.refobjid FROM (
        SELECT tableoid, oid FROM pg_catalog.pg_rewrite WHERE ev_class = b.oid
        UNION ALL SELECT tableoid, oid FROM pg_catalog.pg_policy WHERE polrelid = b.oid) AS rule
    JOIN pg_catalog.pg_depend d ON d.classid = rule.tableoid AND d.objid = rule.oid
        AND d.refclassid = 'pg_catalog.pg_class'::regclass"""


def _written(kind: str) -> str:
    return " + ".join(f"pg_catalog.pg_stat_get_{kind}_{each}(oid)" for each in ("inserted", "updated", "deleted"))


# A standby keeps no statistics of writes, so there any transaction counts as one.
WRITES = text(f"""
    WITH {BEHIND.format(_USED_BY_RULES)}
    SELECT CASE WHEN pg_is_in_recovery() THEN pg_catalog.txid_snapshot_xmax(pg_catalog.txid_current_snapshot())
        ELSE sum({_written("tuples")}) END FROM behind""")
OWN_WRITES = text(
    f"SELECT sum({_written('xact_tuples')}) FROM pg_catalog.pg_class WHERE oid >= 16384 AND relkind = 'r'"
)

# Policies hide nothing from a role that one of them lets read all rows, and that none restricts.
FACTS = text(f"""
    SELECT n.nspname, c.relname, c.relispopulated, c.relpersistence = 'u' AND pg_is_in_recovery(),
        has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT'),
        row_security_active(c.oid) AND NOT coalesce((
            SELECT bool_or(polpermissive AND passes) AND bool_and(polpermissive OR passes)
            FROM pg_catalog.pg_policy, LATERAL (SELECT pg_get_expr(polqual, polrelid) = 'true' AS passes) AS rule
            WHERE polrelid = c.oid AND polcmd IN ('r', '*') AND EXISTS (
                SELECT FROM unnest(polroles) AS role WHERE role = 0 OR pg_has_role(role, 'USAGE'))), false),
        (SELECT ARRAY[pn.nspname::text, p.relname::text] FROM pg_catalog.pg_inherits i
         JOIN pg_catalog.pg_class p ON p.oid = i.inhparent JOIN pg_catalog.pg_namespace pn ON pn.oid = p.relnamespace
         WHERE i.inhrelid = c.oid ORDER BY i.inhseqno LIMIT 1)
    FROM {_USER_TABLES}""")

# Each view that reads with its user's rights, and a table or view that it reads.
INVOKED = text("""
    SELECT DISTINCT n.nspname, c.relname, tn.nspname, t.relname
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_rewrite r ON r.ev_class = c.oid
    JOIN pg_catalog.pg_depend d ON d.objid = r.oid AND d.classid = r.tableoid AND d.refclassid = c.tableoid
    JOIN pg_catalog.pg_class t ON t.oid = d.refobjid JOIN pg_catalog.pg_namespace tn ON tn.oid = t.relnamespace
    WHERE array_to_string(c.reloptions, ' ') ~* 'security_invoker=(t|on|y|1)'""")

HIDDEN_COLUMNS = text(f"""
    SELECT n.nspname, c.relname,
        ARRAY(SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0
              AND NOT attisdropped
              AND NOT (has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, attnum, 'SELECT')))
    FROM {_USER_TABLES} AND NOT (has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))""")

# Under any domains, whose checks a stored value need not pass, and with no length, which would cut a value.
COLUMN_TYPES = text(f"""
    WITH RECURSIVE typed (nspname, relname, name, type) AS (
        SELECT n.nspname, c.relname, a.attname, a.atttypid FROM pg_catalog.pg_attribute a, {_USER_TABLES}
            AND a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
        UNION ALL
        SELECT nspname, relname, name, typbasetype
        FROM typed JOIN pg_catalog.pg_type t ON t.oid = type AND typtype = 'd')
    SELECT typed.nspname::text, relname::text, name::text,
        CASE WHEN typcategory = 'S' AND getdatabaseencoding() = 'SQL_ASCII' THEN :undeclared
        ELSE format('%I.%I', n.nspname, typname) END
    FROM typed JOIN pg_catalog.pg_type t ON t.oid = type AND typtype <> 'd'
    JOIN pg_catalog.pg_namespace n ON n.oid = typnamespace""")

_KEY_COLUMNS = """ARRAY(SELECT attname::text FROM unnest({}) WITH ORDINALITY AS key (number, place)
    JOIN pg_catalog.pg_attribute ON attrelid = {} AND attnum = number ORDER BY place)"""
# Through JSON, since `conperiod` came with PostgreSQL 18.
FOREIGN_KEYS = text(f"""
    SELECT c.relname, {_KEY_COLUMNS.format("conkey", "conrelid")} AS constrained_columns, rn.nspname AS referred_schema,
        r.relname AS referred_table, {_KEY_COLUMNS.format("confkey", "confrelid")} AS referred_columns,
        to_jsonb(own) ->> 'conperiod' = 'true' AS period
    FROM pg_catalog.pg_constraint own
    JOIN pg_catalog.pg_class c ON c.oid = conrelid JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_class r ON r.oid = confrelid JOIN pg_catalog.pg_namespace rn ON rn.oid = r.relnamespace
    WHERE contype = 'f' AND n.nspname = :schema ORDER BY conname""")
