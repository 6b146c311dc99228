#include "claims.cuh"
#include "random.cuh"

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

// starts: (assets, groups), bases: (groups), clock: (2, last + 1), boundary: (last + 1, row_length),
// state: (assets, paths), left holding each path's state at its stop. The other outputs are (paths).
// A thread simulates one path from `date` until the rule stops it.
template <typename T> __launch_bounds__(256, 4)  // 64 registers, the most that allows half occupancy
__global__ void walk(i64 paths, int factors, int width, const T* drift, const T* vol, const T* loadings, u32 key_low,
                     u32 key_high, u32 tag, const T* shocks, i64 columns, int first_step, int shape, int assets,
                     int node_count, int pair_rows, const double* exact, const T* terms, const T* table, const T* nodes,
                     const T* pairs, int degree, const int* caps, T least_premium, const T* boundary, int row_length,
                     const double* clock, int last, int date, const T* starts, const i64* bases, i64 groups, i64 repeat,
                     int* out_date, double* out_payoff, double* out_guide, T* state) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const Motion<T> motion{drift, vol, loadings, assets, factors, width};
    const Noise<T> noise{{key_low, key_high, tag}, shocks, columns, first_step};
    const Claim<T> claim{shape, assets, node_count, pair_rows, exact, terms, table, nodes, pairs};
    const Strided<T> x{state + path, paths};
    const i64 group = path / repeat, id = bases[group] + path % repeat;
    for (int asset = 0; asset < assets; ++asset) x[asset] = starts[asset * groups + group];

    for (;;) {
        T guide = 0;
        // Each thread runs on to its own next candidate date, so that a warp meets at the costly formula.
        while (true) {
            move(motion, noise, date, id, T(clock[date + 1] - clock[date]), x);
            if (++date == last) break;
            const T* row = boundary + i64(date) * row_length;
            const Features<T> found = features(claim, x, T(clock[last] - clock[date]));
            if (found.money > row[LOWEST] && found.a <= row[HIGHEST]) break;
        }
        if (date < last || shape == LINEAR) guide = european_value(claim, x, T(clock[last] - clock[date]));
        out_guide[path] = guide;
        if (date == last) break;
        // Computed again rather than kept: holding them through the formula would cost registers.
        const Features<T> found = features(claim, x, T(clock[last] - clock[date]));
        const T* row = boundary + i64(date) * row_length;
        const T excess = found.money - guide / found.size;
        T scaled[FEATURES] = {found.money, excess, found.a, found.b, found.c};
#pragma unroll
        for (int k = 0; k < FEATURES; ++k)
            scaled[k] = smaller(larger((scaled[k] - row[CENTRE + k]) * row[SLOPE + k], T(-1)), T(1));
        const T* coefficient = row + COEFFICIENTS;
        if (excess > larger(horner<0>(scaled, caps, degree, coefficient), least_premium)) break;
    }
    const double paid = payoff(claim, x), discount = clock[last + 1 + date];
    out_date[path] = date;
    out_payoff[path] = discount * paid;
    out_guide[path] = discount * (date == last && shape != LINEAR ? paid : out_guide[path]);
}
