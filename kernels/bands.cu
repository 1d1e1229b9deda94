// The inverse of a banded matrix in B-splines, applied to vectors (rows, batch). See sgwave/backends/bands.py.
#include "common.cuh"

DEVICE double inverse(double a) { return 1.0 / a; }
DEVICE Complex inverse(Complex a) { return (1.0 / (a.re * a.re + a.im * a.im)) * conjugate(a); }

// y[o, i, k] = the sum over j of matrix[i, j] x[o, j, k], for a square matrix and k < inner.
KERNEL mix_rows(double* __restrict__ y, const double* __restrict__ x, const double* __restrict__ matrix, Index size,
                Index length, Index inner) {
    FOR_EACH(entry, size) {
        const Index i = entry / inner % length, first = entry - i * inner;
        double sum = 0.0;
        for (Index j = 0; j < length; ++j) sum += matrix[i * length + j] * x[first + j * inner];
        y[entry] = sum;
    }
}

// LAPACK's gbtrs, which overwrites b. A block takes one column of the batch, and its threads share each column of the
// factors. Those have `below` entries under the diagonal and `above` over it, and lie in a row of `factors`.
KERNEL substitute(Scalar* y, Scalar* b, const Scalar* __restrict__ factors, const int* __restrict__ pivots, Index rows,
                  Index batch, int below, int above) {
    y += blockIdx.x, b += blockIdx.x;
    const Index height = above + 1 + below;
    for (Index j = 0; j < rows; ++j) {
        const Index pivot = pivots[j];
        const Scalar chosen = b[pivot * batch], displaced = b[j * batch];
        __syncthreads();  // both are read
        if (threadIdx.x == 0) b[j * batch] = chosen;
        for (Index i = 1 + threadIdx.x; i <= below && j + i < rows; i += THREADS) {
            const Scalar old = j + i == pivot ? displaced : b[(j + i) * batch];
            b[(j + i) * batch] = old + -1.0 * (factors[j * height + above + i] * chosen);
        }
        __syncthreads();  // the column is eliminated
    }
    for (Index j = rows - 1; j >= 0; --j) {
        const Scalar value = inverse(factors[j * height + above]) * b[j * batch];
        if (threadIdx.x == 0) y[j * batch] = value;
        for (Index i = 1 + threadIdx.x; i <= above && i <= j; i += THREADS)
            b[(j - i) * batch] = b[(j - i) * batch] + -1.0 * (factors[j * height + above - i] * value);
        __syncthreads();  // the next row is final
    }
}
