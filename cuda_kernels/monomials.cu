#include "layout.cuh"

// features: (FEATURES, paths), scaling: (2, FEATURES), the centres and the slopes. out: (terms, paths).
// factors: (terms - 1, 2), for each term after the first the earlier term and the feature whose product it is.
// A thread makes every term of one path.
template <typename T>
__global__ void monomials(i64 paths, int terms, const int* factors, const double* scaling, const T* features,
                          double* out) {
    const i64 path = thread_index();
    if (path >= paths) return;
    out[path] = 1;
    for (int term = 1; term < terms; ++term) {
        const int earlier = factors[2 * term - 2], feature = factors[2 * term - 1];
        const double scaled = (features[feature * paths + path] - scaling[feature]) * scaling[FEATURES + feature];
        out[term * paths + path] = out[earlier * paths + path] * smaller(larger(scaled, -1.0), 1.0);
    }
}
