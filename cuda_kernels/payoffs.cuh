// The built-in payoffs and their features, for one path. docs/methods.md describes the features.
#pragma once
#include "layout.cuh"

// exact: the sign, the strike, then each asset's weight. table: (5, assets). pair_vols: (assets, assets) if has_pairs.
template <typename T> struct PayoffTerms {
    int shape, has_pairs;
    T gap_vol;
    const double* exact;
    const T *table, *pair_vols;
};

// `second`, `third` and `fourth` depend on the shape. Together with the excess over the baseline they make five.
template <typename T> struct Features {
    T moneyness, size, second, third, fourth;
};

// A minimum is the maximum of the negated log-prices.
template <typename T> __device__ inline T side_of(int shape) { return shape == MAXIMUM ? T(1) : T(-1); }

template <typename T, typename State> __device__ inline double payoff_of(const PayoffTerms<T>& payoff, const State& x) {
    double level = 0;
    if (payoff.shape == LINEAR) {
#pragma unroll State::UNROLL
        for (int i = 0; i < x.size(); ++i) level += payoff.exact[2 + i] * exponential(double(x[i]));
    } else if (payoff.shape == GEOMETRIC) {
#pragma unroll State::UNROLL
        for (int i = 0; i < x.size(); ++i) level += payoff.exact[2 + i] * double(x[i]);
        level = exponential(level);
    } else {
        const T side = side_of<T>(payoff.shape);
        T top = T(-1e30);
#pragma unroll State::UNROLL
        for (int i = 0; i < x.size(); ++i) top = larger(top, side * x[i]);
        level = exponential(double(side * top));
    }
    return larger(payoff.exact[0] * (level - payoff.exact[1]), 0.0);
}

// `level` is the underlying, and `gross` the same with every weight taken as positive.
template <typename T>
__device__ inline Features<T> with_moneyness(const PayoffTerms<T>& payoff, T level, T gross, T second, T third, T fourth) {
    const T strike = T(payoff.exact[1]), size = gross + fabs(strike);
    return {T(payoff.exact[0]) * (level - strike) / size, size, second, third, fourth};
}

template <typename T, typename State>
__device__ inline Features<T> basket_features(const PayoffTerms<T>& payoff, const State& x) {
    const int assets = x.size();
    T level = 0, gross = 0, concentration = 0, carry = 0, loading = 0;
#pragma unroll State::UNROLL
    for (int i = 0; i < assets; ++i) {
        const T part = payoff.table[SHARE * assets + i] * exponential(x[i]);
        level += part;
        gross += fabs(part);
        concentration += payoff.table[VARIANCE * assets + i] * part * part;
        carry += payoff.table[RELATIVE_CARRY * assets + i] * part;
        loading += payoff.table[RELATIVE_LOADING * assets + i] * part;
    }
    const T inverse = 1 / gross;
    return with_moneyness(payoff, level, gross, concentration * inverse * inverse, carry * inverse, loading * inverse);
}

template <typename T, typename State>
__device__ inline Features<T> extreme_features(const PayoffTerms<T>& payoff, const State& x, T left) {
    const int assets = x.size();
    const T side = side_of<T>(payoff.shape), width = payoff.gap_vol * sqrt(left);
    T top = T(-1e20), second = top, third = top;
    int leader = 0;
#pragma unroll State::UNROLL
    for (int i = 0; i < assets; ++i) {
        const T value = side * x[i];
        if (value > top) leader = i;
        third = larger(third, smaller(second, value));
        second = larger(second, smaller(top, value));
        top = larger(top, value);
    }
    T nearest_rival = 0, other_rivals = 0;
    if (payoff.has_pairs) {
#pragma unroll State::UNROLL
        for (int i = 0; i < assets; ++i) {
            const T vol = payoff.pair_vols[i * assets + leader];
            const T threat = vol * exponential((side * x[i] - top) / larger(vol * width, T(TINY)));
            nearest_rival = larger(nearest_rival, threat);
            other_rivals += threat;
        }
        other_rivals -= nearest_rival;
    } else {
        const T decay = 1 / larger(width, T(TINY));
        nearest_rival = exponential((second - top) * decay);
        other_rivals = exponential((third - top) * decay);
    }
    const T level = exponential(side * top);
    return with_moneyness(payoff, level, level, nearest_rival, other_rivals, payoff.table[LEADER_MARK * assets + leader]);
}

template <typename T, typename State>
__device__ inline Features<T> features_of(const PayoffTerms<T>& payoff, const State& x, T left) {
    if (payoff.shape == LINEAR) return basket_features(payoff, x);
    if (payoff.shape != GEOMETRIC) return extreme_features(payoff, x, left);
    T mean = 0;
#pragma unroll State::UNROLL
    for (int i = 0; i < x.size(); ++i) mean += payoff.table[SHARE * x.size() + i] * x[i];
    const T level = exponential(mean);
    return with_moneyness(payoff, level, level, T(0), T(0), T(0));
}
