#include "layout.cuh"

// table: (units, UNIT_WEIGHTS + input_rows + covariance_rows). The class of this name in specs.py has the formulas.
template <typename T> struct Network {
    const T* table;
    int units, exponentials, input_rows, covariance_rows;
};

template <typename T> struct Unit {
    T coefficient, mean, slope;
};

template <typename T>
__device__ inline Unit<T> unit_at(const Network<T>& network, int unit, const T* inputs, const T* covariances, i64 stride) {
    const T* row = network.table + unit * (UNIT_WEIGHTS + network.input_rows + network.covariance_rows);
    const T *weights = row + UNIT_WEIGHTS, *shares = weights + network.input_rows;
    T e = row[UNIT_BIAS], v = row[UNIT_VARIANCE];
    for (int k = 0; k < network.input_rows; ++k) e += weights[k] * inputs[k * stride];
    for (int k = 0; k < network.covariance_rows; ++k) v += shares[k] * covariances[k * stride];
    if (unit < network.exponentials) {
        const T mean = exponential(smaller(e + v / 2, T(MOST_EXPONENT)));
        return {row[UNIT_COEFFICIENT], mean, mean};
    }
    const T r = sqrt(1 + larger(v, T(0))), u = e / r, slope = normal(u);
    return {row[UNIT_COEFFICIENT], e * slope + r * T(0.3989422804014327) * exponential(-u * u / 2), slope};
}

// inputs: (input_rows, paths), covariances: (covariance_rows, paths), out: (paths). A thread sums one path's units.
template <typename T>
__global__ void network(i64 paths, Network<T> net, const T* inputs, const T* covariances, double* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    T total = 0;
    for (int unit = 0; unit < net.units; ++unit) {
        const Unit<T> found = unit_at(net, unit, inputs + path, covariances + path, paths);
        total += found.coefficient * found.mean;
    }
    out[path] = total;
}

// out: (1 + slopes, units, paths). A thread takes one path through the unit blockIdx.y.
template <typename T>
__global__ void units(i64 paths, Network<T> net, const T* inputs, const T* covariances, int slopes, T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const Unit<T> found = unit_at(net, blockIdx.y, inputs + path, covariances + path, paths);
    out[blockIdx.y * paths + path] = found.mean;
    if (slopes) out[(net.units + blockIdx.y) * paths + path] = found.slope;
}
