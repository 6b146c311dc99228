#include "layout.cuh"

// slots, payoff, baseline and threshold: (candidates), with no slot twice. state: (out.rows, candidates).
// `out` has `paths` columns. A thread stops one candidate, if it still runs and its payoff reaches its threshold.
template <typename T>
__global__ void stop(i64 candidates, i64 paths, int date, double discount, const i64* slots, const double* payoff,
                     const double* baseline, const double* threshold, const T* state, Stopped<T> out) {
    const i64 index = thread_index();
    if (index >= candidates) return;
    const i64 slot = slots[index];
    if (out.date[slot] || !(payoff[index] >= threshold[index])) return;
    out.date[slot] = date;
    out.payoff[slot] = discount * payoff[index];
    out.baseline[slot] = discount * baseline[index];
    for (int row = 0; row < out.rows; ++row) out.state[row * paths + slot] = state[row * candidates + index];
}
