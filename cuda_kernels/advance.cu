#include "random.cuh"

// ids: (paths), state: (assets, paths) log-prices, changed in place. A thread moves one path by one exact step.
template <typename T>
__global__ void advance(i64 paths, Lognormal<T> model, Noise<T> noise, int step, T dt, const i64* ids, T* state) {
    const i64 path = thread_index();
    if (path >= paths) return;
    InMemory<T> x{state + path, paths, model.assets};
    move(model, noise, step, ids[path], dt, x);
}
