// The array layouts of gpu_pricer/backends/specs.py, and what every kernel needs.
// NVRTC has no standard headers, so the sources use only built-in types and functions.
#pragma once

using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

enum Shape { MAXIMUM, MINIMUM, LINEAR, GEOMETRIC };
enum PayoffRow { SHARE, VARIANCE, RELATIVE_CARRY, RELATIVE_LOADING, LEADER_MARK };
enum Term { SIGN, STRIKE, THRESHOLD, RATE, COMMON_VOL, REACH };
enum FormulaRow { WEIGHT, DRIFT, CARRY, OWN_VOL, PRECISION, DIRECTION };
enum UnitColumn { UNIT_BIAS, UNIT_WEIGHTS };
enum Kernel { GAUSSIAN, BOXCAR, BIWEIGHT };
constexpr int FEATURES = 5;
enum Column { LOWEST, HIGHEST, CENTRE, SLOPE = CENTRE + FEATURES, COEFFICIENTS = SLOPE + FEATURES };

[[maybe_unused]] constexpr double TINY = 1e-12, SHRINKAGE = 1e-3, MOST_EXPONENT = 40;

__device__ inline i64 thread_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

template <typename T> __device__ inline T larger(T a, T b) { return a > b ? a : b; }
template <typename T> __device__ inline T smaller(T a, T b) { return a < b ? a : b; }

// A path's state is one of the next two. Loops over it are written once, and unroll fully for the second.

// One path's column of a (rows, paths) array. Neighbouring threads read neighbouring addresses.
template <typename T> struct InMemory {
    static constexpr int UNROLL = 1;
    T* first;
    i64 stride;
    int rows;
    __device__ int size() const { return rows; }
    __device__ T& operator[](int row) const { return first[row * stride]; }
};

template <typename T, int ROWS> struct InRegisters {
    static constexpr int UNROLL = ROWS;
    T values[ROWS];
    __device__ constexpr int size() const { return ROWS; }
    __device__ T& operator[](int row) { return values[row]; }
    __device__ T operator[](int row) const { return values[row]; }
};

// Where paths stopped: (paths), and their (rows, paths) states, where rows may be 0. A date of 0 means "still runs".
template <typename T> struct Stopped {
    int* date;
    double *payoff, *control;
    T* state;
    int rows;
};

__device__ inline float normal(float x) { return normcdff(x); }
__device__ inline double normal(double x) { return normcdf(x); }

__device__ inline float exponential(float x) { return expf(x); }
// Inlined, its constants would stay in registers, and the fused kernels would spill.
__device__ __noinline__ double exponential(double x) { return exp(x); }
