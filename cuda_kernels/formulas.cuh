// The European formulas of the built-in payoffs, for one path. docs/methods.md derives them.
#pragma once
#include "payoffs.cuh"

// terms: (6), table: (6, assets), nodes: (2, node_count), the points of the quadrature and their weights.
template <typename T> struct Formula {
    int shape, node_count;
    const T *terms, *table, *nodes;
};

// Black's formula, undiscounted, on a log-price with this mean and this standard deviation.
template <typename T> __device__ inline T black(const T* terms, T mean, T deviation) {
    const T sign = terms[SIGN], d = (mean - terms[THRESHOLD]) / deviation;
    return sign * (exponential(mean + T(0.5) * deviation * deviation) * normal(sign * (d + deviation)) -
                   terms[STRIKE] * normal(sign * d));
}

// `root` is the square root of the time `left`, and `common` the standard deviation of the term that all assets share.
template <typename T, typename State>
__device__ inline T extreme_value(const Formula<T>& formula, const State& x, T left, T root, T common) {
    const int assets = x.size();
    const T *terms = formula.terms, *drift = formula.table + DRIFT * assets;
    const T side = side_of<T>(formula.shape), sign = terms[SIGN], reach = terms[REACH];

    // The range in which the extreme of the assets' own terms lies, cut to where the option can pay.
    T low = T(-1e30), high = low;
#pragma unroll State::UNROLL
    for (int i = 0; i < assets; ++i) {
        const T mean = side * (x[i] + drift[i] * left), spread = formula.table[OWN_VOL * assets + i] * root;
        low = larger(low, mean - reach * spread);
        high = larger(high, mean + (reach + spread) * spread);
    }
    const T kink = side * terms[THRESHOLD], blur = (reach + common) * common;
    if (sign == side) low = larger(low, kink - blur);
    else high = smaller(high, kink + blur);
    const T span = side * larger(high - low, T(0)), scale = side / root;
    low *= side;

    T total = 0;
#pragma unroll 1
    for (int node = 0; node < formula.node_count; ++node) {
        const T y = low + span * formula.nodes[node];
        T beyond = 0;  // the chance that some asset ends beyond y
#pragma unroll State::UNROLL
        for (int i = 0; i < assets; ++i)
            beyond += (1 - beyond) * normal((x[i] + drift[i] * left - y) * (formula.table[PRECISION * assets + i] * scale));
        if (terms[COMMON_VOL] > 0) beyond *= normal(sign * ((y - terms[THRESHOLD]) / common + common));
        total += formula.nodes[formula.node_count + node] * exponential(y) * beyond;
    }
    return black(terms, low, common) + sign * span * exponential(T(0.5) * common * common) * total;
}

// `mean` and `deviation` are those of the combination of log-prices on which the half-space is drawn.
template <typename T, typename State>
__device__ inline T half_space_value(const Formula<T>& formula, const State& x, T left, T root, T mean, T deviation) {
    const int assets = x.size();
    const T sign = formula.terms[SIGN], d = (mean - formula.terms[THRESHOLD]) / deviation;
    T value = -formula.terms[STRIKE] * normal(sign * d);
#pragma unroll State::UNROLL
    for (int i = 0; i < assets; ++i) {
        const T forward = exponential(x[i] + formula.table[CARRY * assets + i] * left);
        const T shift = formula.table[OWN_VOL * assets + i] * root;
        value += formula.table[WEIGHT * assets + i] * forward * normal(sign * (d + shift));
    }
    return sign * value;
}

template <typename T, typename State>
__device__ inline T european_value(const Formula<T>& formula, const State& x, T left) {
    const int assets = x.size();
    const T root = sqrt(larger(left, T(TINY * TINY))), common = larger(formula.terms[COMMON_VOL] * root, T(TINY));
    T value;
    if (formula.shape == MAXIMUM || formula.shape == MINIMUM) {
        value = extreme_value(formula, x, left, root, common);
    } else {
        T mean = 0;
#pragma unroll State::UNROLL
        for (int i = 0; i < assets; ++i)
            mean += formula.table[DIRECTION * assets + i] * (x[i] + formula.table[DRIFT * assets + i] * left);
        value = formula.shape == GEOMETRIC ? black(formula.terms, mean, common)
                                           : half_space_value(formula, x, left, root, mean, common);
    }
    return exponential(-formula.terms[RATE] * left) * value;
}
