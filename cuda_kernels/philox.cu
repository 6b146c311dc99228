#include "random.cuh"

// ids: (paths), out: (4, paths). A thread makes one block of one path.
template <typename T>
__global__ void philox(i64 paths, Stream stream, u32 block, const i64* ids, u32* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const Words words = philox_block(stream, block, ids[path]);
#pragma unroll
    for (int k = 0; k < 4; ++k) out[k * paths + path] = words.word[k];
}

template <typename T>
__device__ inline void put(Stream stream, int step, int block, int factors, i64 id, InMemory<T> normals) {
    T z[4];
    draw<T>({stream, nullptr, 0}, factors, step, block, id, z);
#pragma unroll
    for (int k = 0; k < 4; ++k)
        if (4 * block + k < factors) normals[4 * block + k] = z[k];
}

// ids: (paths), out: (factors, paths). A thread makes one path's normals for one time step.
template <typename T>
__global__ void philox_normals(i64 paths, Stream stream, int step, int factors, const i64* ids, T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    for (int block = 0; 4 * block < factors; ++block)
        put<T>(stream, step, block, factors, ids[path], {out + path, paths, factors});
}

// streams: (columns / count, 3), out: (steps, factors, columns). A thread makes one block of one column at one step.
template <typename T>
__global__ void philox_shocks(i64 entries, i64 first, i64 count, i64 columns, int factors, const u32* streams, T* out) {
    const i64 entry = thread_index();
    if (entry >= entries) return;
    const i64 column = entry % columns, row = entry / columns, blocks = (factors + 3) / 4, step = row / blocks;
    const u32* stream = streams + 3 * (column / count);
    put<T>({stream[0], stream[1], stream[2]}, int(step), int(row % blocks), factors, first + column % count,
           {out + step * factors * columns + column, columns, factors});
}
