#include "formulas.cuh"

// state: (assets, paths), out: (paths). A thread values one path.
// The time to maturity is left[0], or with a `left_stride` of 1 each path's own.
template <typename T>
__global__ void european(i64 paths, int assets, Formula<T> formula, const T* state, const T* left, int left_stride,
                         double* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    out[path] = european_value(formula, InMemory<const T>{state + path, paths, assets}, left[path * left_stride]);
}
