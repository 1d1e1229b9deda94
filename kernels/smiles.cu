// Integrals along lines of a payoff on assets with smiles, cut at its kinks, against weighted B-splines. See smiles.py.
//
// The stages are smile_samples, and then for each point of the stencil smile_point and smile_integrals.
// A line has 1 + 2 entries layers of samples: the terms themselves,
// and then what each of an entry's two ranges adds to them. A layer has a row for each function: the sum of all terms,
// or for a maximum or minimum each term by itself.
#include "common.cuh"

constexpr int PRODUCT = 1, LOWEST = 3, TAPS = 8, POWERS = 8, SCAN = 8;

// A term at a place of its table (variances, knots), smoothed by a variance. Beyond its ends it is constant.
DEVICE double term_at(const double* table, double place, double variance, const double* levels, int variances,
                      int knots) {
    place = place < 0.0 ? 0.0 : place > knots - 6.0 ? knots - 6.0 : place;
    const int first = int(place);
    const double t = place - first, s = 1.0 - t, t2 = t * t, s2 = s * s, t4 = t2 * t2, s4 = s2 * s2;
    const double splines[6] = {s4 * s,
                               1.0 + 5.0 * s + s2 * (10.0 + 10.0 * s) + s4 * (5.0 - 5.0 * s),
                               66.0 - 60.0 * t2 + t4 * (30.0 - 10.0 * t),
                               66.0 - 60.0 * s2 + s4 * (30.0 - 10.0 * s),
                               1.0 + 5.0 * t + t2 * (10.0 + 10.0 * t) + t4 * (5.0 - 5.0 * t),
                               t4 * t};
    double sum = 0.0;
    for (int j = 0; j < variances; ++j) {
        double weight = levels[variances + j], value = 0.0;
        for (int i = 0; i < variances; ++i)
            if (i != j) weight *= variance - levels[i];
        for (int i = 0; i < 6; ++i) value += splines[i] * table[j * knots + first + i];
        sum += weight * value;
    }
    return sum / 120.0;
}

// samples[line, layer, function, node]
KERNEL smile_samples(double* __restrict__ samples, const double* __restrict__ moves,
                     const double* __restrict__ functions, const double* __restrict__ changes,
                     const double* __restrict__ levels, const double* __restrict__ along,
                     const double* __restrict__ series, const double* __restrict__ steps,
                     const int* __restrict__ ranges, const int* __restrict__ rows,
                     Index lines, Index names, int entries, int terms, int count, int nodes, int variances, int knots) {
    const int layers = 1 + 2 * entries;
    FOR_EACH(i, lines * layers * count * nodes) {
        const int node = i % nodes, function = i / nodes % count, range = int(i / nodes / count % layers) - 1;
        const int* row = rows + i / nodes / count / layers * names;
        const int first = range < 0 ? 0 : ranges[2 * range], end = range < 0 ? terms : ranges[2 * range + 1];
        double sum = 0.0;
        for (int k = first; k < end; ++k) {
            if (count > 1 && k != function) continue;
            double place = 0.0, variance = 0.0;
            for (Index j = 0; j < names; ++j) {
                if (row[j] < 0) continue;
                place += moves[2 * Index(row[j]) * terms + k];
                variance += moves[(2 * Index(row[j]) + 1) * terms + k];
            }
            // Near the line through the origin a series serves. Taking variance from it gives Hermite's polynomials.
            const double x = (place - along[2 * terms + k]) / along[4 * terms + k];
            const double v = fmax(along[3 * terms + k] - variance, 0.0) / (along[5 * terms + k] * along[5 * terms + k]);
            if (x * x + 4.0 * v < 1.0) {
                const double* powers = series + Index(range < 0 ? k : terms + k) * POWERS * nodes + node;
                double before = 0.0, hermite = along[k];
                for (int m = 0; m < POWERS; ++m) {
                    sum += hermite * powers[m * nodes];
                    const double next = x * hermite - m * v * before;
                    before = hermite, hermite = next;
                }
                continue;
            }
            const double* table = (range < 0 ? functions : changes) + Index(k) * variances * knots;
            sum += along[k] * term_at(table, place + along[terms + k] * node, variance, levels, variances, knots);
        }
        samples[i] = range < 0 ? sum : steps[range / 2 * 3 + range % 2] * sum;
    }
}

// functions[line, entry, function, node] at one point of the stencil. For a derivative, their changes follow them.
KERNEL smile_point(double* __restrict__ functions, const double* __restrict__ samples, double first, double second,
                   Index lines, int entries, int layer, int rule, int is_exact) {
    FOR_EACH(i, lines * entries * layer) {
        const double* base = samples + i / layer / entries * (1 + 2 * entries) * layer + i % layer;
        const double* changed = base + (1 + 2 * (i / layer % entries)) * layer;
        const double value = base[0] + first * changed[0] + second * changed[layer];
        double* own = functions + i / layer * (1 + is_exact) * layer + i % layer;
        own[0] = rule == PRODUCT ? exp(value < 300.0 ? value : 300.0) : value;
        if (is_exact) own[layer] = rule == PRODUCT ? own[0] * changed[0] : changed[0];
    }
}

// The functions on one cell, and which of them is paid where. The threads' polynomials are interleaved.
struct Choice {
    double* series;
    Index stride;
    int count;
    double sense, level, side;

    DEVICE double at(int function, double t, double& slope) const {
        double value = slope = 0.0;
#pragma unroll 1
        for (int m = TAPS - 1; m >= 0; --m) {
            slope = slope * t + value;
            value = value * t + series[(function * TAPS + m) * stride];
        }
        return value;
    }

    DEVICE int leader(double t, double& best) const {
        int found = 0;
#pragma unroll 1
        for (int j = 0; j < count; ++j) {
            double slope;
            const double value = at(j, t, slope);
            if (j == 0 || sense * (value - best) > 0.0) found = j, best = value;
        }
        return found;
    }

    // Negative if the leader is not paid.
    DEVICE int paid(int leader, double value) const { return (value > level) == (side > 0.0) ? leader : -1 - leader; }

    DEVICE int paid_at(double t) const {
        double best = 0.0;
        const int found = leader(t, best);
        return paid(found, best);
    }

    // The same at a sample. The functions' samples lie `nodes` apart.
    DEVICE int paid_at(const double* samples, int nodes) const {
        int found = 0;
#pragma unroll 1
        for (int j = 1; j < count; ++j)
            if (sense * (samples[j * nodes] - samples[found * nodes]) > 0.0) found = j;
        return paid(found, samples[found * nodes]);
    }

    // Whether a function bends enough to cross the level or another one twice within the cell.
    DEVICE bool may_turn(const double* samples, int nodes) const {
        double bend = 0.0, gap = 1e300;
#pragma unroll 1
        for (int j = 0; j < count; ++j) {
            const double* own = samples + j * nodes;
            bend += fabs(own[2] - own[3] - own[4] + own[5]);
            gap = fmin(gap, fmin(fabs(own[3] - level), fabs(own[4] - level)));
#pragma unroll 1
            for (int i = 0; i < j; ++i)
                gap = fmin(gap, fmin(fabs(own[3] - samples[i * nodes + 3]), fabs(own[4] - samples[i * nodes + 4])));
        }
        return 8.0 * gap < bend;
    }

    // Where `paid` stops being `now`, in a bracket: Newton's method on the tightest condition, with bisection.
    DEVICE double switch_from(int now, double left, double right) const {
        double t = 0.5 * (left + right);
#pragma unroll 1
        for (int iteration = 0; iteration < 60; ++iteration) {
            double best = 0.0, own_slope, other_slope;
            const int found = leader(t, best), own = now >= 0 ? now : -1 - now;
            if (paid(found, best) == now) left = t;
            else right = t;
            const double value = at(own, t, own_slope);
            const double inward = now >= 0 ? side : -side;
            double margin = inward * (value - level), slope = inward * own_slope;
#pragma unroll 1
            for (int j = 0; j < count; ++j) {
                const double lead = sense * (value - at(j, t, other_slope));
                if (j != own && lead < margin) margin = lead, slope = sense * (own_slope - other_slope);
            }
            const double step = -margin / slope, next = t + step;
            if (fabs(step) < 1e-9 && left <= next && next <= right) return next;
            t = left < next && next < right ? next : 0.5 * (left + right);
        }
        return t;
    }
};

// Adds `weight` times the integrals. A thread takes one column of one entry of one line, and TAPS of `series`
// for each function and change.
KERNEL smile_integrals(double* out, double* series, const double* __restrict__ functions,
                       const double* __restrict__ steps, const double* __restrict__ columns,
                       const double* __restrict__ whole, const double* __restrict__ pieces,
                       const double* __restrict__ to_series, const double* __restrict__ gauss, double weight,
                       double left_end, double width, Index tasks, int entries, int batch, int rule, int count,
                       int cells, int parts, int order, int points, int is_exact) {
    const int nodes = cells + TAPS - 1, to_payment = is_exact * count;  // from a function's row to that which is paid
    FOR_EACH(task, tasks) {
        const double* column = columns + 4 * (task % batch);
        const double factor = weight * steps[3 * (task / batch % entries) + 2];
        const double slope = factor * column[2], offset = is_exact ? 0.0 : factor * column[3];
        const Choice choice = {series + task, tasks, count, rule == LOWEST ? -1.0 : 1.0, column[0], column[1]};
        for (int c = 0; c < cells; ++c) {
            const double* samples = functions + task / batch * (count + to_payment) * nodes + c;
            double* target = out + task * (cells / parts + order - 1) + c / parts;
            int paid = choice.paid_at(samples + 3, nodes);
#pragma unroll 1
            for (int i = 0; i < (paid >= 0 ? order : 0); ++i) {
                const double* row = whole + (c * order + i) * (TAPS + 1);
                double moment = 0.0;
                for (int tap = 0; tap < TAPS; ++tap) moment += row[tap] * samples[(paid + to_payment) * nodes + tap];
                target[i] += slope * moment + offset * row[TAPS];
            }
            if (paid == choice.paid_at(samples + 4, nodes) && !choice.may_turn(samples, nodes)) continue;
#pragma unroll 1
            for (int m = 0; m < (count + to_payment) * TAPS; ++m) {
                double sum = 0.0;
                for (int tap = 0; tap < TAPS; ++tap)
                    sum += to_series[m % TAPS * TAPS + tap] * samples[m / TAPS * nodes + tap];
                choice.series[m * tasks] = sum;
            }
#pragma unroll 1
            for (int scan = 1; scan <= SCAN; ++scan) {
                double t = 2.0 * (scan - 1) / SCAN - 1.0, unused;
                const int at_right = choice.paid_at(2.0 * scan / SCAN - 1.0);
#pragma unroll 1
                for (int kink = 0; kink <= count && paid != at_right; ++kink) {
                    t = choice.switch_from(paid, t, 2.0 * scan / SCAN - 1.0);
                    int after = choice.paid_at(t + 1e-7);
                    if (after == paid || kink == count) after = at_right;
#pragma unroll 1
                    for (int q = 0; q < points; ++q) {  // from t to the right end, `after` takes the place of `paid`
                        const double s = t + (1.0 - t) * gauss[q], xi = left_end + (c + 0.5 + 0.5 * s) * width;
                        double gain = after < 0 ? 0.0 : slope * choice.at(after + to_payment, s, unused) + offset;
                        if (paid >= 0) gain -= slope * choice.at(paid + to_payment, s, unused) + offset;
                        gain *= (1.0 - t) * 0.5 * width * 0.3989422804014327 * gauss[points + q] * exp(-0.5 * xi * xi);
#pragma unroll 1
                        for (int i = 0; i < order; ++i) {
                            double spline = 0.0;
#pragma unroll 1
                            for (int m = order - 1; m >= 0; --m) spline = spline * s + pieces[(c * order + i) * order + m];
                            target[i] += gain * spline;
                        }
                    }
                    paid = after;
                }
            }
        }
    }
}
