"""The kernels against a dense solve, on random typed graphs with dead ends, cycles, zero rates and ties."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tuplerank.arrays import NO_ROWS, NO_VALUES
from tuplerank.walk import contenders, lookahead, partner, sweep
from tuplerank.walk.links import Pairs, assemble, table_of
from tuplerank.walk.lookahead import top_k_lookahead
from tuplerank.walk.mending import CeilingMender
from tuplerank.walk.pull import Contested, pull
from tuplerank.walk.relink import edited_links
from tuplerank.walk.roworder import BY_NUMBER
from tuplerank.walk.score import Scoring, tighten
from tuplerank.walk.topk import likely_rows, rows_reaching, top_k
from tuplerank.walk.transition import Inbound, Transition, sparse_matrix, step_rates
from tuplerank.walk.walk import BaseSet, Method, Walk, start_walk

METHODS = ["schemarank", "schemarank", "power", "lookahead", "ripple", "squeeze"]
seeded = settings(max_examples=200)


@pytest.fixture(autouse=True)
def look_ahead_on_small_graphs_too(monkeypatch):
    monkeypatch.setattr(lookahead, "FEW_CANDIDATES", 0)


@dataclass
class Case:
    transition: Transition
    matrix: np.ndarray
    base_set: BaseSet
    truth: np.ndarray
    rng: np.random.Generator


@st.composite
def cases(draw, edited=False):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sizes = [draw(st.sampled_from([1, 3, 12, 200])), *draw(st.lists(st.sampled_from([0, 1, 5, 40, 300]), max_size=3))]
    damping = draw(st.sampled_from([0.0, 0.5, 0.85, 0.95]))
    first, size = np.concatenate([[0], np.cumsum(sizes)]), sum(sizes)
    relations = []
    for _ in range(draw(st.integers(0, 5))):
        source, target = rng.integers(len(sizes), size=2)
        count = int(sizes[source] * rng.choice([0.3, 1, 3])) if sizes[target] else 0
        # One link from each row makes many exact ties.
        sources = np.arange(count) if count == sizes[source] else rng.integers(max(sizes[source], 1), size=count)
        relations.append(Pairs(source, target, sources, (rng.random(count) ** 2 * sizes[target]).astype(int)))
    rates = rng.choice([0.0, 0.1, 0.5, 1.0], size=(len(relations), 2))
    ends = np.array([relation[:2] for relation in relations], int).reshape(-1, 2)
    rates /= np.maximum(np.bincount(ends.ravel(), rates.ravel(), len(sizes)), 1)[ends]

    links = assemble(sizes, relations)
    transition = Transition(links, damping * step_rates(links, rates), damping)
    if edited:
        mender, forms = CeilingMender(transition), []
        for _ in range(draw(st.integers(1, 4))):
            relations, links = random_edit(rng, sizes, relations, links)
            forms.append((relations, mender.transition(links)))
        relations, transition = draw(st.sampled_from(forms))  # an earlier form must outlast the later edits

    matrix = np.zeros((size, size))
    for relation, (forward, backward) in zip(relations, rates, strict=True):
        counts = np.zeros((size, size))
        np.add.at(counts, (relation.targets + first[relation[1]], relation.sources + first[relation[0]]), 1)
        for rate, links in (forward, counts), (backward, counts.T):
            matrix += rate * links / np.maximum(links.sum(axis=0), 1)

    rows, restarts = np.unique(rng.integers(size, size=rng.choice([1, 4, size]))), np.zeros(size)
    restarts[rows] = rng.random(len(rows)) + 0.01 if rng.random() < 0.5 else 1 / len(rows)
    base_set = BaseSet(rows, restarts[rows])
    truth = np.linalg.solve(np.eye(size) - damping * matrix, (1 - damping) * restarts)
    return Case(transition, matrix, base_set, truth, rng)


def random_edit(rng, sizes, relations, links):
    """Some links go, and others come, which may all lead to one row."""
    edited, changes = [], []
    for (source, target, *before), (step, _) in zip(
        (each[:4] for each in relations), links.relation_steps, strict=True
    ):
        gone = rng.random(len(before[0])) < rng.choice([0, 0.1, 0.9])
        count = rng.choice([0, 1, 30]) * bool(sizes[source] and sizes[target])
        new = (
            rng.integers(sizes[source] or 1, size=count),
            rng.integers(rng.choice([1, sizes[target] or 1]), size=count),
        )
        edited.append(Pairs(source, target, *(np.append(a[~gone], b) for a, b in zip(before, new, strict=True))))
        ends = zip(before, new, links.first_row[[source, target]], strict=True)
        rows = [np.append(a[gone], b) + first for a, b, first in ends]
        changes.append((step, *rows, np.repeat([-1, 1], [gone.sum(), count])))
    return edited, edited_links(links, BY_NUMBER, changes)


def random_scoring(case):
    rng, size, tables = case.rng, len(case.truth), len(case.transition.table_gain)
    if rng.random() < 0.4:
        return Scoring(np.zeros(tables), NO_VALUES, NO_ROWS, NO_VALUES)
    listed, capped = case.base_set.rows, np.flatnonzero(rng.random(size) < rng.choice([0, 0.5]))
    return Scoring(
        rng.choice([0.0, 0.0, 1.0, -np.inf], tables),
        rng.choice([0.0, -0.5], size),
        listed,
        rng.choice([0.0, 2.0, -np.inf], len(listed)),
        capped,
        rng.choice([1e-6, 1e-3, 0.1], len(capped)),
    )


def true_scores(case, scoring):
    values = np.maximum(case.truth, 0)
    values[scoring.capped_rows] = np.minimum(values[scoring.capped_rows], scoring.caps)
    boosts = scoring.table_boosts[table_of(case.transition.links, np.arange(len(values)))]
    boosts += scoring.row_boosts if len(scoring.row_boosts) else 0
    boosts[scoring.listed_rows] += scoring.listed_boosts
    return np.where(values >= 0.9e-12, values * np.exp(boosts), 0)


def transpose(case):
    forward = case.transition
    restarts = np.zeros_like(case.truth)
    restarts[case.base_set.rows] = (1 - forward.damping) * case.base_set.masses
    truth = np.linalg.solve(np.eye(len(restarts)) - forward.damping * case.matrix.T, restarts)
    return Case(Inbound(forward.links, forward.flow, forward.damping), case.matrix.T, case.base_set, truth, case.rng)


def top_by(method, case, scoring, k, among=None):
    s, t = case.rng.integers(1, 4, size=2).tolist()
    if method == "lookahead":
        return top_k_lookahead(case.transition, case.base_set, scoring, k, s, 0.0, among=among)
    with start_walk(case.transition, case.base_set, Method(method, s, t)) as walk:
        return top_k(walk, scoring, k, among=among)


def assert_within(low, truth, high):
    assert np.all(low <= truth * (1 + 1e-10) + 1e-14)
    assert np.all(truth <= high * (1 + 1e-10) + 1e-14)


def assert_best(top, scores, k):
    assert len(set(top.rows)) == len(top.rows) == min(k, np.count_nonzero(scores))
    assert_within(top.lower, scores[top.rows], top.upper)
    left = scores.copy()
    for row in top.rows:
        assert left.max() <= scores[row] * (1 + 1e-6) + 1e-15
        assert not np.isclose(left[:row], scores[row], rtol=1e-13, atol=0).any(), "a tie goes to the earlier row"
        left[row] = 0


@seeded
@given(cases())
def test_sparse_matrix_equals_the_definition(case):
    transition = case.transition
    np.testing.assert_allclose(
        sparse_matrix(transition.links, transition.flow).toarray(), transition.damping * case.matrix, atol=1e-14
    )


@seeded
@given(cases() | cases().map(transpose) | cases(edited=True))
def test_bounds_hold_at_every_step(case):
    inbound = isinstance(case.transition, Inbound)
    transition, rows = case.transition, np.arange(len(case.truth))
    links, slack, tables = transition.links, transition.ceiling.slack, table_of(transition.links, rows)
    with start_walk(transition, case.base_set, Method("ripple", 2, 2) if inbound else None) as walk:
        for _ in range(12):
            low, high = np.zeros_like(case.truth), np.full_like(case.truth, np.inf)
            tighten(rows, tables, walk.state, walk.remainder, slack, low, high)
            assert_within(low, case.truth, high)
            index, budget = walk.workspace.local_index[0], int(case.rng.choice([1, 10, 300]))
            contested = Contested(rows, tables, slack * case.rng.choice([0, 0.1]))
            low, high, _ = pull(
                links, transition.flow, transition.ceiling, walk.state, walk.remainder, index, contested, budget
            )
            assert_within(low, case.truth, high)
            walk.overshoot() if walk.sweeps and not inbound and case.rng.random() < 0.7 else walk.advance()
    assert not any(array.any() for array in (*walk.state, index, walk.workspace.pending))


@seeded
@given(cases(), st.sampled_from([1, 3, 10, 1000]), st.sampled_from(METHODS), st.booleans())
def test_top_k_is_right(case, k, method, filtered):
    if method in ("ripple", "squeeze"):
        case = transpose(case)
    scoring = random_scoring(case)
    scores = true_scores(case, scoring)
    among = np.flatnonzero(case.rng.random(len(scores)) < 0.3) if filtered else None
    if filtered:
        scores[np.setdiff1d(np.arange(len(scores)), among)] = 0
    assert_best(top_by(method, case, scoring, k, among), scores, k)


@seeded
@given(cases(edited=True), st.sampled_from([1, 10, 1000]), st.sampled_from(["schemarank", "power"]))
def test_edited_links_keep_a_true_ceiling_and_the_right_top_k(case, k, method):
    cost, slack, _, beyond = case.transition.ceiling
    damped = case.transition.damping * case.matrix
    most = np.linalg.solve(np.eye(len(cost)) - damped, damped @ cost)
    assert np.all(most <= slack * (1 + 1e-9) + 1e-12) and np.all(damped @ most <= beyond * (1 + 1e-9) + 1e-12)
    scoring = random_scoring(case)
    assert_best(top_by(method, case, scoring, k), true_scores(case, scoring), k)


@seeded
@given(cases())
def test_every_k_and_method_gives_a_prefix_of_one_order(case):
    scoring, orders = random_scoring(case), []
    for k, method in (2, "schemarank"), (7, "lookahead"), (20, "power"), (50, "schemarank"):
        orders.append(top_by(method, case, scoring, k).rows.tolist())
    assert all(longer[: len(shorter)] == shorter for shorter, longer in pairwise(orders))


@seeded
@given(cases() | cases(edited=True), st.sampled_from([1, 5, 100]))
def test_no_row_above_a_likely_one_is_left_out(case, count):
    scoring = random_scoring(case)
    scores = true_scores(case, scoring)
    with start_walk(case.transition, case.base_set) as walk:
        rows, floors = likely_rows(walk, scoring, count, lambda: None)
        assert np.all(np.exp(floors) <= scores[rows] * (1 + 1e-9)) and np.all(np.diff(floors) <= 0)
        for floor in floors[-1:]:
            reaching = rows_reaching(walk, scoring, floor, count, lambda: None)
            assert set(np.flatnonzero(scores >= np.exp(floor))) <= set(reaching)


@seeded
@given(cases())
def test_precision_narrows_the_bounds(case):
    with start_walk(case.transition, case.base_set) as walk:
        top = top_k(walk, random_scoring(case), 5, precision=1e-9)
    assert np.all(top.upper - top.lower <= 1e-9 * top.lower)


def test_a_second_core_changes_no_result(monkeypatch):
    monkeypatch.setattr(sweep, "SHARED_ROWS", 2)
    monkeypatch.setattr(contenders, "SHARED_PULL", 0)

    @settings(max_examples=40)
    @given(cases(), st.sampled_from(["schemarank", "power", "squeeze"]))
    def check(case, method):
        scoring = random_scoring(case)
        shared = top_by(method, case, scoring, 20)
        assert_within(shared.lower, true_scores(case, scoring)[shared.rows], shared.upper)
        with partner._partner.free:
            np.testing.assert_array_equal(top_by(method, case, scoring, 20), shared)

    check()


def sweeps_to_converge(links, rates, step):
    transition = Transition(links, 0.95 * step_rates(links, np.array(rates)), 0.95)
    base_set = BaseSet(np.arange(transition.rows), np.random.default_rng(0).random(transition.rows))
    with start_walk(transition, base_set) as walk:
        while walk.remainder.ratio + walk.remainder.deficit > 1e-9 and walk.work < 1000 * transition.sweep_work:
            step(walk)
        return walk.work / transition.sweep_work


def test_overshooting_saves_sweeps_and_is_given_up_on_a_ring():
    rng, rows = np.random.default_rng(0), np.arange(300)
    mutual = assemble([300, 300], [Pairs(0, 1, np.repeat(rows, 3), rng.permutation(np.repeat(rows, 3)))])
    ring = assemble([300], [Pairs(0, 0, rows, (rows + 1) % 300)])
    for links, rates, most in (mutual, [1.0, 1.0], 0.5), (ring, [1.0, 0.0], 1.2):
        assert sweeps_to_converge(links, rates, Walk.overshoot) < most * sweeps_to_converge(links, rates, Walk.advance)


def test_a_local_query_touches_few_rows_of_a_large_graph():
    size = 200_000
    links = assemble([size], [Pairs(0, 0, np.arange(size - 1), np.arange(1, size))])
    transition = Transition(links, 0.85 * step_rates(links, np.array([[0.6, 0.3]])), 0.85)
    with start_walk(transition, BaseSet(np.array([1000]), np.ones(1))) as walk:
        top = top_k(walk, Scoring(np.zeros(1), NO_VALUES, NO_ROWS, NO_VALUES), 3)
        assert top.rows.tolist() == [1000, 1001, 1002]
        assert walk.touched < 1000
