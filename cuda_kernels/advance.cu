#include "random.cuh"

// state: (assets, paths) log-prices, changed in place. A thread moves one path by one exact step.
template <typename T>
__global__ void advance(i64 paths, int assets, int factors, int width, const T* drift, const T* vol, const T* loadings,
                        u32 key_low, u32 key_high, u32 tag, const T* shocks, i64 columns, int first_step, int step,
                        T dt, const i64* ids, T* state) {
    const i64 path = thread_index();
    if (path >= paths) return;
    move<T>({drift, vol, loadings, assets, factors, width}, {{key_low, key_high, tag}, shocks, columns, first_step},
            step, ids[path], dt, {state + path, paths});
}
