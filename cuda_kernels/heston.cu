#include "random.cuh"

// The class of this name in specs.py explains the constants.
template <typename T> struct HestonStep {
    T keep, inflow, spread_slope, spread_floor, slope, own, carry;
};

// ids: (paths), state and out: (2, paths), the log-price and the variance.
// A thread takes one path through the steps [begin, end) of Andersen's quadratic-exponential scheme.
template <typename T>
__global__ void advance_heston(i64 paths, HestonStep<T> terms, Noise<T> noise, int begin, int end, const i64* ids,
                               const T* state, T* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    const auto [keep, inflow, spread_slope, spread_floor, slope, own, carry] = terms;
    const T tilt = slope + own / 2;
    T x = state[path], v = state[paths + path];
#pragma unroll 1
    for (int step = begin; step < end; ++step) {
        T z[4];
        draw(noise, 2, step, 0, ids[path], z);
        const T mean = keep * v + inflow, ratio = (spread_slope * v + spread_floor) / (mean * mean);
        T surprise, shift;  // the shift makes the discounted price a martingale
        if (ratio > T(SWITCH)) {
            const T positive = 2 / (ratio + 1), scale = mean / positive;
            const T squeeze = smaller(tilt * scale, T(MOST_SQUEEZE));
            surprise = larger(T(log(positive / larger(normal(-z[1]), T(TINY)))), T(0)) * scale - mean;
            shift = log1p(positive * squeeze / (1 - squeeze)) - tilt * mean;
        } else {
            const T inverse = 2 / larger(ratio, T(1e-18)), centre = inverse - 1 + sqrt(inverse * (inverse - 1));
            const T a = mean / (1 + centre), squeeze = smaller(2 * tilt * a, T(MOST_SQUEEZE));
            surprise = a * (z[1] * (2 * sqrt(centre) + z[1]) - 1);
            shift = (squeeze * (centre * squeeze / (1 - squeeze) - 1) - log1p(-squeeze)) / 2;
        }
        const T after = larger(mean + surprise, T(0));
        x += carry - own / 2 * (v + mean) - shift + slope * surprise + sqrt(own * (v + after)) * z[0];
        v = after;
    }
    out[path] = x;
    out[paths + path] = v;
}
