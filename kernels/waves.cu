// Kernels on tensor products of periodic waves, and on their grids. See waves.py.
#include "common.cuh"

constexpr double NEGLIGIBLE = -40.0, SHARP = 6.0, ROOT_TWO = 1.4142135623730951, ROOT_TWO_PI = 2.5066282746310002;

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
KERNEL gain_at_nodes(double* out, const double* held, const Index* sizes, const double* terms, const double* spacings,
                     const double* cash, double units, double blur, int count, Index longest, int width, Index strikes,
                     Index total) {
    FOR_EACH(entry, strikes * total) {
        int least = 0;
        double term = 0.0, steepness = 0.0;
        Index stride = 1;
        for (int axis = count - 1; axis >= 0; stride *= sizes[axis--]) {
            const double own = terms[axis * longest + entry / stride % sizes[axis]];
            if (axis == count - 1 || own <= term) least = axis, term = own;
        }
        const double paid = units * term, gain = paid + cash[entry / total] - held[entry];
        stride = 1;
        for (int axis = count - 1; axis >= 0; stride *= sizes[axis--]) {
            const Index place = entry / stride % sizes[axis];
            const Index up = entry + (place < sizes[axis] - 1 ? stride : 0), down = entry - (place > 0 ? stride : 0);
            const double slope = (axis == least ? paid * spacings[axis] : 0.0) - 0.5 * (held[up] - held[down]);
            steepness += slope * slope;
        }
        double taken = gain > 0.0 ? 1.0 : 0.0;
        out[entry] = taken * gain;
        if (gain * gain < SHARP * blur * SHARP * blur * steepness) {
            const double spread = blur * sqrt(steepness), z = gain / spread;
            const double bell = exp(-0.5 * z * z) / ROOT_TWO_PI, share = 0.5 * erfc(-z / ROOT_TWO);
            out[entry] = spread * (z * share + bell * (3.0 + z * z) / 8.0);
            taken = share + bell * z * (7.0 - z * z) / 8.0;
        }
        for (int c = 1; c < width; ++c) out[c * strikes * total + entry] = -taken * held[c * strikes * total + entry];
    }
}
