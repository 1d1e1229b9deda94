"""Choosing a back end, running out of memory, and what a launch refuses."""

import gc
import subprocess
import sys
from unittest import mock

import cupy
import numpy as np
import pytest
from test_prices import priced

import sgwave as sg
from benchmarks import markets
from sgwave import backends
from sgwave.backends import describe_backends, select_backend
from sgwave.backends.cuda import open_device


def test_auto_takes_the_gpu_for_large_problems_that_fit(machine):
    assert select_backend("auto", 1e3).name == select_backend("cpu", 1e6).name == "cpu"
    assert not machine.launches
    assert select_backend("auto", 1e7).name == select_backend("cuda").name == "cuda"
    machine.cards[0].capacity = 10**6
    assert (select_backend("auto", 1e7).name, select_backend("cuda", 1e6).name) == ("cpu", "cuda")
    assert describe_backends()["cuda"].startswith("available: device 0, mock")


def test_the_result_says_where_auto_ran(machine, monkeypatch):
    assert priced("digital", "auto").backend == "cpu"
    monkeypatch.setattr(backends.work, "STARTING_A_GPU", 1e-6)
    assert priced("digital", "auto").backend == "cuda"


@pytest.mark.parametrize(
    ("option", "rtol", "backend"), [(markets.dow30()[1:], 1e-5, "cpu"), (markets.ten_asset_bermudan(), 1e-3, "cuda")]
)
def test_auto_goes_by_the_work_and_not_by_the_unknowns(option, rtol, backend):
    """The European has more unknowns, but one pass over them."""
    with mock.patch.object(backends, "open_backend", side_effect=sg.BackendError("no GPU")) as asked:
        sg.price(*option, rtol=rtol)
    assert asked.called == (backend == "cuda")


def raising(message):
    def function(*_, **__):
        raise RuntimeError(message)

    return function


@pytest.mark.parametrize("cause", ["ModuleNotFoundError", "cudaErrorNoDevice", "libnvrtc.so"])
def test_cuda_names_the_cause_and_the_remedy_while_auto_goes_on(machine, monkeypatch, cause):
    if cause == "ModuleNotFoundError":
        monkeypatch.setitem(sys.modules, "cupy", None)
    elif cause == "cudaErrorNoDevice":
        machine.device_count = raising(cause)
    else:
        cupy.RawModule.get_function = raising(cause)
    with pytest.raises(sg.BackendError, match=rf"{cause}.*pip install 'cupy-cuda13x\[ctk\]'.*V100.*cupy-cuda12x"):
        priced("digital", "cuda")
    assert select_backend("auto", 1e7).name == "cpu"
    assert cause in describe_backends()["cuda"]


def test_a_gpu_that_cuda_13_has_dropped_is_sent_to_cuda_12(machine):
    if cupy.cuda.nvrtc.getVersion() < (13, 0):
        pytest.skip("this NVRTC builds for a V100")
    assert machine.cards[2].capability == (7, 0)
    with cupy.cuda.Device(2), pytest.raises(sg.BackendError, match=r"sm_70, which needs CUDA 12.*cuda12x") as caught:
        select_backend("cuda")
    assert "cuda13" not in str(caught.value)


def test_a_device_that_computes_wrongly_is_not_used(machine):
    machine.edit = lambda code: code.replace("y[i] = value;", "y[i] = Scalar{};")
    with pytest.raises(sg.BackendError, match="self-test"):
        select_backend("cuda")


def test_real_cupy_is_loaded_late_and_reports_a_missing_device():
    script = """
import os, sys
os.environ["CUDA_VISIBLE_DEVICES"] = ""
import sgwave.backends as backends
assert backends.select_backend("auto", 1e3).name == "cpu" and "cupy" not in sys.modules
assert backends.select_backend("auto", 1e8).name == "cpu" and "cupy" in sys.modules
backends.select_backend("cuda")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert "BackendError: backend 'cuda' finds no usable GPU (CUDARuntimeError" in done.stderr


def test_an_allocation_that_is_too_large_leaves_the_device_usable(cuda):
    with pytest.raises(sg.BackendError, match=r"out of memory: 8e\+03 GB"):
        cuda.empty((10**12, 1))
    assert cuda.download(cuda.full((2, 1), 3.0)).tolist() == [[3.0], [3.0]]


def test_running_out_of_memory_within_a_solve_frees_everything(machine):
    expected = priced("classic, hp-dG", "cuda").price
    gc.collect()
    select_backend("cuda").free_memory()
    machine.free_and_total = lambda: (10**9, 10**9)  # as if another process took the memory later
    card = machine.cards[0]
    card.capacity, roomy = 60_000, card.capacity
    with pytest.raises(sg.BackendError, match=r"out of memory.*max_memory"):
        priced("classic, hp-dG", "cuda")
    gc.collect()
    select_backend("cuda").free_memory()
    assert card.held == 0
    card.capacity = roomy
    np.testing.assert_array_equal(priced("classic, hp-dG", "cuda").price, expected)


def test_a_solve_beyond_the_pool_limit_is_refused_before_it_starts(machine):
    cupy.get_default_memory_pool().set_limit(20_000)
    with pytest.raises(sg.InputError, match="free on the cuda back end"):
        priced("classic, hp-dG", "cuda")
    assert not machine.uploads


def test_a_solution_stays_with_its_device(machine):
    with cupy.cuda.Device(1):
        result = priced("classic, hp-dG", "cuda")
        assert "device 1" in describe_backends()["cuda"]
    np.testing.assert_allclose(result.surface([[100, 96]])[:, 0], result.price)
    assert machine.current_device() == 0 and machine.cards[0].peak == 0


def test_launches_refuse_wrong_arguments(machine):
    device = open_device()
    y, complex_ = device.empty((4, 1)), device.empty((4, 1), complex)
    machine.reset_counts()
    for arguments, error in [
        ((y, y, 1.0, 1.0, 0), "takes 6 arguments"),
        ((y, np.ones((4, 1)), 1.0, 1.0, 0, 4), "x of diagonal_root must be a device array"),
        ((y, complex_, 1.0, 1.0, 0, 4), "x of diagonal_root must be a device array of float64"),
        ((y, y, 1j, 1.0, 0, 4), "shift of"),
        ((y, y, 1.0, 1.0, 0, 4.0), "size of"),
        ((y, y, 1.0, 1.0, 2**31, 4), "int32"),
    ]:
        with pytest.raises((TypeError, OverflowError), match=error):
            device.launch("diagonal_root", 1, *arguments)
    device.for_each("fill", 0, y, 1.0, 0)
    with pytest.raises(ValueError, match="sizes"):
        select_backend("cuda").combine(y, 1.0, y[1:])
    assert not machine.launches


@pytest.mark.parametrize("misuse", [np.asarray, lambda x: 2 * x, lambda x: np.ones(2) + x, lambda x: x[:, 0], float])
def test_vectors_allow_no_hidden_arithmetic_or_transfer(cuda, misuse):
    with pytest.raises(TypeError):
        misuse(cuda.full((2, 2), 1.0))
