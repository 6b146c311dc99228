#include "claims.cuh"

// state: (assets, paths), payoffs: (paths), out: (FEATURES, paths). A thread observes one path.
template <typename T>
__global__ void observe(i64 paths, int shape, int assets, int node_count, int pair_rows, const double* exact,
                        const T* terms, const T* table, const T* nodes, const T* pairs, const T* state, T left,
                        double* payoffs, T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const Claim<T> claim{shape, assets, node_count, pair_rows, exact, terms, table, nodes, pairs};
    const Strided<const T> x{state + path, paths};
    payoffs[path] = payoff(claim, x);
    const Features<T> found = features(claim, x, left);
    const T rows[FEATURES] = {found.money, found.size, found.a, found.b, found.c};
#pragma unroll
    for (int row = 0; row < FEATURES; ++row) out[row * paths + path] = rows[row];
}
