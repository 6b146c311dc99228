#include "layout.cuh"

// slots, payoff, continuation and guide: (candidates), with no slot twice. The outputs are indexed by slot.
// A thread stops one candidate, if it still runs and its payoff reaches its continuation value.
template <typename T>
__global__ void stop(i64 candidates, const i64* slots, const double* payoff, const double* continuation,
                     const double* guide, int date, double discount, int* out_date, double* out_payoff,
                     double* out_guide) {
    const i64 index = thread_index();
    if (index >= candidates) return;
    const i64 slot = slots[index];
    if (out_date[slot] || !(payoff[index] >= continuation[index])) return;
    out_date[slot] = date;
    out_payoff[slot] = discount * payoff[index];
    out_guide[slot] = discount * guide[index];
}
