import threading

import numpy as np
import tensorflow as tf

from dvfe.devices import kernels
from dvfe.devices.collectives import all_sum, repeated
from dvfe.devices.kernels import Kernel
from dvfe.devices.trees import Rows
from dvfe.networks.layers.chunks import Chunked, shaped_for
from dvfe.physics.system import System
from dvfe.sampling.walkers import Walkers


def test_a_keyed_kernel_serves_every_number_of_whole_chunks(two_replicas):
    traces = []

    def scaled(factor, rows):
        traces.append(rows.shape)
        return factor * rows

    for count in (4, 6, 40):
        kernel, rows = Kernel(Chunked(scaled, 2), "any rows"), np.arange(3.0 * count).reshape(-1, 3)
        program = two_replicas.program(lambda a, x, kernel=kernel: Rows(kernel([a], [x])[0]))
        np.testing.assert_array_equal(program.fetched(float(count), Rows(rows)), count * rows)
    assert traces == [(2, 3)]


def test_walkers_are_shared_out_and_come_back_as_they_were(two_replicas):
    walkers = Walkers.fresh(System(n=2, twists=1), 6, 2, seed=2**63)
    placed = two_replicas.program(lambda x: x)(walkers)
    np.testing.assert_array_equal(placed.protons.parts, np.split(walkers.protons, 2))
    assert [float(x) for x in placed.proton_width.parts] == [walkers.proton_width] * 2
    back = two_replicas.fetched(placed)
    np.testing.assert_equal(vars(back), vars(walkers))
    assert (type(back.seed), type(back.proton_width)) == (int, float)


def test_a_loop_may_hold_collectives(one_replica, two_replicas):
    def double(rows):
        return 2 * rows, all_sum(tf.reduce_sum(2 * rows)) < 100

    for replicas in (one_replica, two_replicas):
        program = replicas.program(lambda rows, go: Rows(repeated(double, rows, go)))
        np.testing.assert_array_equal(
            program.fetched(Rows([1.0, 9.0] * np.ones(2)), True), [16, 144]
        )
        np.testing.assert_array_equal(program.fetched(Rows(np.ones(2)), False), [1, 1])


def test_a_traced_programs_kernels_compile_in_another_thread_and_once(two_replicas, monkeypatch):
    threads, done, compile_next = [], threading.Event(), kernels._compile_next

    def watched():
        compile_next()
        threads.append(threading.current_thread())
        done.set()

    monkeypatch.setattr(kernels, "_compile_next", watched)
    kernel = Kernel(Chunked(lambda x: 17 * x + 19, 2))
    program = two_replicas.program(lambda x: Rows(kernel([], [x])[0]))
    program.traced(Rows(np.ones(8)))
    assert done.wait(timeout=300)
    np.testing.assert_array_equal(program.fetched(Rows(np.ones(8))), [36] * 8)
    assert len(threads) == 1
    assert threads[0] is not threading.current_thread()


def test_a_lone_gpu_would_get_a_whole_program_from_xla(one_replica):
    """Only XLA has the operation that is used here."""
    from tensorflow.compiler.tf2xla.ops.gen_xla_ops import xla_sort

    with shaped_for(gpu=True):
        kernel = Kernel(Chunked(lambda x: -x, 2))
        program = one_replica.program(lambda x: xla_sort(kernel([], [x])[0]))
        np.testing.assert_array_equal(program.fetched(np.arange(5.0)), np.arange(-4.0, 1))
