"""Memory of one GPU, taken from CuPy's pool in a way that does not fragment it.

The pool serves an array from the smallest idle block that is large enough, and splits that block. It can neither
release a split block nor lend it whole while any part lives. One vector cut from an old Krylov basis would so pin the
whole basis, and the next solve would need a second one.

Here a large array therefore gets a block of exactly its size. Small arrays, which are many and of all sizes, come
from an inner pool, whose blocks are all small.
"""

import threading
from typing import Any

# A small array can pin a block of this share of the free memory. Plans leave a tenth, which is 400 such blocks.
_SMALL_SHARE = 1 / 4000


class Allocator:
    """Its device must be the current one in every call. All memory passes through the allocator that CuPy is set to."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._inner_pool = cupy.cuda.MemoryPool(self._whole_block)
        self._lock = threading.RLock()
        self.last_free = 0
        self.free_memory()

    def free_memory(self) -> int:
        """Bytes that can be allocated, within the pool's limit. They are kept as `last_free`.

        Idle blocks go back to the driver first. What stays idle then is part of a split block, and does not count.
        """
        self._release_idle()
        pool = self._cupy.get_default_memory_pool()
        free = self._cupy.cuda.runtime.memGetInfo()[0]
        if pool.get_limit():
            free = min(free, pool.get_limit() - pool.total_bytes())
        self.last_free = max(0, free)
        return self.last_free

    def allocate(self, size: int) -> Any:
        """CuPy's pointer to this many bytes, or a `MemoryError`."""
        source = self._inner_pool.malloc if size <= _SMALL_SHARE * self.last_free else self._whole_block
        try:
            return source(size)
        except MemoryError:  # CuPy has already released the idle blocks of its own pool, but not of the inner one
            self._release_idle()
            return source(size)

    def _release_idle(self) -> None:
        with self._lock:
            self._inner_pool.free_all_blocks()
            self._cupy.get_default_memory_pool().free_all_blocks()

    def _whole_block(self, size: int) -> Any:
        """An idle block of exactly this size, or else a new one."""
        pool = self._cupy.get_default_memory_pool()
        with self._lock:
            idle_blocks, total = pool.n_free_blocks(), pool.total_bytes()
            block = self._cupy.cuda.alloc(size)
            is_reused = pool.n_free_blocks() < idle_blocks  # a split leaves its remainder idle
            is_new = idle_blocks == 0 or pool.total_bytes() != total
            if is_reused or is_new:
                return block
            del block
            pool.free_all_blocks()
            return self._cupy.cuda.alloc(size)
