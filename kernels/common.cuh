// What the CUDA kernels share. They include nothing else, so NVRTC needs no headers.
//
// The loader, sgwave/backends/cuda/sources.py, defines THREADS and the other sizes that the host must know too. It
// defines SCALAR as double or Complex, and reads each kernel's parameters from its KERNEL line.
// Every output has one owner and every sum a fixed order, so the digits never vary from run to run.

typedef long long Index;

struct alignas(16) Complex {
    double re, im;
};

typedef SCALAR Scalar;

#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 2)
#define DEVICE __device__ __forceinline__

// Shares 0 <= i < count among the threads of the grid, neighbours taking neighbours.
#define FOR_EACH(i, count) \
    for (Index i = Index(blockIdx.x) * THREADS + threadIdx.x; i < (count); i += Index(gridDim.x) * THREADS)

DEVICE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
DEVICE Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
DEVICE Complex operator*(Complex a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
DEVICE double conjugate(double a) { return a; }
DEVICE Complex conjugate(Complex a) { return {a.re, -a.im}; }
DEVICE double real_part(double a) { return a; }
DEVICE double real_part(Complex a) { return a.re; }
DEVICE bool is_zero(double a) { return a == 0.0; }
DEVICE bool is_zero(Complex a) { return a.re == 0.0 && a.im == 0.0; }
DEVICE Index smaller(Index a, Index b) { return a < b ? a : b; }

// The sum of `value` over the threads that agree modulo `lanes`, a power of two. Threads below `lanes` get the result.
// All threads of the block must call this, with THREADS entries of shared memory.
template <typename T>
DEVICE T sum_by_lane(T value, int lanes, T* shared) {
    const int thread = threadIdx.x;
    for (int half = THREADS / 2; half >= lanes; half /= 2) {
        if (thread >= half && thread < 2 * half) shared[thread] = value;
        __syncthreads();
        if (thread < half) value = value + shared[thread + half];
    }
    __syncthreads();
    return value;
}
