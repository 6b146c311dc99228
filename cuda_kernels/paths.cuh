// What the fused kernels share: the problem, and the paths to take through it.
#pragma once
#include "formulas.cuh"
#include "random.cuh"

// clock: (2, last + 1), the times of the dates and their discount factors.
// With skips_maturity, paths that last until then are not moved there, and get a payoff and a baseline of 0.
template <typename T> struct FusedProblem {
    Lognormal<T> model;
    PayoffTerms<T> payoff;
    Formula<T> formula;
    const double* clock;
    int last, skips_maturity;
    // From one step's or date's constants to the next one's. They are 0 where the market has no curves.
    int drift_stride, loadings_stride, terms_stride, table_stride;
    __device__ T step_to(int date) const { return T(clock[date] - clock[date - 1]); }
    __device__ T left_at(int date) const { return T(clock[last] - clock[date]); }
    __device__ double discount(int date) const { return clock[last + 1 + date]; }
    // At maturity every formula is the payoff, but for that of a half-space.
    __device__ bool needs_formula(int date) const { return date < last || payoff.shape == LINEAR; }
};

template <typename T> __device__ inline Lognormal<T> model_at(const FusedProblem<T>& problem, int step) {
    Lognormal<T> own = problem.model;
    own.drift += step * problem.drift_stride;
    own.vol += step * problem.drift_stride;
    own.loadings += i64(step) * problem.loadings_stride;
    return own;
}

template <typename T> __device__ inline Formula<T> formula_at(const FusedProblem<T>& problem, int date) {
    Formula<T> own = problem.formula;
    own.terms += date * problem.terms_stride;
    own.table += date * problem.table_stride;
    return own;
}

// Groups of `repeat` paths. dates and bases: (groups), starts: (assets, groups).
template <typename T> struct Paths {
    Noise<T> noise;
    const int* dates;
    const i64* bases;
    const T* starts;
    i64 groups, repeat;
    __device__ i64 count() const { return groups * repeat; }
    __device__ i64 id(i64 path) const { return bases[path / repeat] + path % repeat; }
};

template <typename T, typename State> __device__ inline void start(const Paths<T>& paths, i64 path, State& x) {
    const T* column = paths.starts + path / paths.repeat;
#pragma unroll State::UNROLL
    for (int asset = 0; asset < x.size(); ++asset) x[asset] = column[asset * paths.groups];
}

// Record that a path stops. The payoff and the baseline are in the money of that date.
template <typename T, typename State>
__device__ inline void record(const FusedProblem<T>& problem, const Stopped<T>& out, i64 paths, i64 path, int date,
                              double paid, double baseline, const State& x) {
    out.date[path] = date;
    out.payoff[path] = problem.discount(date) * paid;
    out.control[path] = problem.discount(date) * baseline;
    if (!out.rows) return;
#pragma unroll State::UNROLL
    for (int asset = 0; asset < x.size(); ++asset) out.state[asset * paths + path] = x[asset];
}
