#include "pairwise.cuh"

// queries: (dimension, count). gridDim.y splits the nodes into shares of `share`. A thread sums one query over one.
// With sets = 0 all queries meet each share, so that a few can fill the device; levels: (shares, count) and
// out: (shares, C, count). Otherwise share i has the queries [bounds[i], bounds[i + 1]) to itself; levels: (count) and
// out: (C, count).
template <typename T, int KIND, int D, int C>
__global__ void pairwise(i64 count, int dimension, int share, int sets, const i64* bounds, const T* queries,
                         Nodes<T> nodes, T* levels, T* out) {
    const i64 index = (sets ? bounds[blockIdx.y] : 0) + thread_index(), stop = sets ? bounds[blockIdx.y + 1] : count;
    if (index - threadIdx.x >= stop) return;  // the whole block does
    // Other threads past the end repeat the last query.
    const auto query = held<D>(InMemory<const T>{queries + smaller(index, stop - 1), count, dimension});
    const int begin = blockIdx.y * share;
    const auto found = sum_over_nodes<T, KIND, D, C>(query, true, nodes, begin, smaller(begin + share, nodes.count));
    if (index >= stop) return;
    const i64 split = sets ? 0 : blockIdx.y;
    levels[split * count + index] = found.level;
#pragma unroll
    for (int c = 0; c < C; ++c) out[(split * C + c) * count + index] = found.sums[c];
}
