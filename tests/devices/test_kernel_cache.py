import os
import subprocess
import sys

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.python.eager import context

from dvfe.devices import kernel_cache
from dvfe.devices.graphs import FrozenGraph, without_grappler
from dvfe.devices.kernel_cache import KernelCache
from tests.helpers import ROOT

NAME = "xla_compile_cache__1__2__XLA_CPU_JIT.pb"
LAUNCH = """
import os, sys
from dvfe.devices.startup import load_tensorflow
load_tensorflow()
import tensorflow as tf
from dvfe.config.hardware import Hardware
from dvfe.devices.cluster import connect
from dvfe.devices.kernels import Kernel
from dvfe.networks.layers.chunks import Chunked
replicas, (detours, factor) = connect(Hardware(devices=1)), map(int, sys.argv[1:])
for _ in range(detours):
    tf.function(lambda x: x + 1)(tf.zeros(1))
is_small = lambda y: (0 < y[0]) & (y[0] < 100)
grow = lambda x: tf.while_loop(is_small, lambda y: [y * factor], [x])[0]
kernel = Kernel(Chunked(grow, 1), os.environ["KEY"])
call = replicas.program(lambda x: kernel([], [x[None]])[0][0])
print(call.fetched(1.0), "TF_XLA_FLAGS" in os.environ)
"""


def launch(store, detours=0, factor=3, key=""):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "DVFE_CACHE": str(store), "KEY": key}
    command = [sys.executable, "-c", LAUNCH, str(detours), str(factor)]
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_a_kernel_is_compiled_once_and_again_after_damage_or_a_change(tmp_path):
    store = tmp_path / "my kernels"
    assert launch(store) == "243.0 False\n"
    (kernel,) = store.iterdir()
    written = kernel.stat().st_mtime_ns
    assert launch(store, detours=2) == "243.0 False\n"
    assert [path.stat().st_mtime_ns for path in store.iterdir()] == [written]
    kernel.write_bytes(kernel.read_bytes()[:-100])
    assert launch(store, factor=2) == "128.0 False\n"
    (other,) = store.iterdir()
    assert other != kernel


def test_a_graph_with_a_key_is_traced_once_and_again_after_damage(tmp_path):
    assert launch(tmp_path, key="growth") == "243.0 False\n"
    assert launch(tmp_path, factor=2, key="growth") == "243.0 False\n"  # the stored one
    (graph,) = tmp_path.glob("*graph__*")
    graph.write_bytes(graph.read_bytes()[:-100])
    assert launch(tmp_path, factor=2, key="growth") == "128.0 False\n"


def cache_in(tmp_path, scratch):
    for name in ("store", scratch):
        (tmp_path / name).mkdir(exist_ok=True)
    return KernelCache(tmp_path / "store", tmp_path / scratch)


def test_kernels_of_other_compiler_settings_are_neither_used_nor_deleted(tmp_path, monkeypatch):
    first = cache_in(tmp_path, "first")
    (tmp_path / "first" / NAME).write_bytes(b"code")
    first.keep()
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=AVX")
    cache_in(tmp_path, "other").offer()
    assert list((tmp_path / "other").iterdir()) == []
    monkeypatch.undo()
    cache_in(tmp_path, "same").offer()
    assert (tmp_path / "same" / NAME).read_bytes() == b"code"


def test_a_reader_never_sees_an_entry_that_is_being_written_again(tmp_path):
    caches = [cache_in(tmp_path, name) for name in ("first", "second")]
    for cache in caches:
        (cache.scratch / NAME).write_bytes(b"code")
    caches[0].keep()
    (entry,) = (tmp_path / "store").iterdir()
    with entry.open("rb") as reader:
        caches[1].keep()
        assert os.fstat(reader.fileno()).st_ino != entry.stat().st_ino
        assert reader.read() == entry.read_bytes() == b"code"
    assert list((tmp_path / "store").iterdir()) == [entry]


def test_entries_are_private_under_any_umask_and_others_are_not_loaded(tmp_path):
    before = os.umask(0o002)
    try:
        cache = cache_in(tmp_path, "first")
        (cache.scratch / NAME).write_bytes(b"code")
        cache.keep()
    finally:
        os.umask(before)
    (entry,) = (tmp_path / "store").iterdir()
    assert entry.stat().st_mode & 0o777 == 0o600
    entry.chmod(0o664)
    cache_in(tmp_path, "second").offer()
    assert list((tmp_path / "second").iterdir()) == []


def test_a_stored_graph_is_plain_data_and_keeps_the_shapes_of_its_results():
    table = np.arange(300.0)
    inner = tf.function(lambda x: tf.reduce_sum(table) * x, jit_compile=True)
    graph = FrozenGraph.of(
        lambda x: (inner(x), [tf.stack([x, x])]), [tf.TensorSpec((), tf.float64)]
    )
    loaded = FrozenGraph.from_bytes(graph.to_bytes()).load()
    total, pair = tf.function(loaded, autograph=False)(tf.constant(2.0, tf.float64))
    assert (float(total), pair.numpy().tolist()) == (2 * 44850.0, [2, 2])
    assert [x.shape for x in loaded.outputs] == [(), (2,)]


def test_the_oldest_kernels_make_room_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_MOST_BYTES", 25)
    cache, store = cache_in(tmp_path, "scratch"), tmp_path / "store"
    (store / "notes.txt").write_bytes(b"x" * 100)
    for index in range(3):
        (tmp_path / "scratch" / NAME.replace("1", str(index))).write_bytes(b"%10d" % index)
        cache.keep()
        os.utime(tmp_path / "scratch" / NAME.replace("1", str(index)), (index, index))
    assert sorted(int(path.read_bytes()) for path in store.glob("*.pb")) == [1, 2]
    assert (store / "notes.txt").exists()


def test_no_cache_is_used_where_it_is_unwanted_unsafe_or_impossible(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    monkeypatch.setattr(kernel_cache, "_in_use", [])
    for name in ("", tmp_path / "open", tmp_path / "file" / "below"):
        monkeypatch.setenv("DVFE_CACHE", str(name))
        with kernel_cache.offered_to_xla():
            assert "TF_XLA_FLAGS" not in os.environ


def test_the_users_own_graphs_keep_their_optimizer():
    def is_off():
        options = context.context().function_call_options.config_proto_serialized
        config = tf.compat.v1.ConfigProto.FromString(options)
        return config.graph_options.rewrite_options.disable_meta_optimizer

    with without_grappler():
        assert is_off()
    assert not is_off()
