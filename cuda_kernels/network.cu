// The units of a network, for its fit. The class Network in specs.py has the formulas.
#include "operations.cuh"

// table: (units, UNIT_WEIGHTS + input_rows + covariance_rows).
template <typename T> struct Network {
    const T* table;
    int exponentials, input_rows, covariance_rows;
    __device__ const T* row(int unit) const { return table + unit * (UNIT_WEIGHTS + input_rows + covariance_rows); }
};

template <typename T> __device__ inline T dot(T total, const T* weights, const T* values, int count, i64 stride) {
    for (int k = 0; k < count; ++k) total += weights[k] * values[k * stride];
    return total;
}

// inputs: (input_rows, paths), covariances: (covariance_rows, paths), out: (units, paths).
// A thread takes one path through the unit blockIdx.y.
template <typename T> __global__ void units(i64 paths, Network<T> net, const T* inputs, const T* covariances, T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const T *row = net.row(blockIdx.y), *weights = row + UNIT_WEIGHTS;
    const T e = dot(row[UNIT_BIAS], weights, inputs + path, net.input_rows, paths);
    const T v = dot(T(0), weights + net.input_rows, covariances + path, net.covariance_rows, paths);
    const T width = sqrt(1 + larger(v, T(0)));
    const bool is_exponential = int(blockIdx.y) < net.exponentials;
    out[blockIdx.y * paths + path] = is_exponential ? exp(smaller(e + v / 2, T(MOST_EXPONENT))) : width * normal_hinge(e / width);
}

// targets and importance: (paths), rows: (units + 1, paths), slopes: (units, paths). The last blockIdx.y takes the targets.
template <typename T>
__global__ void unit_rows(i64 paths, Network<T> net, const T* inputs, const double* targets, const double* importance,
                          double* rows, T* slopes) {
    const i64 path = thread_index(), entry = blockIdx.y * paths + path;
    if (path >= paths) return;
    if (blockIdx.y == gridDim.y - 1) {
        rows[entry] = targets[path] * importance[path];
        return;
    }
    const T* row = net.row(blockIdx.y);
    const T e = dot(row[UNIT_BIAS], row + UNIT_WEIGHTS, inputs + path, net.input_rows, paths);
    const bool is_exponential = int(blockIdx.y) < net.exponentials;
    const T value = is_exponential ? exp(smaller(e, T(MOST_EXPONENT))) : normal_hinge(e);
    rows[entry] = value * importance[path];
    slopes[entry] = is_exponential ? value : normal(e);
}

// slopes: (units, paths), weighted: (width, paths), rows: (terms + 1, paths), coefficients: (terms).
// out: (units * width + terms + 1, count), for the paths from `first` on. A thread makes the column of one path.
template <typename T>
__global__ void jacobian(i64 paths, i64 first, i64 count, int units, int width, int terms, const T* slopes,
                         const T* weighted, const double* rows, const double* coefficients, T* out) {
    if (thread_index() >= count) return;
    const i64 path = first + thread_index();
    const InMemory<T> column{out + thread_index(), count, units * width + terms + 1};
    for (int unit = 0; unit < units; ++unit)
        for (int k = 0; k < width; ++k) column[unit * width + k] = slopes[unit * paths + path] * weighted[k * paths + path];
    double residual = rows[terms * paths + path];
    for (int term = 0; term < terms; ++term) {
        column[units * width + term] = T(rows[term * paths + path]);
        residual -= coefficients[term] * rows[term * paths + path];
    }
    column[units * width + terms] = T(residual);
}
