import threading

import numpy as np
import pytest
import tensorflow as tf

from dvfe.devices import replicas as module


def test_a_shared_graph_serves_every_number_of_rows(two_replicas):
    traces = []

    def scaled(shared, rows):
        traces.append(rows[0].shape)
        return shared[0] * rows[0]

    for count in (2, 6, 40):
        rows = np.arange(3.0 * count).reshape(count, 3)
        result = two_replicas.map(scaled, "any number of rows")([np.float64(count)], [rows])
        np.testing.assert_array_equal(result, count * rows)
    assert len(traces) <= two_replicas.count


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(module, "core_count", lambda: 2)


def test_a_rehearsal_runs_side_by_side_and_once(one_replica, two_cores):
    before, meeting, results = (
        tf.config.optimizer.get_experimental_options(),
        threading.Barrier(2),
        [],
    )
    double = one_replica.map(lambda _, rows: 2 * rows[0], "rehearsed")

    def call():
        meeting.wait(timeout=60)
        results.append(float(double([], [[4.0]])[0]))

    for _ in range(2):
        one_replica.rehearse("a pair", [call, call], lambda: None)
    assert results == [8, 8]
    assert tf.config.optimizer.get_experimental_options() == before


@pytest.mark.parametrize("culprit", ["call", "pause"])
def test_a_rehearsal_that_was_stopped_is_made_again(one_replica, two_cores, culprit):
    def stop():
        raise KeyError(culprit)

    call, pause = (stop, list) if culprit == "call" else (list, stop)
    with pytest.raises(KeyError, match=culprit):
        one_replica.rehearse(f"stopped by a {culprit}", [call], pause)
    made = []
    one_replica.rehearse(f"stopped by a {culprit}", [lambda: made.append(1)], list)
    assert made == [1]
