"""A cancel is heard during steps that cannot listen for one."""

import gc
import threading

import pytest
from numba.core.compiler_lock import global_compiler_lock

from noisewise.core.base.compiled.jit import kernel
from noisewise.core.base.errors import Cancelled
from noisewise.core.base.progress import Progress
from noisewise.core.base.waiting import cancellable, loading
from noisewise.core.data.files import replacing
from noisewise.core.data.files.staging import Staging


def successor(value):
    return value + 1


def test_a_cancel_does_not_wait_for_the_compiler():
    compiled, taken, done = kernel(successor), threading.Event(), threading.Event()

    def occupy():
        with global_compiler_lock:
            taken.set()
            done.wait(60)

    threading.Thread(target=occupy).start()
    taken.wait()
    try:
        with cancellable(Progress(is_cancelled=lambda: True)), pytest.raises(Cancelled):
            compiled(1)
    finally:
        done.set()
    assert compiled(1) == 2


def test_the_collector_is_left_as_it_was_found():
    for thread in threading.enumerate():
        if thread.name.startswith("noisewise"):
            thread.join(5)
    with cancellable(Progress()):
        assert not loading(gc.isenabled)
        with pytest.raises(ZeroDivisionError):
            loading(lambda: 1 / 0)
    assert gc.isenabled()


def test_a_large_file_replaces_another_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(replacing, "_SLOW_TO_WRITE", 3)
    monkeypatch.setattr(replacing, "_SLOW_TO_FREE", 3)
    target = tmp_path / "out.csv"
    target.write_text("earlier")
    with cancellable(Progress()), Staging([str(target)]) as staging, open(staging.path(str(target)), "w") as file:
        file.write("later")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "later")]
