// The mean of a geometric call, put or digital under each hierarchical hat. See hats.py.
#include "common.cuh"

DEVICE Index block_of(Index entry, const Index* offsets, Index blocks) {
    Index block = 0, beyond = blocks;
    while (beyond - block > 1) {
        const Index middle = (block + beyond) >> 1;
        if (offsets[middle] <= entry) block = middle;
        else beyond = middle;
    }
    return block;
}

// For a hat whose centre is s past the kink. `path` has two bits for each axis: the left end, centre or right.
DEVICE double tree_sum(double s, const double* widths, const double* reaches, const double* series,
                       const double* decays, const double* reciprocals, int terms) {
    double total = 0.0;
    for (Index path = 0;;) {
        double x = s, weight = 1.0, squares = 1.0, value = 0.0;
        int depth = 0;
        for (; fabs(x) < reaches[depth]; ++depth) {
            const int place = (path >> 2 * depth & 3) - 1;
            x += place * widths[depth];
            weight *= place ? 1.0 : -2.0;
            squares *= widths[depth] * widths[depth];
        }
        if (x > 0.0) {
            for (int p = terms - 1; p >= 0; --p) value = series[(depth - 1) * terms + p] + value * (x * reciprocals[p]);
            if (decays[depth - 1] != 0.0) value += decays[depth - 1] * exp(-x);
            total += weight * value / squares;
        }
        while (depth && path >> 2 * (depth - 1) == 2) path -= Index(2) << 2 * --depth;
        if (!depth) return total;
        path += Index(1) << 2 * (depth - 1);
    }
}

// reciprocals[p] is 1 / (p + 1).
KERNEL hat_means(double* out, const Index* __restrict__ offsets, const Index* __restrict__ levels,
                 const double* __restrict__ spans, const double* __restrict__ widths,
                 const double* __restrict__ reaches, const double* __restrict__ series,
                 const double* __restrict__ decays, const double* __restrict__ paid,
                 const double* __restrict__ reciprocals, double kink, double side, Index blocks, int axes, int terms) {
    FOR_EACH(hat, offsets[blocks]) {
        const Index block = block_of(hat, offsets, blocks), first = block * axes;
        Index rest = hat - offsets[block];
        double centre = 0.0;
        for (int axis = axes - 1; axis >= 0; --axis) {
            const Index count = Index(1) << levels[first + axis];
            centre += spans[first + axis] * (2 * (rest & (count - 1)) + 1 - count);
            rest >>= levels[first + axis];
        }
        const double s = side * (centre - kink);
        const double* own = reaches + block * (axes + 1);
        if (fabs(s) < own[0])
            out[hat] = tree_sum(s, widths + first, own, series + first * terms, decays + first, reciprocals, terms);
        else out[hat] = s > 0.0 ? paid[2 * block] * exp(centre) + paid[2 * block + 1] : 0.0;
    }
}

KERNEL spread_blocks(double* __restrict__ y, const double* __restrict__ x, const Index* __restrict__ offsets,
                     const Index* __restrict__ levels, const Index* __restrict__ origins,
                     const Index* __restrict__ strides, Index blocks, int axes) {
    FOR_EACH(entry, offsets[blocks]) {
        const Index block = block_of(entry, offsets, blocks);
        Index rest = entry - offsets[block], source = origins[block];
        for (int axis = axes - 1; axis >= 0; --axis) {
            const Index level = levels[block * axes + axis];
            source += (rest & ((Index(1) << level) - 1)) * strides[block * axes + axis];
            rest >>= level;
        }
        y[entry] = x[source];
    }
}
