// Sums over nodes of K(bias + query . node) * columns, with the nodes passing through shared memory in tiles.
#pragma once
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

// coordinates: (dimension, count), bias: (count), columns: (C, count).
template <typename T> struct Nodes {
    const T *coordinates, *bias, *columns;
    int count;
};

template <typename T, int C> struct Sums {
    T level, sums[C];
};

// The sums of one query over the nodes [begin, end), GROUP nodes at a time. D is the dimension, with the query in
// registers, or 0 to tile over any number. Every thread of the block must call this, to load tiles and to reach the
// barriers. One that is not `active` may skip the arithmetic.
template <typename T, int KIND, int D, int C, typename Query>
__device__ inline Sums<T, C> sum_over_nodes(const Query& query, bool active, const Nodes<T>& nodes, int begin, int end) {
    // Larger groups would take more than 64 registers, the most that allows half occupancy.
    constexpr int GROUP = sizeof(T) == 8 ? 4 : 8, WIDTH = D ? TILE : GROUP, ROWS = D ? D : WIDE_ROWS;
    __shared__ __align__(16) T tiles[ROWS + 1 + C][WIDTH];  // one array, so that one register addresses all three
    const auto node_tile = tiles, bias_tile = tiles + ROWS, column_tile = tiles + ROWS + 1;
    const int dimension = query.size();
    Sums<T, C> found{KIND == GAUSSIAN ? T(-1e30) : T(0), {}};
    auto& [level, sums] = found;
#pragma unroll Query::UNROLL
    for (int row = 0; KIND != GAUSSIAN && row < dimension; ++row) level += query[row] * query[row];

    for (int first = begin; first < end; first += WIDTH) {
        __syncthreads();  // the last tile has been read
        fetch(bias_tile, nodes.bias, 1, nodes.count, first, end, T(-1e30));
        fetch(column_tile, nodes.columns, C, nodes.count, first, end, T(0));
        if (D) fetch(node_tile, nodes.coordinates, D, nodes.count, first, end, T(0));
        __syncthreads();  // this tile has been written
        const int filled = !D ? WIDTH : active ? smaller(WIDTH, end - first) : 0;
#pragma unroll 1
        for (int at = 0; at < filled; at += GROUP) {
            T e[GROUP];
#pragma unroll
            for (int k = 0; k < GROUP; ++k) e[k] = bias_tile[0][at + k];
#pragma unroll
            for (int row = 0; row < D; ++row)
#pragma unroll
                for (int k = 0; k < GROUP; ++k) e[k] += query[row] * node_tile[row][at + k];
            for (int done = 0; !D && done < dimension; done += ROWS) {
                const int rows = smaller(ROWS, dimension - done);
                __syncthreads();
                fetch(node_tile, nodes.coordinates + i64(done) * nodes.count, rows, nodes.count, first, end, T(0));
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
    return found;
}

// A query in memory, copied to registers if its dimension D is not 0.
template <int D, typename T> __device__ inline auto held(const InMemory<const T>& query) {
    if constexpr (D == 0) {
        return query;
    } else {
        InRegisters<T, D> copy;
#pragma unroll
        for (int row = 0; row < D; ++row) copy[row] = query[row];
        return copy;
    }
}
