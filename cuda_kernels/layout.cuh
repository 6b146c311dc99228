// The array layouts of gpu_pricer/backends/specs.py, and what every kernel needs.
// NVRTC has no standard headers, so the sources use only built-in types and functions.
#pragma once

using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

enum Shape { MAXIMUM, MINIMUM, LINEAR, GEOMETRIC };
enum Term { SIGN, STRIKE, THRESHOLD, RATE, COMMON_VOL, REACH, GAP_VOL };
enum Row { WEIGHT, DRIFT, CARRY, OWN_VOL, PRECISION, DIRECTION, TRAIT_A, TRAIT_B, TRAIT_C };
enum Kernel { GAUSSIAN, BOXCAR, BIWEIGHT };
constexpr int FEATURES = 5;
enum Column { LOWEST, HIGHEST, CENTRE, SLOPE = CENTRE + FEATURES, COEFFICIENTS = SLOPE + FEATURES };

[[maybe_unused]] constexpr double TINY = 1e-12, SWITCH = 1.5, MOST_SQUEEZE = 0.9;

__device__ inline i64 thread_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

template <typename T> __device__ inline T larger(T a, T b) { return a > b ? a : b; }
template <typename T> __device__ inline T smaller(T a, T b) { return a < b ? a : b; }

// One path's column of a (rows, paths) array. Neighbouring threads read neighbouring addresses.
template <typename T> struct Strided {
    T* first;
    i64 stride;
    __device__ T& operator[](int row) const { return first[row * stride]; }
};

__device__ inline float normal(float x) { return normcdff(x); }
__device__ inline double normal(double x) { return normcdf(x); }
