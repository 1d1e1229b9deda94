// Kernels on tensor products of periodic waves, and on their grids. See waves.py.
#include "common.cuh"

constexpr double NEGLIGIBLE = -40.0, TINY = 1e-300;

// y[c] = the transpose of x[c] times a matrix, which is that of c if they are `distinct`.
KERNEL along_axis(double* __restrict__ y, const double* __restrict__ x, const double* __restrict__ matrices,
                  Index count, Index inner, Index rows, Index columns, int distinct) {
    FOR_EACH(i, count * rows * columns) {
        const Index column = i % columns, row = i / columns % rows, c = i / columns / rows;
        const double *own = x + c * inner * rows + row, *matrix = matrices + distinct * c * inner * columns + column;
        double sum = 0.0;
        for (Index j = 0; j < inner; ++j) sum += own[j * rows] * matrix[j * columns];
        y[i] = sum;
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

// The polynomial of a column at one wave: its real part, and the factor of i.
DEVICE Complex wave_exponent(Index wave, const Index* sizes, int count, const double* slopes,
                             const double* curvatures) {
    Complex sum = {0.0, 0.0};
    for (int i = count - 1; i >= 0; wave /= sizes[i--]) {
        const double k = wave % sizes[i] - sizes[i] / 2;
        sum.im += slopes[i] * k;
        Index rest = wave;
        for (int j = i; j >= 0; rest /= sizes[j--])
            sum.re -= (j == i ? 0.5 : 1.0) * curvatures[i * count + j] * k * (rest % sizes[j] - sizes[j] / 2);
    }
    return sum;
}

KERNEL damp_waves(double* y, const double* x, const Index* sizes, const double* constants, const double* slopes,
                  const double* curvatures, int count, int width, Index strikes, Index total) {
    FOR_EACH(wave, total) {
        double factor = 0.0;
        for (int c = 0; c < width; ++c) {
            const Complex exponent = wave_exponent(wave, sizes, count, slopes + c * count, curvatures + c * count * count);
            if (c == 0 && exponent.re > NEGLIGIBLE) factor = exp(constants[0] + exponent.re);
            for (Index s = 0; s < strikes; ++s) {
                const double* value = x + s * total;
                double entry = x[(c * strikes + s) * total + wave];
                if (c) entry += (constants[c] + exponent.re) * value[wave] - exponent.im * value[total - 1 - wave];
                y[(c * strikes + s) * total + wave] = factor * entry;
            }
        }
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
