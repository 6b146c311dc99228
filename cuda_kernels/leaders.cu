#include "layout.cuh"

// scores: (rows, paths), out: (count, paths). A thread keeps one path's largest scores in order, in registers.
template <typename T> __global__ void leaders(i64 paths, int rows, int count, const T* scores, i64* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    T best[MOST_LEADERS];
    int owners[MOST_LEADERS] = {};
#pragma unroll
    for (int rank = 0; rank < MOST_LEADERS; ++rank) best[rank] = T(-1e30);
    for (int row = 0; row < rows; ++row) {
        const T score = scores[row * paths + path];
#pragma unroll
        for (int rank = MOST_LEADERS - 1; rank >= 0; --rank) {
            if (!(score > best[rank])) break;
            if (rank + 1 < MOST_LEADERS) best[rank + 1] = best[rank], owners[rank + 1] = owners[rank];
            best[rank] = score, owners[rank] = row;
        }
    }
#pragma unroll
    for (int rank = 0; rank < MOST_LEADERS; ++rank)
        if (rank < count) out[rank * paths + path] = owners[rank];
}
