// Payoffs, features and European formulas of the built-in claims, for one path. docs/methods.md derives them.
#pragma once
#include "layout.cuh"

template <typename T> struct Claim {
    int shape, assets, node_count, pair_rows;
    const double* exact;  // the sign, the strike, then each asset's weight
    const T *terms, *table, *nodes, *pairs;
    __device__ T at(Row row, int asset) const { return table[row * assets + asset]; }
    __device__ T side() const { return shape == MAXIMUM ? T(1) : T(-1); }
};

template <typename T> struct Features {
    T money, size, a, b, c;
};

__device__ inline float exponential(float x) { return expf(x); }
// Inlined, its constants would stay in registers, and the fused kernel would spill.
__device__ __noinline__ double exponential(double x) { return exp(x); }

template <typename T, typename State> __device__ inline double payoff(const Claim<T>& claim, State x) {
    double level = 0;
    if (claim.shape == LINEAR) {
#pragma unroll 1
        for (int i = 0; i < claim.assets; ++i) level += claim.exact[2 + i] * exponential(double(x[i]));
    } else {
        if (claim.shape == GEOMETRIC) {
#pragma unroll 1
            for (int i = 0; i < claim.assets; ++i) level += claim.exact[2 + i] * double(x[i]);
        } else {
            T top = T(-1e30);
#pragma unroll 1
            for (int i = 0; i < claim.assets; ++i) top = larger(top, claim.side() * x[i]);
            level = double(claim.side() * top);
        }
        level = exponential(level);
    }
    return larger(claim.exact[0] * (level - claim.exact[1]), 0.0);
}

template <typename T, typename State> __device__ inline Features<T> features(const Claim<T>& claim, State x, T left) {
    T level = 0, gross = 0, a = 0, b = 0, c = 0;
    if (claim.shape == LINEAR) {
#pragma unroll 1
        for (int i = 0; i < claim.assets; ++i) {
            const T part = claim.at(WEIGHT, i) * exponential(x[i]);
            level += part;
            gross += fabs(part);
            a += claim.at(TRAIT_A, i) * part * part;
            b += claim.at(TRAIT_B, i) * part;
            c += claim.at(TRAIT_C, i) * part;
        }
        const T inverse = 1 / gross;
        a = a * inverse * inverse;
        b *= inverse;
        c *= inverse;
    } else if (claim.shape == GEOMETRIC) {
#pragma unroll 1
        for (int i = 0; i < claim.assets; ++i) level += claim.at(WEIGHT, i) * x[i];
        level = gross = exponential(level);
    } else {
        T top = T(-1e20), second = top, third = top;
        int leader = 0;
#pragma unroll 1
        for (int i = 0; i < claim.assets; ++i) {
            const T value = claim.side() * x[i];
            if (value > top) leader = i;
            third = larger(third, smaller(second, value));
            second = larger(second, smaller(top, value));
            top = larger(top, value);
        }
        level = gross = exponential(claim.side() * top);
        c = claim.at(TRAIT_A, leader);
        const T width = claim.terms[GAP_VOL] * sqrt(left);
        if (claim.pair_rows) {
#pragma unroll 1
            for (int i = 0; i < claim.assets; ++i) {
                const T vol = claim.pairs[i * claim.assets + leader];
                const T threat = vol * exponential((claim.side() * x[i] - top) / larger(vol * width, T(TINY)));
                a = larger(a, threat);
                b += threat;
            }
            b -= a;
        } else {
            const T decay = 1 / larger(width, T(TINY));
            a = exponential((second - top) * decay);
            b = exponential((third - top) * decay);
        }
    }
    const T size = gross + fabs(claim.terms[STRIKE]);
    return {claim.terms[SIGN] * (level - claim.terms[STRIKE]) / size, size, a, b, c};
}

template <typename T> __device__ inline T black(const T* terms, T mean, T common) {
    const T sign = terms[SIGN], d = (mean - terms[THRESHOLD]) / common;
    return sign * (exponential(mean + T(0.5) * common * common) * normal(sign * (d + common)) -
                   terms[STRIKE] * normal(sign * d));
}

template <typename T, typename State>
__device__ inline T extreme(const Claim<T>& claim, State x, T left, T root, T common) {
    const T side = claim.side(), sign = claim.terms[SIGN], reach = claim.terms[REACH];
    T low = T(-1e30), high = low;
#pragma unroll 1
    for (int i = 0; i < claim.assets; ++i) {
        const T mean = side * (x[i] + claim.at(DRIFT, i) * left), spread = claim.at(OWN_VOL, i) * root;
        low = larger(low, mean - reach * spread);
        high = larger(high, mean + (reach + spread) * spread);
    }
    const T kink = side * claim.terms[THRESHOLD], blur = (reach + common) * common;
    if (sign == side) low = larger(low, kink - blur);
    else high = smaller(high, kink + blur);
    const T span = side * larger(high - low, T(0)), scale = side / root;
    low *= side;
    T total = 0;
#pragma unroll 1
    for (int node = 0; node < claim.node_count; ++node) {
        const T y = low + span * claim.nodes[node];
        T beyond = 0;
#pragma unroll 1
        for (int i = 0; i < claim.assets; ++i)
            beyond += (1 - beyond) * normal((x[i] + claim.at(DRIFT, i) * left - y) * (claim.at(PRECISION, i) * scale));
        if (claim.terms[COMMON_VOL] > 0) beyond *= normal(sign * ((y - claim.terms[THRESHOLD]) / common + common));
        total += claim.nodes[claim.node_count + node] * exponential(y) * beyond;
    }
    return black(claim.terms, low, common) + sign * span * exponential(T(0.5) * common * common) * total;
}

template <typename T, typename State> __device__ inline T european_value(const Claim<T>& claim, State x, T left) {
    const T root = sqrt(larger(left, T(TINY * TINY))), sign = claim.terms[SIGN];
    const T common = larger(claim.terms[COMMON_VOL] * root, T(TINY));
    T value;
    if (claim.shape < LINEAR) {
        value = extreme(claim, x, left, root, common);
    } else {
        T mean = 0;
#pragma unroll 1
        for (int i = 0; i < claim.assets; ++i) mean += claim.at(DIRECTION, i) * (x[i] + claim.at(DRIFT, i) * left);
        if (claim.shape == GEOMETRIC) {
            value = black(claim.terms, mean, common);
        } else {
            const T d = (mean - claim.terms[THRESHOLD]) / common;
            value = -claim.terms[STRIKE] * normal(sign * d);
#pragma unroll 1
            for (int i = 0; i < claim.assets; ++i)
                value += claim.at(WEIGHT, i) * exponential(x[i] + claim.at(CARRY, i) * left) *
                         normal(sign * (d + claim.at(OWN_VOL, i) * root));
            value *= sign;
        }
    }
    return exponential(-claim.terms[RATE] * left) * value;
}
