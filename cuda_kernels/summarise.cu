#include "layout.cuh"

enum Summary { SUM, SQUARES, NONZERO, COUNT, LEAST, LARGEST, SUMMARIES };
constexpr int MOST_THREADS = 256;

__device__ inline double merged(int summary, double a, double b) {
    return summary == LEAST ? smaller(a, b) : summary == LARGEST ? larger(a, b) : a + b;
}

// values: (dates, all_rows, groups, columns), of which the first `rows` count. mask: (dates, groups, columns) if `masked`.
// out: (dates, groups, rows, parts, SUMMARIES).
// A block summarises one part of one row, always in the same order. The host joins the parts.
template <typename T>
__global__ void summarise(i64 columns, int all_rows, int rows, int groups, int parts, int masked, const T* values,
                          const bool* mask, double* out) {
    __shared__ double shared[MOST_THREADS][SUMMARIES];
    const i64 first = blockIdx.x % parts * blockDim.x + threadIdx.x, marks = blockIdx.x / parts / rows;
    const i64 row = (marks / groups * all_rows + blockIdx.x / parts % rows) * groups + marks % groups;
    double own[SUMMARIES] = {0, 0, 0, 0, 1e300, -1e300};
    for (i64 column = first; column < columns; column += parts * blockDim.x) {
        if (masked && !mask[marks * columns + column]) continue;
        const double x = values[row * columns + column], entry[SUMMARIES] = {x, x * x, double(x != 0), 1, x, x};
#pragma unroll
        for (int k = 0; k < SUMMARIES; ++k) own[k] = merged(k, own[k], entry[k]);
    }
#pragma unroll
    for (int k = 0; k < SUMMARIES; ++k) shared[threadIdx.x][k] = own[k];
    __syncthreads();
    if (threadIdx.x >= SUMMARIES) return;
    double total = shared[0][threadIdx.x];
    for (int thread = 1; thread < blockDim.x; ++thread) total = merged(threadIdx.x, total, shared[thread][threadIdx.x]);
    out[i64(blockIdx.x) * SUMMARIES + threadIdx.x] = total;
}
