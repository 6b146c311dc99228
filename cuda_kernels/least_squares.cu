// The sums of a regression, for several groups of paths side by side. The group is blockIdx.y.
#include "layout.cuh"

// features: (FEATURES, groups, paths), scalings: (groups, 2, FEATURES), the centres and the slopes.
// targets, and marks if `is_marked`: (groups, paths). out: (groups, rows, paths), whose last row takes the targets.
// factors: (terms - 1, 2), for each monomial after the first the earlier one and the feature whose product it is.
// A thread makes every monomial of one path.
template <typename T>
__global__ void design(i64 paths, int terms, int rows, int is_marked, const int* factors, const double* scalings,
                       const T* features, const T* marks, const double* targets, double* out) {
    const i64 path = thread_index(), column = blockIdx.y * paths + path;
    if (path >= paths) return;
    const InMemory<double> own{out + i64(blockIdx.y) * rows * paths + path, paths, rows};
    const double* scaling = scalings + blockIdx.y * 2 * FEATURES;
    const bool counts = !is_marked || marks[column] != 0;
    own[rows - 1] = counts ? targets[column] : 0;
    if (terms) own[0] = counts;
    for (int term = 1; term < terms; ++term) {
        const int earlier = factors[2 * term - 2], feature = factors[2 * term - 1];
        const double scaled = (features[feature * paths * gridDim.y + column] - scaling[feature]) * scaling[FEATURES + feature];
        own[term] = own[earlier] * smaller(larger(scaled, -1.0), 1.0);
    }
}

// weights: (groups, rows), values: (groups, rows, paths), out: (groups, paths). A thread sums the rows of one path.
template <typename T> __global__ void combine(i64 paths, int rows, const T* weights, const T* values, T* out) {
    const i64 path = thread_index(), first = i64(blockIdx.y) * rows;
    if (path >= paths) return;
    T total = 0;
    for (int row = 0; row < rows; ++row) total += weights[first + row] * values[(first + row) * paths + path];
    out[blockIdx.y * paths + path] = total;
}
