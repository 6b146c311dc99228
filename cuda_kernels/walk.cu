#include "paths.cuh"

// caps: (FEATURES), the highest power of each. table: (last + 1, row_length), with the columns of enum Column.
template <typename T> struct PolynomialPolicy {
    int degree, row_length;
    T least_premium;
    const int* caps;
    const T* table;
};

// The polynomial of one date, by Horner's rule in each variable in turn. It reads the coefficients in order.
template <int VARIABLE, typename T>
__device__ inline T horner(const T (&scaled)[FEATURES], const int* caps, int degree, const T*& coefficient) {
    if constexpr (VARIABLE == FEATURES) {
        return *coefficient++;
    } else {
        T total = 0;
#pragma unroll 1
        for (int power = smaller(degree, caps[VARIABLE]); power >= 0; --power)
            total = total * scaled[VARIABLE] + horner<VARIABLE + 1>(scaled, caps, degree - power, coefficient);
        return total;
    }
}

template <typename T>
__device__ inline bool exercises(const PolynomialPolicy<T>& policy, int date, const Features<T>& found, T baseline) {
    const T* row = policy.table + i64(date) * policy.row_length;
    const T excess = found.moneyness - baseline / found.size;
    T scaled[FEATURES] = {found.moneyness, excess, found.second, found.third, found.fourth};
#pragma unroll
    for (int k = 0; k < FEATURES; ++k)
        scaled[k] = smaller(larger((scaled[k] - row[CENTRE + k]) * row[SLOPE + k], T(-1)), T(1));
    const T* coefficient = row + COEFFICIENTS;
    return excess > larger(horner<0>(scaled, policy.caps, policy.degree, coefficient), policy.least_premium);
}

template <typename T, typename State>
__device__ inline void walk_one(const FusedProblem<T>& problem, const PolynomialPolicy<T>& policy, const Paths<T>& paths,
                                const Stopped<T>& out, i64 path, State x) {
    const i64 id = paths.id(path);
    int date = paths.dates[path / paths.repeat];
    start(paths, path, x);
    T baseline = 0;
    do {
        // Each thread runs on to its own next candidate date, so that a warp meets at the costly formula.
        while (true) {
            if (problem.skips_maturity && date + 1 == problem.last)
                return record(problem, out, paths.count(), path, problem.last, 0, 0, x);
            move(model_at(problem, date), paths.noise, date, id, problem.step_to(date + 1), x);
            if (++date == problem.last) break;
            const T* row = policy.table + i64(date) * policy.row_length;
            const Features<T> found = features_of(problem.payoff, x, problem.left_at(date));
            if (found.moneyness > row[LOWEST] && found.second <= row[HIGHEST]) break;
        }
        if (problem.needs_formula(date)) baseline = european_value(formula_at(problem, date), x, problem.left_at(date));
        // The features are computed again rather than kept: holding them through the formula would cost registers.
    } while (date < problem.last && !exercises(policy, date, features_of(problem.payoff, x, problem.left_at(date)), baseline));
    const double paid = payoff_of(problem.payoff, x);
    record(problem, out, paths.count(), path, date, paid, problem.needs_formula(date) ? baseline : paid, x);
}

// A thread simulates one path until the policy stops it. D is the number of assets, whose state then stays in
// registers. With D = 0 there may be any number, and the state lives in `scratch`: (assets, paths).
// The bounds give it 64, 80 or 128 registers: the fewest with which nothing spills.
template <typename T, int D> __launch_bounds__(256, sizeof(T) == 8 ? (D ? 2 : 3) : (D > 4 ? 3 : 4))
__global__ void walk(FusedProblem<T> problem, PolynomialPolicy<T> policy, Paths<T> paths, Stopped<T> out, T* scratch) {
    const i64 path = thread_index();
    if (path >= paths.count()) return;
    if constexpr (D == 0) {
        walk_one(problem, policy, paths, out, path, InMemory<T>{scratch + path, paths.count(), problem.model.assets});
    } else {
        walk_one(problem, policy, paths, out, path, InRegisters<T, D>{});
    }
}
