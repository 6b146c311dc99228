#include "claims.cuh"

// state: (assets, paths), left and out: (paths). A thread values one path with its own time to maturity.
template <typename T>
__global__ void european(i64 paths, int shape, int assets, int node_count, int pair_rows, const double* exact,
                         const T* terms, const T* table, const T* nodes, const T* pairs, const T* state, const T* left,
                         T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const Claim<T> claim{shape, assets, node_count, pair_rows, exact, terms, table, nodes, pairs};
    out[path] = european_value(claim, Strided<const T>{state + path, paths}, left[path]);
}
