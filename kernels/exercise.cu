// An event's gain, integrated along lines against weighted B-splines. See exercise.py.
//
// The stages are line_amplitudes of lines.cu; exercise_cells, with one thread for each cell of each line and strike;
// and exercise_gather, which adds up the cells of each B-spline.
#include "common.cuh"

constexpr int SUM = 0, MAXIMUM = 1;

// One cell of one line, for one strike, in the local coordinate t.
struct Choice {
    const double *amplitudes, *rates, *pieces, *held;
    double level, side, slope, offset, centre, half;
    int terms, order, mode, optional;

    DEVICE double term(int k, double t) const { return amplitudes[k] * exp(rates[k] * (centre + half * t)); }

    DEVICE double bspline(int i, double t) const {
        double value = 0.0;
        for (int m = order - 1; m >= 0; --m) value = value * t + pieces[i * order + m];
        return value;
    }

    DEVICE double spline(const double* coefficients, double t) const {
        double total = 0.0;
        for (int i = 0; i < order; ++i) total += coefficients[i] * bspline(i, t);
        return total;
    }

    // Twice the extreme term, plus 1 where the gain is taken.
    DEVICE int state(double t, double& gain) const {
        double total = term(0, t);
        int extreme = 0;
        for (int k = 1; k < terms; ++k) {
            const double value = term(k, t);
            if (mode == SUM) total += value;
            else if ((value > total) == (mode == MAXIMUM)) total = value, extreme = k;
        }
        gain = slope * total + offset - spline(held, t);
        return 2 * extreme + (side * (total - level) > 0.0 && (!optional || gain > 0.0));
    }
};

// local[line, column, cell] = the integrals against the cell's B-splines. Each strike has 1 + `extra` columns.
KERNEL exercise_cells(double* local, const double* continuation, const double* amplitudes, const double* columns,
                      const double* rates, const double* nodes, const double* pieces, double left_end, double width,
                      double discount, Index lines, Index batch, int terms, int cells, int order, int count, int extra,
                      int mode, int optional) {
    const int splines = cells + order - 1;
    FOR_EACH(entry, lines * batch * cells) {
        const int cell = entry % cells;
        const Index line = entry / cells / batch, own = entry / cells * (1 + extra);
        const double* column = columns + 4 * (entry / cells % batch);
        const Choice choice = {amplitudes + line * terms, rates, pieces + cell * order * order,
                               continuation + own * splines + cell, column[0], column[1], discount * column[2],
                               discount * column[3], left_end + (cell + 0.5) * width, 0.5 * width, terms, order, mode,
                               optional};
        double* out = local + (own * cells + cell) * order;
        for (int p = 0; p <= extra; ++p)
            for (int i = 0; i < order; ++i) out[p * cells * order + i] = 0.0;
        const bool is_kink = (optional || choice.offset == -choice.slope * choice.level) && choice.slope != 0.0;
        const int halvings = is_kink && extra == 0 ? 18 : 36;
        double gain, begin = -1.0, left = -1.0;
        // Unless the payoff peaks where the extreme term changes, a cell with no exercise at its nodes has none.
        bool wanted = mode != SUM && (choice.side > 0.0) != (mode == MAXIMUM);
        for (int q = 0; q < count && !wanted; ++q) wanted = choice.state(nodes[q], gain) % 2;
        if (!wanted) continue;
        int state = choice.state(left, gain), next = 1;
        for (int found = 1; begin < 1.0; ++found) {
            // Find the end of the piece that starts at `begin`.
            int beyond = state;
            while (next < count && (beyond = choice.state(nodes[next], gain)) == state) left = nodes[next++];
            double end = 1.0;
            if (next < count && found <= 4 * count) {
                double right = nodes[next];
                for (int halving = 0; halving < halvings; ++halving) {
                    const double t = 0.5 * (left + right);
                    const int here = choice.state(t, gain);
                    if (here == state) left = t;
                    else right = t, beyond = here;
                }
                end = 0.5 * (left + right), left = right, state = beyond;
            }
            const double middle = 0.5 * (begin + end), reach = 0.5 * (end - begin);
            for (int q = 1; q < count - 1; ++q) {
                const double t = middle + reach * nodes[q], xi = choice.centre + choice.half * t;
                if (choice.state(t, gain) % 2 == 0) continue;
                const double weight = nodes[count + q] * reach * choice.half * 0.3989422804014327 * exp(-0.5 * xi * xi);
                for (int p = 0; p <= extra; ++p) {
                    if (p > 0) gain = -choice.spline(choice.held + p * splines, t);
                    for (int i = 0; i < order; ++i) out[p * cells * order + i] += weight * gain * choice.bspline(i, t);
                }
            }
            begin = end;
        }
    }
}

KERNEL exercise_gather(double* out, const double* local, Index rows, int cells, int order) {
    const int splines = cells + order - 1;
    FOR_EACH(entry, rows * splines) {
        const int spline = entry % splines;
        double total = 0.0;
        for (int i = order - 1; i >= 0; --i)
            if (0 <= spline - i && spline - i < cells) total += local[(entry / splines * cells + spline - i) * order + i];
        out[entry] = total;
    }
}
