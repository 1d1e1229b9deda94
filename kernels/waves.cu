// Kernels on tensor products of periodic waves, and on their grids. See waves.py.
#include "common.cuh"

constexpr double NEGLIGIBLE = -40.0, TINY = 1e-300;

constexpr int TILE = ROWS_AT_ONCE;  // a thread makes TILE x TILE entries of a product, from one load for two multiply-adds

// y[c] += or = a[c] b[c], each (rows, inner) and (inner, columns) by its strides. Neighbours take neighbouring rows.
// The inner index is cut into `parts`, each with an output of its own: y is (count, parts, rows, columns) by its strides.
KERNEL matrix_products(double* __restrict__ y, const double* __restrict__ a, const double* __restrict__ b,
                       Index count, Index parts, Index rows, Index inner, Index columns, Index a_row, Index a_inner,
                       Index b_each, Index b_inner, Index b_column, Index y_row, Index y_column, int adds) {
    const Index row_tiles = (rows + TILE - 1) / TILE, column_tiles = (columns + TILE - 1) / TILE;
    FOR_EACH(tile, count * parts * column_tiles * row_tiles) {
        const Index row = tile % row_tiles, column = tile / row_tiles % column_tiles * TILE;
        const Index output = tile / row_tiles / column_tiles, c = output / parts, part = output % parts;
        double sums[TILE][TILE] = {};
        for (Index j = inner * part / parts; j < inner * (part + 1) / parts; ++j) {
            double lefts[TILE], rights[TILE];
#pragma unroll
            for (int t = 0; t < TILE; ++t) {
                lefts[t] = a[c * rows * inner + smaller(row + t * row_tiles, rows - 1) * a_row + j * a_inner];
                rights[t] = b[c * b_each + j * b_inner + smaller(column + t, columns - 1) * b_column];
            }
#pragma unroll
            for (int t = 0; t < TILE * TILE; ++t) sums[t / TILE][t % TILE] += lefts[t / TILE] * rights[t % TILE];
        }
#pragma unroll
        for (int t = 0; t < TILE * TILE; ++t) {
            const Index i = row + t / TILE * row_tiles, k = column + t % TILE;
            if (i >= rows || k >= columns) continue;
            double* entry = y + output * rows * columns + i * y_row + k * y_column;
            *entry = sums[t / TILE][t % TILE] + (adds ? *entry : 0.0);
        }
    }
}

KERNEL fold_waves(double* x, Index columns, Index before, Index size, Index rest) {
    FOR_EACH(entry, columns * (before / 2) * (size / 2) * rest) {
        const Index i = entry % rest, b = entry / rest % (size / 2), slab = entry / rest / (size / 2);
        const Index a = slab % (before / 2), column = slab / (before / 2);
        double* one = x + (column * before + a) * size * rest + i;
        double* other = x + (column * before + before - 1 - a) * size * rest + i;
        const Index own = b * rest, mirror = (size - 1 - b) * rest;
        const double p = one[own], q = one[mirror], r = other[own], s = other[mirror];
        const double half = 0.5 * (p + q + r + s);
        one[own] = half - s, one[mirror] = half - r;
        other[own] = half - q, other[mirror] = half - p;
    }
}

// Of plane waves, in place.
KERNEL damp_waves(double* x, const Index* sizes, const double* curvatures, double constant, int count, Index strikes,
                  Index total) {
    FOR_EACH(wave, total) {
        double exponent = 0.0;
        Index outer = wave;
        for (int i = count - 1; i >= 0; outer /= sizes[i--]) {
            const double k = outer % sizes[i] - sizes[i] / 2;
            Index rest = outer;
            for (int j = i; j >= 0; rest /= sizes[j--])
                exponent -= (j == i ? 0.5 : 1.0) * curvatures[i * count + j] * k * (rest % sizes[j] - sizes[j] / 2);
        }
        const double factor = exponent > NEGLIGIBLE ? exp(constant + exponent) : 0.0;
        for (Index s = 0; s < strikes; ++s) x[s * total + wave] *= factor;
    }
}

// `terms` has `longest` entries for each axis.
KERNEL gain_at_nodes(double* gains, const double* held, const Index* sizes, const double* terms, const double* cash,
                     double units, int count, Index longest, Index strikes, Index total) {
    FOR_EACH(entry, strikes * total) {
        double least = 0.0;
        Index rest = entry;
        for (int axis = count - 1; axis >= 0; rest /= sizes[axis--]) {
            const double own = terms[axis * longest + rest % sizes[axis]];
            if (axis == count - 1 || own < least) least = own;
        }
        gains[entry] = units * least + cash[entry / total] - held[entry];
    }
}

DEVICE double cubic_root(double before, double left, double right, double after) {
    const double square = (before + right) / 2 - left, cube = (after - before) / 6 + (left - right) / 2;
    const double linear = right - left - square - cube;
    double root = left / (left - right);
    for (int round = 0; round < 2; ++round) {
        const double slope = linear + root * (2 * square + 3 * cube * root);
        if (slope * (right - left) > 0.0)
            root = fmin(fmax(root - (left + root * (linear + root * (square + root * cube))) / slope, 0.0), 1.0);
    }
    return root;
}

// A thread takes one line. `cuts` has 2 reach polynomials, with 2 reach + 1 coefficients each.
KERNEL weigh_roots(double* corrections, double* steepness, const double* gains, const double* cuts, int reach,
                   Index before, Index size, Index after) {
    FOR_EACH(line, before * after) {
        const Index first = line / after * size * after + line % after;
        for (Index place = 0; place < size; ++place) {
            const Index node = first + place * after;
            const double slope = gains[node + (place < size - 1) * after] - gains[node - (place > 0) * after];
            steepness[node] += slope * slope;
        }
        for (Index cell = 1; cell < size - 2; ++cell) {
            const double* at = gains + first + cell * after;
            if ((at[0] > 0.0) == (at[after] > 0.0)) continue;
            const double root = cubic_root(at[-after], at[0], at[after], at[2 * after]);
            for (Index place = cell - smaller(cell, reach - 1); place < smaller(cell + reach + 1, size); ++place) {
                const Index node = first + place * after;
                double weight = 0.0;
                for (int power = 2 * reach; power >= 0; --power)
                    weight = weight * root + cuts[(cell - place + reach) * (2 * reach + 1) + power];
                const double slope = gains[node + (place < size - 1) * after] - gains[node - (place > 0) * after];
                corrections[node] += slope * slope * (at[after] > 0.0 ? weight : -weight);
            }
        }
    }
}

KERNEL take_gains(double* out, const double* held, const double* gains, const double* corrections,
                  const double* steepness, int width, Index nodes) {
    FOR_EACH(node, nodes) {
        const double taken = (gains[node] > 0.0) + corrections[node] / (steepness[node] + TINY);
        out[node] = taken * gains[node];
        for (int c = 1; c < width; ++c) out[c * nodes + node] = -taken * held[c * nodes + node];
    }
}
