// Integrals along lines of a sum of exponentials f, cut at its kinks, against weighted B-splines. See lines.py.
//
// The stages are line_amplitudes, line_sums, line_sides and line_kinks. The first row that a line names is also the
// number of its member of the batch, which has tables and columns of its own.
// A row of `sums` holds the integrals over whole B-splines, then f at the cell edges, then its slope there.
#include "common.cuh"

// A row of `columns`.
struct Column {
    double level, side, slope, offset;
};

// f on one cell, as a polynomial in the local coordinate. The threads' coefficients are interleaved.
struct Series {
    double* coefficients;
    Index stride;
    int length;

    DEVICE double at(double t, double& slope) const {
        double value = slope = 0.0;
        for (int m = length - 1; m >= 0; --m) {
            slope = slope * t + value;
            value = value * t + coefficients[m * stride];
        }
        return value;
    }

    DEVICE double at(double t) const {
        double slope;
        return at(t, slope);
    }

    // Where it crosses `level` in a bracket: Newton's method, kept inside by bisection.
    DEVICE double root(double level, double left, double right, bool left_above) const {
        double t = 0.5 * (left + right), slope;
        for (int iteration = 0; iteration < 60; ++iteration) {
            const double value = at(t, slope);
            if ((value > level) == left_above) left = t;
            else right = t;
            const double step = (level - value) / slope, next = t + step;
            if (fabs(step) < 1e-9 && left <= next && next <= right) return next;
            t = left < next && next < right ? next : 0.5 * (left + right);
        }
        return t;
    }

    DEVICE double turning_point(bool rising) const {
        double left = -1.0, right = 1.0, slope;
        for (int iteration = 0; iteration < 30; ++iteration) {
            const double t = 0.5 * (left + right);
            at(t, slope);
            if ((slope > 0.0) == rising) left = t;
            else right = t;
        }
        return 0.5 * (left + right);
    }
};

struct Cell {
    const double *pieces, *gauss;
    int order, nodes;
    double centre, half;

    // Adds `sign` times the integrals from the local coordinate t to the right end.
    DEVICE void add_tail(double* out, double t, double sign, const Column& column, const Series& f) const {
        const double scale = sign * (1.0 - t) * half * 0.3989422804014327;
        for (int q = 0; q < nodes; ++q) {
            const double s = t + (1.0 - t) * gauss[q], xi = centre + half * s;
            const double payoff = column.slope * f.at(s) + column.offset;
            const double term = scale * gauss[nodes + q] * payoff * exp(-0.5 * xi * xi);
            for (int i = 0; i < order; ++i) {
                double spline = 0.0;
                for (int m = order - 1; m >= 0; --m) spline = spline * s + pieces[i * order + m];
                out[i] += term * spline;
            }
        }
    }
};

// amplitudes[line] = the product of the rows of `factors` that the line names.
KERNEL line_amplitudes(double* amplitudes, const double* factors, const int* rows, Index lines, Index names,
                       Index terms) {
    FOR_EACH(i, lines * terms) {
        const int* row = rows + i / terms * names;
        double product = 1.0;
        for (Index j = 0; j < names; ++j)
            if (row[j] >= 0) product *= factors[row[j] * terms + i % terms];
        amplitudes[i] = product;
    }
}

// sums[line] = amplitudes[line] times the member's table `whole`, whose rows have `width` entries.
KERNEL line_sums(double* __restrict__ sums, const double* __restrict__ amplitudes, const double* __restrict__ whole,
                 const int* __restrict__ rows, Index lines, Index names, Index terms, Index width) {
    FOR_EACH(i, lines * width) {
        const Index line = i / width;
        const double* table = whole + rows[line * names] * (terms + 1) * width + (i - line * width);
        double sum = 0.0;
        for (Index k = 0; k < terms; ++k) sum += amplitudes[line * terms + k] * table[k * width];
        sums[i] = sum;
    }
}

// Each B-spline starts as if the side at the left end of its support held throughout. `ones` integrates the constant.
KERNEL line_sides(double* out, const double* sums, const double* whole, const double* columns, const int* rows,
                  Index lines, Index names, Index batch, Index terms, int cells, int order) {
    const int splines = cells + order - 1, width = splines + 2 * (cells + 1);
    FOR_EACH(entry, lines * batch * splines) {
        const int i = entry % splines;
        const Index line = entry / splines / batch, member = rows[line * names];
        const Column column = reinterpret_cast<const Column*>(columns)[member * batch + entry / splines % batch];
        const double *sum = sums + line * width, *ones = whole + (member * (terms + 1) + terms) * width;
        const bool inside = (sum[splines + (i < order ? 0 : i - order + 1)] > column.level) == (column.side > 0.0);
        out[entry] = inside ? column.slope * sum[i] + column.offset * ones[i] : 0.0;
    }
}

// Corrects the B-splines that meet a kink. A thread takes one column of one line, and `length` doubles of `series`.
KERNEL line_kinks(double* out, double* series, const double* __restrict__ amplitudes, const double* __restrict__ sums,
                  const double* __restrict__ columns, const double* __restrict__ all_centres,
                  const double* __restrict__ all_taylor, const double* __restrict__ all_tails,
                  const double* __restrict__ pieces, const double* __restrict__ gauss, const int* __restrict__ rows,
                  double left_end, double width, Index lines, Index names, Index batch, Index terms, int cells,
                  int order, int length, int nodes) {
    const int splines = cells + order - 1;
    FOR_EACH(pair, lines * batch) {
        const Index member = rows[pair / batch * names];
        const Column column = reinterpret_cast<const Column*>(columns)[member * batch + pair % batch];
        const double *centres = all_centres + member * cells * terms, *taylor = all_taylor + member * terms * length;
        const double* tails = all_tails + member * cells * (terms + 1) * order;
        const double* amplitude = amplitudes + pair / batch * terms;
        const double* values = sums + pair / batch * (splines + 2 * (cells + 1)) + splines;
        const double* slopes = values + cells + 1;
        const Series f = {series + pair, lines * batch, length};
        for (int c = 0;; ++c) {
            // The search has its own loop, so that threads whose kinks lie in different cells work on them together.
            bool above = false, rising = false, crosses = false;
            for (; c < cells; ++c) {
                above = values[c] > column.level;
                rising = slopes[c] > 0.0;
                crosses = above != (values[c + 1] > column.level);
                if (crosses || (rising != above && rising != (slopes[c + 1] > 0.0))) break;
            }
            if (c == cells) break;
            for (int m = 0; m < length; ++m) {
                double sum = 0.0;
                for (Index k = 0; k < terms; ++k) sum += amplitude[k] * centres[c * terms + k] * taylor[k * length + m];
                f.coefficients[m * f.stride] = sum;
            }
            const double centre = left_end + (c + 0.5) * width;
            const Cell cell = {pieces + c * order * order, gauss, order, nodes, centre, 0.5 * width};
            const double sign = above == (column.side > 0.0) ? -1.0 : 1.0;
            double *target = out + pair * splines + c, right = 1.0;
            if (crosses) {
                const double* tail = tails + c * (terms + 1) * order;
                for (int i = 0; i < order; ++i) {
                    double sum = 0.0;
                    for (Index k = 0; k < terms; ++k) sum += amplitude[k] * tail[k * order + i];
                    target[i] += sign * (column.slope * sum + column.offset * tail[terms * order + i]);
                }
            } else {  // f turns inside the cell, and may cross the level twice
                right = f.turning_point(rising);
                if ((f.at(right) > column.level) == above) continue;
                cell.add_tail(target, f.root(column.level, right, 1.0, !above), -sign, column, f);
            }
            cell.add_tail(target, f.root(column.level, -1.0, right, above), sign, column, f);
        }
    }
}
