#include "payoffs.cuh"

// state: (assets, paths), payoffs and sizes: (paths), out: (FEATURES, paths). A thread observes one path.
template <typename T>
__global__ void observe(i64 paths, int assets, PayoffTerms<T> payoff, const T* state, T left, double* payoffs, T* sizes,
                        T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const InMemory<const T> x{state + path, paths, assets};
    const Features<T> found = features_of(payoff, x, left);
    const T rows[FEATURES] = {found.moneyness, 0, found.second, found.third, found.fourth};
    payoffs[path] = payoff_of(payoff, x);
    sizes[path] = found.size;
#pragma unroll
    for (int row = 0; row < FEATURES; ++row) out[row * paths + path] = rows[row];
}

// amounts and payoffs: (paths), state: (rows, paths), out: (FEATURES, paths), fault: (2 + rows).
// A thread observes one path of any payoff and model. The first to meet a NaN or an infinity reports it in `fault`.
template <typename T>
__global__ void observe_amounts(i64 paths, int rows, int assets, double unit, int date, const double* amounts,
                                const T* state, double* payoffs, T* out, double* fault) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const InMemory<const T> x{state + path, paths, rows};
    bool finite = isfinite(amounts[path]);
    for (int row = 0; row < rows; ++row) finite = finite && isfinite(x[row]);
    constexpr u64 ONE = 0x3FF0000000000000;  // the bits of 1.0
    if (!finite && atomicCAS(reinterpret_cast<u64*>(fault), 0, ONE) == 0) {
        fault[1] = date;
        for (int row = 0; row < rows; ++row) fault[2 + row] = x[row];
    }
    const double paid = finite ? larger(amounts[path], 0.0) / unit : 0;
    const InMemory<T> features{out + path, paths, FEATURES};
    payoffs[path] = paid;
    features[0] = T(paid);
    if (rows < FEATURES) {
        for (int row = 0; row < FEATURES - 1; ++row) features[row == 3 ? 1 : 2 + row] = row < rows ? x[row] : T(0);
        return;
    }
    T total = x[0], top = x[0], second = T(-1e30), bottom = x[0];
    for (int asset = 1; asset < assets; ++asset) {
        total += x[asset];
        second = larger(second, smaller(top, x[asset]));
        top = larger(top, x[asset]);
        bottom = smaller(bottom, x[asset]);
    }
    features[1] = total / assets;
    features[2] = top;
    features[3] = larger(second, bottom);
    features[4] = bottom;
}
