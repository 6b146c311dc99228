// The operations of generated code that CUDA has no function for. They treat NaN as NumPy does.
#pragma once
#include "layout.cuh"

__device__ inline double infinity() { return __longlong_as_double(0x7FF0000000000000); }

template <typename T> __device__ inline T minimum(T a, T b) { return a < b || a != a ? a : b; }
template <typename T> __device__ inline T maximum(T a, T b) { return a > b || a != a ? a : b; }

// x Phi(x) + phi(x).
template <typename T> __device__ inline T normal_hinge(T x) {
    return x * normal(x) + T(0.3989422804014327) * exp(x * x / -2);
}
