-- Rankings from plain SQL, on the Pagila sample database. First, in a shell:
--   export TUPLERANK_DB=postgresql://localhost/pagila
--   tuplerank install
--   tuplerank cache add "dinosaur documentary"
-- Then: psql pagila -f examples/walkthrough.sql

\echo The ranking, with rows of every table:
SELECT rank, table_name, key, round(score::numeric, 4) AS score FROM tuplerank.search('Dinosaur  Documentary', 5);

\echo Its films. The typed view joins like any table, so filters and row-level security apply:
SELECT r.rank, f.title, f.rating
FROM tuplerank.ranked_film r JOIN film f USING (film_id)
WHERE r.query = 'dinosaur documentary' AND f.length < 120
ORDER BY r.rank LIMIT 3;

\echo What is cached, and whether it is still fresh:
SELECT query, count(*) AS rows, max(computed_at) AS computed_at, bool_or(stale) AS stale
FROM tuplerank.rankings GROUP BY query;

\echo Ask for another. The watcher, or the next cache refresh, computes it:
SELECT tuplerank.request('shark in a jet boat');
