// Contraction of coefficient blocks with tables of 1-D basis values. evaluate.py defines the tasks.
//
// A *strand* is the entries of a task that differ only on its last axis. Task t has the strands from first_strands[t]
// on. The host cuts the strands of each sum into pieces. A column is a pair of a point and a member of the batch.
#include "common.cuh"

// partial[piece, column] = the sum over the piece's strands. A block takes one piece and `lanes` columns.
KERNEL contract_pieces(double* __restrict__ partial, const double* __restrict__ coefficients,
                       const double* __restrict__ table, const Index* __restrict__ piece_starts,
                       const Index* __restrict__ piece_tasks, const Index* __restrict__ first_strands,
                       const Index* __restrict__ begins, const int* __restrict__ slots, const int* __restrict__ rows,
                       const int* __restrict__ sizes, Index most_slots, Index pieces, Index points, Index batch,
                       int lanes) {
    __shared__ double shared[THREADS];
    const int thread = threadIdx.x;
    const Index piece = blockIdx.x % pieces, column = blockIdx.x / pieces * lanes + thread % lanes;
    const Index columns = points * batch;
    double sum = 0.0;
    if (column < columns) {
        const double* values = table + column / batch;
        Index task = piece_tasks[piece];
        for (Index s = piece_starts[piece] + thread / lanes; s < piece_starts[piece + 1]; s += THREADS / lanes) {
            while (s >= first_strands[task + 1]) ++task;
            const int *row = rows + task * most_slots, *size = sizes + task * most_slots, last = slots[task] - 1;
            Index rest = s - first_strands[task];
            const double* strand = coefficients + (begins[task] + rest * size[last]) * batch + column % batch;
            double term = 0.0;
            for (int k = 0; k < size[last]; ++k) term += strand[k * batch] * values[(row[last] + k) * points];
            for (int slot = last - 1; slot >= 0; --slot) {
                term *= values[(row[slot] + rest % size[slot]) * points];
                rest /= size[slot];
            }
            sum += term;
        }
    }
    sum = sum_by_lane(sum, lanes, shared);
    if (thread < lanes && column < columns) partial[piece * columns + column] = sum;
}

// out[s, column] = the sum over the pieces from first_pieces[s] to first_pieces[s + 1].
KERNEL sum_pieces(double* out, const double* partial, const Index* first_pieces, Index size, Index columns) {
    FOR_EACH(i, size) {
        const Index s = i / columns;
        double sum = 0.0;
        for (Index piece = first_pieces[s]; piece < first_pieces[s + 1]; ++piece)
            sum += partial[piece * columns + i % columns];
        out[i] = sum;
    }
}
