#include "random.cuh"

// directions: (dimensions, 32) with bits reversed, out: (dimensions, scramblings * count).
// A thread makes one coordinate of one point in several scramblings, which share the unscrambled point.
// keys: (dimensions, scramblings, 4), from sobol_keys.
template <typename T>
__global__ void sobol_normals(i64 entries, int scramblings, u32 first, int count, const u32* directions,
                              const u32* keys, T* out) {
    const i64 entry = thread_index();
    if (entry >= entries) return;
    const i64 dimension = entry / count;
    const int offset = int(entry % count);
    u32 point = 0;
    for (u32 index = first + offset, bit = 0; index; index >>= 1, ++bit)
        if (index & 1) point ^= directions[dimension * 32 + bit];
    for (i64 row = dimension * scramblings; row < (dimension + 1) * scramblings; ++row) {
        const u32* key = keys + 4 * row;
        u32 x = (point + key[0]) * (key[1] | 1);
        x = ((x ^ x * 0x6C50B47Cu) + key[2]) * (key[3] | 1);
        out[row * count + offset] = quantile<T>(__brev(x ^ x * 0xB82F1E52u));
    }
}

// A thread makes the Philox block that keys one scrambling of one dimension.
template <typename T>
__global__ void sobol_keys(i64 entries, Stream stream, int scramblings, u32* keys) {
    const i64 entry = thread_index();
    if (entry >= entries) return;
    const Words words = philox_block(stream, u32(entry / scramblings), entry % scramblings);
#pragma unroll
    for (int k = 0; k < 4; ++k) keys[4 * entry + k] = words.word[k];
}
