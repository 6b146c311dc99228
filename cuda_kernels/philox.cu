#include "random.cuh"

// ids: (paths), out: (4, paths). A thread makes one block of one path.
template <typename T>
__global__ void philox(i64 paths, u32 key_low, u32 key_high, u32 tag, u32 block, const i64* ids, u32* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const Words words = philox_block({key_low, key_high, tag}, block, ids[path]);
#pragma unroll
    for (int k = 0; k < 4; ++k) out[k * paths + path] = words.word[k];
}

// ids: (paths), out: (factors, paths). A thread makes one path's normals for one time step.
template <typename T>
__global__ void philox_normals(i64 paths, u32 key_low, u32 key_high, u32 tag, int step, int factors, const i64* ids,
                               T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const int blocks = (factors + 3) / 4;
    for (int block = 0; block < blocks; ++block) {
        const Words words = philox_block({key_low, key_high, tag}, u32(step) * blocks + block, ids[path]);
#pragma unroll
        for (int k = 0; k < 4; ++k)
            if (4 * block + k < factors) out[(4 * block + k) * paths + path] = quantile<T>(words.word[k]);
    }
}
