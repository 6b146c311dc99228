#include "layout.cuh"

constexpr int TILE = 128;      // nodes in shared memory at once, when a query fits in registers
constexpr int WIDE_ROWS = 64;  // coordinates in shared memory at once, when it does not

// Copy `rows` rows of nodes [first, first + WIDTH) into shared memory, with `filler` past the end.
template <int WIDTH, typename T>
__device__ inline void fetch(T (*tile)[WIDTH], const T* source, int rows, i64 stride, int first, int end, T filler) {
#pragma unroll 1
    for (int entry = threadIdx.x; entry < rows * WIDTH; entry += blockDim.x) {
        const int row = entry / WIDTH, column = entry % WIDTH;
        tile[row][column] = first + column < end ? source[row * stride + first + column] : filler;
    }
}

// queries: (dimension, count), nodes: (dimension, node_count), bias: (node_count), columns: (C, node_count).
// gridDim.y splits the nodes into shares of `share`, and `span` queries at most meet each share.
// With sets = 0 all queries do, so that a few can fill the device; levels: (shares, count), out: (shares, C, count).
// Otherwise share i has the queries [bounds[i], bounds[i + 1]) to itself; levels: (count), out: (C, count).
// A thread sums one query over one share, GROUP nodes at a time. D is the dimension, or 0 to tile over any number.
template <typename T, int KIND, int D, int C>
__global__ void pairwise(i64 span, i64 count, int dimension, int node_count, int share, int sets, const i64* bounds,
                         const T* queries, const T* nodes, const T* bias, const T* columns, T* levels, T* out) {
    // Larger groups would take more than 64 registers, the most that allows half occupancy.
    constexpr int GROUP = sizeof(T) == 8 ? 4 : 8, WIDTH = D ? TILE : GROUP, ROWS = D ? D : WIDE_ROWS;
    __shared__ __align__(16) T tiles[ROWS + 1 + C][WIDTH];  // one array, so that one register addresses all three
    const auto node_tile = tiles, bias_tile = tiles + ROWS, column_tile = tiles + ROWS + 1;

    const i64 index = (sets ? bounds[blockIdx.y] : 0) + thread_index(), stop = sets ? bounds[blockIdx.y + 1] : span;
    if (index - threadIdx.x >= stop) return;  // the whole block does
    // Other threads past the end repeat the last query: they must still load tiles and reach every barrier.
    const Strided<const T> query{queries + smaller(index, stop - 1), count};
    T q[D ? D : 1] = {}, sums[C] = {}, level = T(-1e30);
#pragma unroll
    for (int row = 0; row < D; ++row) q[row] = query[row];
    if (KIND != GAUSSIAN) {
        level = 0;
        for (int row = 0; row < dimension; ++row) level += query[row] * query[row];
    }

    const int begin = blockIdx.y * share, end = smaller(begin + share, node_count);
    for (int first = begin; first < end; first += WIDTH) {
        __syncthreads();  // the last tile has been read
        fetch(bias_tile, bias, 1, node_count, first, end, T(-1e30));
        fetch(column_tile, columns, C, node_count, first, end, T(0));
        if (D) fetch(node_tile, nodes, D, node_count, first, end, T(0));
        __syncthreads();  // this tile has been written
        const int filled = D ? smaller(WIDTH, end - first) : WIDTH;
#pragma unroll 1
        for (int at = 0; at < filled; at += GROUP) {
            T e[GROUP];
#pragma unroll
            for (int k = 0; k < GROUP; ++k) e[k] = bias_tile[0][at + k];
#pragma unroll
            for (int row = 0; row < D; ++row)
#pragma unroll
                for (int k = 0; k < GROUP; ++k) e[k] += q[row] * node_tile[row][at + k];
            for (int done = 0; !D && done < dimension; done += ROWS) {
                const int rows = smaller(ROWS, dimension - done);
                __syncthreads();
                fetch(node_tile, nodes + i64(done) * node_count, rows, node_count, first, end, T(0));
                __syncthreads();
#pragma unroll 2
                for (int row = 0; row < rows; ++row) {
                    const T coordinate = query[done + row];
#pragma unroll
                    for (int k = 0; k < GROUP; ++k) e[k] += coordinate * node_tile[row][k];
                }
            }
            if (KIND == GAUSSIAN) {
                T raised = level;
#pragma unroll
                for (int k = 0; k < GROUP; ++k) raised = fmax(raised, e[k]);
                const T rescale = exp2(level - raised);
                level = raised;
#pragma unroll
                for (int c = 0; c < C; ++c) sums[c] *= rescale;
            }
#pragma unroll
            for (int k = 0; k < GROUP; ++k) {
                const T inside = fmax(e[k] - level, T(0));
                e[k] = KIND == GAUSSIAN ? exp2(e[k] - level) : KIND == BOXCAR ? T(e[k] >= level) : inside * inside;
            }
#pragma unroll
            for (int c = 0; c < C; ++c)
#pragma unroll
                for (int k = 0; k < GROUP; ++k) sums[c] += e[k] * column_tile[c][at + k];
        }
    }
    if (index >= stop) return;
    const i64 split = sets ? 0 : blockIdx.y;
    levels[split * count + index] = level;
#pragma unroll
    for (int c = 0; c < C; ++c) out[(split * C + c) * count + index] = sums[c];
}
