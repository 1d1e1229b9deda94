// Vector kernels for the Krylov solver, its preconditioner and the time steppers. Vectors are (rows, batch) in C order.
#include "common.cuh"

constexpr int VECTORS_AT_ONCE = 8;  // basis vectors that share one reading of w

KERNEL fill(Scalar* y, Scalar value, Index size) {
    FOR_EACH(i, size) y[i] = value;
}

// y = a x + b y. With b = 0 the old y is not read.
KERNEL combine(Scalar* y, Scalar a, const Scalar* x, Scalar b, Index size) {
    FOR_EACH(i, size) y[i] = is_zero(b) ? a * x[i] : a * x[i] + b * y[i];
}

KERNEL combine_widened(Complex* y, Complex a, const double* x, Complex b, Index size) {
    FOR_EACH(i, size) y[i] = is_zero(b) ? x[i] * a : x[i] * a + b * y[i];
}

KERNEL combine_real_part(double* y, Complex a, const Complex* x, double b, Index size) {
    FOR_EACH(i, size) y[i] = is_zero(b) ? (a * x[i]).re : (a * x[i]).re + b * y[i];
}

// y = diag(factors) x.
KERNEL scale_rows(Scalar* y, const Scalar* x, const double* factors, Index size, Index batch) {
    FOR_EACH(i, size) y[i] = factors[i / batch] * x[i];
}

// y[i, j] = x[i, j] across[i] along[j mod length], for x of shape (rows, batch).
KERNEL scale_lines(double* __restrict__ y, const double* __restrict__ x, const double* __restrict__ across,
                   const double* __restrict__ along, Index size, Index batch, Index length) {
    FOR_EACH(i, size) y[i] = x[i] * along[i % length] * across[i / batch];
}

// y = (shift + scale |x|)^(1/2), or its inverse.
KERNEL diagonal_root(double* y, const double* x, double shift, double scale, int inverse, Index size) {
    FOR_EACH(i, size) {
        const double root = sqrt(shift + scale * fabs(x[i]));
        y[i] = inverse ? 1.0 / root : root;
    }
}

// partial[c, k, b] = the inner product of basis[k] with w, over the rows that fall to chunk c.
// A block takes one chunk and `lanes` columns of the batch.
KERNEL project(Scalar* partial, const Scalar* basis, const Scalar* w, int vectors, Index rows, Index batch, int chunks,
               int lanes) {
    __shared__ Scalar shared[THREADS];
    const int thread = threadIdx.x, chunk = blockIdx.x % chunks, depth = THREADS / lanes;
    const Index b = Index(blockIdx.x / chunks) * lanes + thread % lanes, size = rows * batch;
    for (int first = 0; first < vectors; first += VECTORS_AT_ONCE) {
        Scalar sums[VECTORS_AT_ONCE] = {};
        if (b < batch) {
            for (Index row = Index(chunk) * depth + thread / lanes; row < rows; row += Index(chunks) * depth) {
                const Index i = row * batch + b;
                const Scalar value = w[i];
#pragma unroll
                for (int k = 0; k < VECTORS_AT_ONCE; ++k)
                    if (first + k < vectors) sums[k] = sums[k] + conjugate(basis[(first + k) * size + i]) * value;
            }
        }
#pragma unroll
        for (int k = 0; k < VECTORS_AT_ONCE; ++k) {
            if (first + k >= vectors) break;
            const Scalar sum = sum_by_lane(sums[k], lanes, shared);
            if (thread < lanes && b < batch) partial[(Index(chunk) * vectors + first + k) * batch + b] = sum;
        }
    }
}

// out[j] = the sum over c of partial[c, j]: the second stage of `project`. A block takes `lanes` columns.
KERNEL sum_chunks(Scalar* out, const Scalar* partial, int chunks, Index columns, int lanes) {
    __shared__ Scalar shared[THREADS];
    const int thread = threadIdx.x;
    const Index j = Index(blockIdx.x) * lanes + thread % lanes;
    Scalar sum = {};
    if (j < columns)
        for (int chunk = thread / lanes; chunk < chunks; chunk += THREADS / lanes)
            sum = sum + partial[chunk * columns + j];
    sum = sum_by_lane(sum, lanes, shared);
    if (thread < lanes && j < columns) out[j] = sum;
}

// w += sign * (the sum of weights[k] basis[k]), column by column. If `normalise`, w is then divided by the real
// weights[vectors]; a column whose norm is zero becomes zero.
KERNEL expand(Scalar* w, const Scalar* basis, const Scalar* weights, double sign, int normalise, int vectors,
              Index size, Index batch) {
    FOR_EACH(i, size) {
        const Index b = i % batch;
        Scalar sum = {};
        for (int k = 0; k < vectors; ++k) sum = sum + weights[k * batch + b] * basis[k * size + i];
        sum = w[i] + sign * sum;
        if (normalise) {
            const double norm = real_part(weights[vectors * batch + b]);
            sum = (norm > 0.0 ? 1.0 / norm : 0.0) * sum;
        }
        w[i] = sum;
    }
}

// column = first + second, the inner products of the two Gram-Schmidt passes. second[vectors] comes in as the squared
// norm before the second pass. Pythagoras gives the norm after it, which goes there and to column[vectors].
KERNEL finish_column(Scalar* column, Scalar* second, const Scalar* first, int vectors, Index batch) {
    FOR_EACH(b, batch) {
        double square = real_part(second[vectors * batch + b]);
        for (int k = 0; k < vectors; ++k) {
            const Scalar product = second[k * batch + b];
            square -= real_part(conjugate(product) * product);
            column[k * batch + b] = first[k * batch + b] + product;
        }
        const Scalar norm = {square <= 0.0 ? 0.0 : sqrt(square)};
        column[vectors * batch + b] = second[vectors * batch + b] = norm;
    }
}

// y = x matrix, for x of shape (rows, inner). A thread takes one column of ROWS_AT_ONCE rows.
KERNEL mix_columns(Scalar* __restrict__ y, const Scalar* __restrict__ x, const double* __restrict__ matrix, Index rows,
                   Index inner, Index columns) {
    const Index bands = (rows + ROWS_AT_ONCE - 1) / ROWS_AT_ONCE;
    FOR_EACH(i, bands * columns) {
        const Index row = i / columns, column = i % columns;
        Scalar sums[ROWS_AT_ONCE] = {};
        for (Index j = 0; j < inner; ++j) {
            const double entry = matrix[j * columns + column];
#pragma unroll
            for (int r = 0; r < ROWS_AT_ONCE; ++r)
                if (row + r * bands < rows) sums[r] = sums[r] + entry * x[(row + r * bands) * inner + j];
        }
#pragma unroll
        for (int r = 0; r < ROWS_AT_ONCE; ++r)
            if (row + r * bands < rows) y[(row + r * bands) * columns + column] = sums[r];
    }
}

// y[i] = x[rows[i]], or zero where rows[i] is negative.
KERNEL take_rows(double* y, const double* x, const Index* rows, Index size, Index batch) {
    FOR_EACH(i, size) {
        const Index row = rows[i / batch];
        y[i] = row < 0 ? 0.0 : x[row * batch + i % batch];
    }
}
