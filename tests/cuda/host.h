// Lets g++ build the CUDA sources unchanged. Blocks run one after another, and the threads of a block are coroutines
// that change at barriers. ThreadSanitizer sees each as a thread of its own, ordered by the barriers alone.
#include <math.h>
#include <string.h>
#include <ucontext.h>

#include <functional>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __syncthreads() host::barrier(__LINE__)

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define TSAN(call) call
#else
#define TSAN(call)
#endif
#define UNWATCHED __attribute__((noipa, no_sanitize("address", "thread", "undefined"))) static

static struct {
    unsigned x;
} threadIdx, blockIdx, gridDim;

namespace host {
struct Coroutine {
    void *registers[5], *fiber;
};

static std::function<void()> body;
static Coroutine scheduler, threads[THREADS];
static bool started;
static int stopped_at;  // the line of a barrier, or 0 at the end of the kernel
static long phase, clocks[2];  // threads acquire one clock as they resume, and release the other as they stop

// swapcontext would make a system call at every change, so contexts only start the coroutines.
UNWATCHED void jump(Coroutine& to) { __builtin_longjmp(to.registers, 1); }

UNWATCHED void barrier(int line) {
    stopped_at = line;
    TSAN(__tsan_release(&clocks[(phase + 1) % 2]));
    TSAN(__tsan_switch_to_fiber(scheduler.fiber, __tsan_switch_to_fiber_no_sync));
    if (!__builtin_setjmp(threads[threadIdx.x].registers)) jump(scheduler);
    TSAN(__tsan_acquire(&clocks[phase % 2]));
}

UNWATCHED void coroutine() {
    for (;;) {
        barrier(0);
        body();
    }
}

UNWATCHED int resume(unsigned t) {
    static char stacks[THREADS][65536 + 320];  // the odd size spreads them over the cache
    static ucontext_t context;
    threadIdx.x = t;
    if (__builtin_setjmp(scheduler.registers)) return stopped_at;
    TSAN(if (!started) threads[t].fiber = __tsan_create_fiber(0));
    TSAN(__tsan_switch_to_fiber(threads[t].fiber, __tsan_switch_to_fiber_no_sync));
    if (started) jump(threads[t]);
    getcontext(&context);
    context.uc_stack = {.ss_sp = stacks[t], .ss_size = sizeof stacks[t]};
    makecontext(&context, coroutine, 0);
    return setcontext(&context);
}

// False if the threads of a block stop at different barriers.
UNWATCHED bool run(bool backwards) {
    TSAN(scheduler.fiber = __tsan_get_current_fiber());
    for (unsigned t = 0; t < THREADS && !started; ++t) resume(t);
    started = true;
    TSAN(__tsan_release(&clocks[phase % 2]));
    for (unsigned b = 0; b < gridDim.x; ++b) {
        blockIdx.x = backwards ? gridDim.x - 1 - b : b;
        for (int line = -1; line != 0; ++phase) {
            line = resume(backwards ? THREADS - 1 : 0);
            for (unsigned t = 1; t < THREADS; ++t)
                if (resume(backwards ? THREADS - 1 - t : t) != line) return started = false;
        }
    }
    TSAN(__tsan_acquire(&clocks[phase % 2]));
    return true;
}

template <typename T>
static T unpack(const char* bytes) {
    T value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

// Like the driver, this copies as many bytes of each argument as the kernel's signature asks for.
template <typename... T, size_t... I>
static bool launch(void (*kernel)(T...), std::index_sequence<I...>, char** arguments, bool backwards) {
    body = [=] { kernel(unpack<T>(arguments[I])...); };
    return run(backwards);
}

template <typename... T>
static auto places(void (*)(T...)) {
    return std::index_sequence_for<T...>();
}
}  // namespace host

#define EXPORT(kernel)                                                            \
    extern "C" int launch_##kernel(int blocks, char** arguments, int backwards) { \
        gridDim.x = blocks;                                                       \
        return host::launch(kernel, host::places(kernel), arguments, backwards);  \
    }
