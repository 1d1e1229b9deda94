// An event's gain, integrated along lines against the B-splines of a graded mesh. See choice.py.
#include "common.cuh"

constexpr int HALVINGS = 14;  // a last secant step then doubles the digits

// One cell of one line, for one strike, in the local coordinate t.
struct Cell {
    const double *amounts, *condition, *rates, *starts, *pieces, *held;
    double centre, half;
    Index lines, splines;
    int terms, order, optional;

    DEVICE double bspline(int i, double t) const {
        double value = 0.0;
#pragma unroll 1  // unrolled, the nested loops run out of registers
        for (int m = order - 1; m >= 0; --m) value = value * t + pieces[i * order + m];
        return value;
    }

    DEVICE double sum(const double* weights, double t) const {
        double total = 0.0;
#pragma unroll 1
        for (int k = 0; k < terms; ++k) total += weights[k] * exp(rates[k] * (centre + half * t)) * starts[k * lines];
        return total;
    }

    DEVICE double gain(int column, double t) const {
        double total = sum(amounts + column * terms, t);
        for (int i = 0; i < order; ++i) total -= bspline(i, t) * held[(column * splines + i) * lines];
        return total;
    }

    // Positive where the gain is taken.
    DEVICE double margin(double t) const {
        const double beyond = sum(condition, t);
        if (!optional) return beyond;
        const double value = gain(0, t);
        return value < beyond ? value : beyond;
    }
};

// out[strike, column, spline, line] += the integrals. A thread takes all columns of one B-spline on one line.
KERNEL choice_moments(double* out, const double* held, const double* amounts, const double* condition,
                      const double* rates, const double* starts, const double* edges, const double* pieces,
                      const double* nodes, Index batch, Index lines, int columns, int terms, int cells, int order,
                      int count, int optional) {
    const Index splines = cells + order - 1;
    FOR_EACH(entry, batch * splines * lines) {
        const Index line = entry % lines, strike = entry / lines / splines;
        const Index start = strike * columns * splines * lines + line;
        const int spline = entry / lines % splines;
        for (int at = spline < order ? 0 : spline - order + 1; at <= spline && at < cells; ++at) {
            const Cell cell = {amounts + strike * columns * terms, condition + strike * terms, rates, starts + line,
                               pieces + at * order * order, held + start + at * lines,
                               0.5 * (edges[at + 1] + edges[at]), 0.5 * (edges[at + 1] - edges[at]),
                               lines, splines, terms, order, optional};
            bool inside = cell.margin(-1.0) > 0.0;
            double begin = -1.0;
            for (int q = 1; q <= count; ++q) {
                double end = 1.0;
                if (q < count) {
                    double at_end = cell.margin(nodes[q]);
                    if ((at_end > 0.0) == inside) continue;
                    double left = nodes[q - 1], at_left = cell.margin(left);
                    end = nodes[q];
                    for (int halving = 0; halving < HALVINGS; ++halving) {
                        const double t = 0.5 * (left + end), margin = cell.margin(t);
                        if ((margin > 0.0) == inside) left = t, at_left = margin;
                        else end = t, at_end = margin;
                    }
                    end = left + (end - left) * at_left / (at_left - at_end);
                }
                for (int r = 1; inside && r < count - 1; ++r) {
                    const double t = 0.5 * (end + begin + (end - begin) * nodes[r]);
                    const double weight = 0.5 * (end - begin) * cell.half * nodes[count + r];
                    const double test = weight * cell.bspline(spline - at, t);
                    for (int c = 0; c < columns; ++c)
                        out[start + (c * splines + spline) * lines] += test * cell.gain(c, t);
                }
                begin = end, inside = !inside;
            }
        }
    }
}
