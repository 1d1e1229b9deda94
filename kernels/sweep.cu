// Sweeps: one 1-D matrix applied to every fibre of a group (Hilber et al. 2010, Algorithm 1). See sweep.py.
//
// A launch covers all the groups of an axis. A block owns a tile of columns, and reads all of it before it writes any,
// so a sweep may work in place. The tables are made in sgwave/backends/cuda/schedule.py.
#include "common.cuh"

// A row of `steps`. `data` is where the transposed matrix begins, or the program's first round.
struct Step {
    Index columns, first_start, levels, shift, add, data, rounds;  // a tile has 2^shift lanes
};

// A row of `tiles`: its step, its number within that step, and the poles that it meets.
struct Tile {
    int step, number, first_pole, last_pole;
};

struct Pole {
    Index first_fibre, fibres, inner, first_offset;
};

// Entry k on level l of a lane's column lies at offsets[first_offset + l] width + outer size_l + k stride + inner.
struct Lanes {
    Index outer[THREADS], stride[THREADS], inner[THREADS];
    int first_offset[THREADS];
};

// Finds the columns of a tile, and returns their number.
DEVICE int locate(Lanes& lanes, Tile tile, const Step& step, const Pole* poles, Index width) {
    const Index first = Index(tile.number) << step.shift;
    const int count = smaller(Index(1) << step.shift, step.columns - first), lane = threadIdx.x;
    if (lane < count) {
        int low = tile.first_pole, high = tile.last_pole;
        while (low < high) {
            const int middle = high - (high - low) / 2;
            if (poles[middle].first_fibre * width <= first + lane) low = middle;
            else high = middle - 1;
        }
        const Index within = first + lane - poles[low].first_fibre * width, stride = poles[low].inner * width;
        lanes.inner[lane] = within % stride;
        lanes.outer[lane] = within - within % stride;
        lanes.stride[lane] = stride;
        lanes.first_offset[lane] = poles[low].first_offset;
    }
    __syncthreads();  // the lanes are known
    return count;
}

// Calls visit(row, lane, address) for each entry of a tile. Neighbouring threads get neighbouring addresses at any
// stride: they run over as many lanes as are contiguous, then down the level, and then on to the next lanes.
template <typename Visit>
DEVICE void each_entry(const Lanes& lanes, int count, const Step& step, const Index* starts, const Index* offsets,
                       const double* inverse_sizes, Index width, Visit visit) {
    const int shift = step.shift, entries = starts[step.levels] << shift;
    int run = 0, level = 0;
    while (run < shift && (Index(1) << run) < lanes.stride[0]) ++run;
    for (int entry = threadIdx.x; entry < entries; entry += THREADS) {
        while ((entry >> shift) >= starts[level + 1]) ++level;
        const int start = starts[level], size = starts[level + 1] - start, within = entry - (start << shift);
        const int place = within >> run, runs = (place + 0.5) * inverse_sizes[level];  // place / size, exactly
        const int k = place - runs * size, lane = (runs << run) + (within & ((1 << run) - 1));
        if (lane >= count) continue;
        const Index block = offsets[lanes.first_offset[lane] + level] * width;
        visit(start + k, lane, block + lanes.outer[lane] * size + k * lanes.stride[lane] + lanes.inner[lane]);
    }
}

// sums[r] = row `first` + r of the transposed matrix times a column. One load of the column serves all these rows,
// and the threads of a warp mostly share the entries of the matrix. Rows beyond the last repeat it.
DEVICE void multiply(double (&sums)[ROWS_AT_ONCE], const double* matrix, int first, const double* column, int pitch,
                     int length) {
    int rows[ROWS_AT_ONCE];
#pragma unroll
    for (int r = 0; r < ROWS_AT_ONCE; ++r) rows[r] = smaller(first + r, length - 1);
#pragma unroll 2
    for (int j = 0; j < length; ++j) {
        const double entry = column[j * pitch];
#pragma unroll
        for (int r = 0; r < ROWS_AT_ONCE; ++r) sums[r] += matrix[j * length + rows[r]] * entry;
    }
}

// A thread takes ROWS_AT_ONCE rows of one lane in each round. The last rows of each lane may be padding.
constexpr int ROUNDS = (SHARED_DOUBLES / ROWS_AT_ONCE + THREADS - 1) / THREADS + 1;

// Short fibres. The tile lies in shared memory with an odd pitch, against bank conflicts, and a small matrix behind it.
// The products wait in registers until all are done, and then take the tile's place.
KERNEL sweep_dense(double* y, const double* x, Index first_tile, Index width, const int* __restrict__ tiles,
                   const Index* __restrict__ steps, const double* __restrict__ alphas, const Index* __restrict__ poles,
                   const Index* __restrict__ offsets, const Index* __restrict__ level_starts,
                   const double* __restrict__ inverse_sizes, const double* __restrict__ matrices) {
    __shared__ Lanes lanes;
    __shared__ double shared[SHARED_DOUBLES];
    const Tile tile = reinterpret_cast<const Tile*>(tiles)[first_tile + blockIdx.x];
    const Step step = reinterpret_cast<const Step*>(steps)[tile.step];
    const Index* starts = level_starts + step.first_start;
    const int length = starts[step.levels], shift = step.shift, pitch = (1 << shift) | 1;
    const double *matrix = matrices + step.data, *inverses = inverse_sizes + step.first_start;
    const double alpha = alphas[tile.step];
    const bool small = length <= LONGEST_SHARED;
    if (small)
        for (int i = threadIdx.x; i < length * length; i += THREADS) shared[length * pitch + i] = matrix[i];
    const int count = locate(lanes, tile, step, reinterpret_cast<const Pole*>(poles), width);
    each_entry(lanes, count, step, starts, offsets, inverses, width,
               [&](int row, int lane, Index address) { shared[row * pitch + lane] = x[address]; });
    __syncthreads();  // the tile is loaded
    const int own = threadIdx.x & ((1 << shift) - 1);
    const int first = ROWS_AT_ONCE * (threadIdx.x >> shift), ahead = ROWS_AT_ONCE * (THREADS >> shift);
    double sums[ROUNDS][ROWS_AT_ONCE] = {};
#pragma unroll
    for (int round = 0; round < ROUNDS; ++round) {
        const int row = first + round * ahead;
        if (own >= count || row >= length) break;
        if (small) multiply(sums[round], shared + length * pitch, row, shared + own, pitch, length);
        else multiply(sums[round], matrix, row, shared + own, pitch, length);
    }
    __syncthreads();  // the tile has been read
#pragma unroll
    for (int i = 0; i < ROUNDS * ROWS_AT_ONCE; ++i) {
        const int round = i / ROWS_AT_ONCE, r = i % ROWS_AT_ONCE, row = first + round * ahead + r;
        if (row < length) shared[row * pitch + own] = alpha * sums[round][r];
    }
    __syncthreads();  // the products are in place
    each_entry(lanes, count, step, starts, offsets, inverses, width, [&](int row, int lane, Index address) {
        y[address] = step.add ? y[address] + shared[row * pitch + lane] : shared[row * pitch + lane];
    });
}

// Long fibres. A program's rows come in rounds of independent ones, and row r writes entry targets[r] of the work array.
// Each block has `room` doubles of scratch for that array, and takes one tile after another.
KERNEL sweep_program(double* y, const double* x, Index first_tile, Index last_tile, double* scratch, Index room,
                     Index width, const int* __restrict__ tiles, const Index* __restrict__ steps,
                     const double* __restrict__ alphas, const Index* __restrict__ poles,
                     const Index* __restrict__ offsets, const Index* __restrict__ level_starts,
                     const double* __restrict__ inverse_sizes, const Index* __restrict__ rounds,
                     const int* __restrict__ targets, const Index* __restrict__ pointers,
                     const int* __restrict__ sources, const double* __restrict__ values) {
    __shared__ Lanes lanes;
    double* work = scratch + blockIdx.x * room;
    for (Index t = first_tile + blockIdx.x; t < last_tile; t += gridDim.x) {
        const Tile tile = reinterpret_cast<const Tile*>(tiles)[t];
        const Step step = reinterpret_cast<const Step*>(steps)[tile.step];
        const Index *starts = level_starts + step.first_start, *edges = rounds + step.data;
        const int shift = step.shift, count = locate(lanes, tile, step, reinterpret_cast<const Pole*>(poles), width);
        const double* inverses = inverse_sizes + step.first_start;
        each_entry(lanes, count, step, starts, offsets, inverses, width,
                   [&](int row, int lane, Index address) { work[(row << shift) + lane] = x[address]; });
        __syncthreads();  // the fibres are gathered
        const int own = threadIdx.x & ((1 << shift) - 1);
        for (int w = 0; w < step.rounds; ++w) {
            if (own < count) {
                for (Index r = edges[w] + (threadIdx.x >> shift); r < edges[w + 1]; r += THREADS >> shift) {
                    double sum = 0.0;
                    for (Index k = pointers[r]; k < pointers[r + 1]; ++k)
                        sum += values[k] * work[(sources[k] << shift) + own];
                    work[(targets[r] << shift) + own] = sum;
                }
            }
            __syncthreads();  // the round is done
        }
        const double *result = work + ((edges[step.rounds] - edges[0]) << shift), alpha = alphas[tile.step];
        each_entry(lanes, count, step, starts, offsets, inverses, width, [&](int row, int lane, Index address) {
            const double sum = result[(row << shift) + lane];
            y[address] = step.add ? y[address] + alpha * sum : alpha * sum;
        });
        __syncthreads();  // the lanes and the work array are free
    }
}
