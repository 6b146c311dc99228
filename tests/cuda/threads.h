// Makes a CUDA kernel a program for the sanitizers. A block's threads are real threads, and the blocks run one after
// another, so __shared__ can be static.
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <utility>

#define __global__ static
#define __device__
#define __noinline__
#define __launch_bounds__(...)
#define __shared__ static
#define __align__(bytes) __attribute__((aligned(bytes)))

struct Index {
    unsigned x, y;
};
static thread_local Index threadIdx, blockIdx;
static Index blockDim, gridDim;
static void* arguments[32];
static long long sizes[32];
static void run_thread();

static unsigned __brev(unsigned word) {
    unsigned reversed = 0;
    for (int bit = 0; bit < 32; ++bit) reversed |= (word >> bit & 1) << (31 - bit);
    return reversed;
}
static double __dmul_rn(double a, double b) { return a * b; }
template <typename To, typename From> static To same_bits(From from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}
static double __longlong_as_double(long long bits) { return same_bits<double>(bits); }
static long long __double_as_longlong(double value) { return same_bits<long long>(value); }
static double normcdf(double x) { return 0.5 * erfc(-x * M_SQRT1_2); }
static double normcdfinv(double p) {  // Halley's iteration, for p up to 1/2
    const double t = sqrt(-2 * log(p));
    double x = (2.3 + 0.27 * t) / (1 + t + 0.045 * t * t) - t;
    for (int turn = 0; turn < 2; ++turn) {
        const double step = (normcdf(x) - p) * sqrt(2 * M_PI) * exp(x * x / 2);
        x -= step / (1 + x * step / 2);
    }
    return x;
}
static float normcdff(float x) { return float(normcdf(x)); }
static float normcdfinvf(float p) { return float(normcdfinv(p)); }

static int atomicAdd(int* total, int amount) { return __atomic_fetch_add(total, amount, __ATOMIC_RELAXED); }
static unsigned long long atomicCAS(unsigned long long* word, unsigned long long expected, unsigned long long value) {
    __atomic_compare_exchange_n(word, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}

static pthread_barrier_t barrier;
static void __syncthreads() { pthread_barrier_wait(&barrier); }

template <typename... T, size_t... I> static void call(void (*kernel)(T...), std::index_sequence<I...>) {
    if (((sizeof(T) != sizes[I]) || ...)) fputs("an argument has another size than its parameter", stderr), _Exit(1);
    kernel(*static_cast<T*>(arguments[I])...);
}
template <typename... T> static void call(void (*kernel)(T...)) { call(kernel, std::index_sequence_for<T...>{}); }

#define ENTRY(...) \
    static void run_thread() { call(__VA_ARGS__); }

static void* run_blocks(void* thread) {
    threadIdx = {unsigned(size_t(thread)), 0};
    for (blockIdx.y = 0; blockIdx.y < gridDim.y; ++blockIdx.y)
        for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
            run_thread();
            __syncthreads();
        }
    return nullptr;
}

static long long number() {
    long long value;
    if (fread(&value, 8, 1, stdin) != 1) exit(1);
    return value;
}

// Each array gets an allocation of its exact size, so that any overrun shows.
static char* bytes(long long size) {
    char* data = static_cast<char*>(malloc(size));
    if (fread(data, 1, size, stdin) != size_t(size)) exit(1);
    return data;
}

// Reads what sanitizers.py sends, runs the grid, and writes the arrays back.
int main() {
    static char* arrays[64];
    long long lengths[64];
    gridDim = {unsigned(number()), unsigned(number())};
    blockDim = {unsigned(number()), 1};
    const long long array_count = number();
    for (int i = 0; i < array_count; ++i) arrays[i] = bytes(lengths[i] = number());
    for (int i = 0, count = number(); i < count; ++i) {
        char* value = bytes(sizes[i] = number());
        for (int pointers = number(); pointers--;) {
            const long long offset = number();
            memcpy(value + offset, &arrays[number()], sizeof(char*));
        }
        arguments[i] = value;
    }
    pthread_t threads[1024];
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 1 << 18);
    pthread_barrier_init(&barrier, nullptr, blockDim.x);
    for (size_t t = 0; t < blockDim.x; ++t) pthread_create(&threads[t], &small, run_blocks, (void*)t);
    for (size_t t = 0; t < blockDim.x; ++t) pthread_join(threads[t], nullptr);
    for (int i = 0; i < array_count; ++i) fwrite(arrays[i], 1, lengths[i], stdout);
}
