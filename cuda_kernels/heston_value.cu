#include "layout.cuh"

// The class of this name in specs.py explains the constants. table: (VOL_NODES, SCORE_NODES).
struct HestonValue {
    double sign, discounted_strike, forward_shift, variance_slope, variance_floor, top_vol;
    const float* table;
};

// The first of the four nodes around a position, and their cubic Lagrange weights.
__device__ inline int stencil(double position, int size, double (&weights)[4]) {
    position = smaller(larger(position, 0.0), size - 1.0);
    const int first = smaller(larger(int(position) - 1, 0), size - 4);
    const double a = position - first, b = a - 1, c = a - 2, d = a - 3;
    weights[0] = b * c * d / -6, weights[1] = a * c * d / 2, weights[2] = a * b * d / -2, weights[3] = a * b * c / 6;
    return first;
}

// state: (2, paths), the log-price and the variance. out: (paths). A thread values one path.
template <typename T> __global__ void heston_value(i64 paths, HestonValue terms, const T* state, double* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const double moneyness = state[path] + terms.forward_shift, v = state[paths + path];
    const double deviation = sqrt(terms.variance_slope * v + terms.variance_floor), d = moneyness / deviation;
    double across[4], along[4], correction = 0;
    const int row = stencil(sqrt(sqrt(v) / terms.top_vol) * (VOL_NODES - 1), VOL_NODES, across);
    const int column = stencil(d * NODES_PER_DEVIATION + SCORE_NODES / 2, SCORE_NODES, along);
    if (fabs(d) * NODES_PER_DEVIATION < SCORE_NODES / 2) {
#pragma unroll
        for (int i = 0; i < 4; ++i)
#pragma unroll
            for (int j = 0; j < 4; ++j)
                correction += across[i] * along[j] * terms.table[(row + i) * SCORE_NODES + column + j];
    }
    const double root = exponential(moneyness / 2), sign = terms.sign;
    const double black = sign * (root * root * normal(sign * (d + deviation / 2)) - normal(sign * (d - deviation / 2)));
    out[path] = terms.discounted_strike * (black - root * correction * deviation);
}
