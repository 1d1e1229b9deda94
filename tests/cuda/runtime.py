"""Puts a `Machine` in the place of the CUDA runtime and driver, underneath the real CuPy.

CuPy's compiled modules find each other's functions in the tables `__pyx_capi__` when they are imported. So `install`
must run before CuPy's import, and a process that has run it cannot reach a real GPU.
"""

import ctypes
import sys
import traceback
from ctypes import c_char_p, c_int, c_size_t, c_ssize_t, c_uint, c_void_p, py_object

_capsule_name = ctypes.PYFUNCTYPE(c_void_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_new_capsule = ctypes.PYFUNCTYPE(py_object, c_void_p, c_void_p, c_char_p)(("PyCapsule_New", ctypes.pythonapi))

# The method of `Machine` that answers each call, and the call's result and parameters in C.
_RUNTIME = {
    "getDevice": ("current_device", c_int, []),
    "getDeviceCount": ("device_count", c_int, []),
    "setDevice": ("set_device", py_object, [c_int]),
    "deviceGetAttribute": ("attribute", c_int, [c_int, c_int]),
    "getDeviceProperties": ("properties", py_object, [c_int]),
    "driverGetVersion": ("version", c_int, []),
    "runtimeGetVersion": ("version", c_int, []),
    "memGetInfo": ("free_and_total", py_object, []),
    "memcpyAsync": ("copy", py_object, [c_ssize_t, c_ssize_t, c_size_t, c_int, c_ssize_t]),
    "streamSynchronize": ("wait", py_object, [c_ssize_t]),
    "streamIsCapturing": ("is_capturing", c_int, [c_ssize_t]),
    "streamCreateWithFlags": ("new_stream", c_ssize_t, [c_uint]),
    "streamCreateWithPriority": ("new_stream", c_ssize_t, [c_uint]),
    "streamBeginCapture": ("begin_capture", py_object, [c_ssize_t]),
    "streamEndCapture": ("end_capture", c_ssize_t, [c_ssize_t]),
    "graphInstantiate": ("instantiate", c_ssize_t, [c_ssize_t]),
    "graphLaunch": ("launch_graph", py_object, [c_ssize_t, c_ssize_t]),
    "_ensure_context": ("ensure_context", py_object, []),
}
_DRIVER = {
    "moduleLoadData": ("load_module", c_ssize_t, [py_object]),
    "moduleGetFunction": ("find_kernel", c_ssize_t, [c_ssize_t, py_object]),
    "launchKernel": ("launch", py_object, [c_ssize_t, *[c_uint] * 7, c_ssize_t, c_ssize_t, c_ssize_t]),
}

_machine = None
_kept = []  # what C holds pointers to


def _point(module, name, function):
    original = module.__pyx_capi__[name]  # its name is the C signature, which an importer compares
    _kept.extend([original, function])
    module.__pyx_capi__[name] = _new_capsule(ctypes.cast(function, c_void_p), _capsule_name(original), None)


def _replace(module, name, method, result, parameters):
    def from_python(*arguments):
        return getattr(_machine, method)(*arguments)

    def from_c(*arguments):
        """An exception cannot pass through C, so it is noted as a fault."""
        try:
            return from_python(*arguments)
        except Exception:
            _machine.faults.append(traceback.format_exc())
            return 0

    _point(module, name, ctypes.PYFUNCTYPE(result, *parameters)(from_c))  # Cython's own last argument is not read
    setattr(module, name, from_python)


def install():
    """Redirect the calls."""
    assert "cupy" not in sys.modules, "CuPy has already bound the real runtime"
    from cupy_backends.cuda.api import driver, runtime

    for module, calls in ((runtime, _RUNTIME), (driver, _DRIVER)):
        for name, call in calls.items():
            _replace(module, name, *call)
    # These are also called while Python shuts down, when no callback can run. This C function fits, and does no harm.
    _point(driver, "moduleUnload", ctypes.pythonapi.PyLong_FromSsize_t)
    for name in ("streamDestroy", "graphDestroy", "graphExecDestroy"):
        _point(runtime, name, ctypes.pythonapi.PyLong_FromSsize_t)


def connect(machine):
    """Send the calls to this machine from now on."""
    global _machine
    _machine = machine
