// Runs CUDA kernels on the CPU, one block after another, so __shared__ can be static.
// By default a block's threads are fibers, which shows barriers that not every thread reaches.
// With -DPROGRAM they are real threads in a program of its own, for the sanitizers.
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <type_traits>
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
static void** arguments;
static void run_thread();

static unsigned __brev(unsigned word) {
    unsigned reversed = 0;
    for (int bit = 0; bit < 32; ++bit) reversed |= (word >> bit & 1) << (31 - bit);
    return reversed;
}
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

// The compiler's own view of a kernel's parameters, as NumPy type codes with * before pointers.
template <typename T> static void describe(char* text) {
    using Value = std::remove_pointer_t<T>;
    const char kind = std::is_floating_point_v<Value> ? 'f' : std::is_signed_v<Value> ? 'i' : 'u';
    sprintf(text + strlen(text), "%s%c%d ", std::is_pointer_v<T> ? "*" : "", kind, int(sizeof(Value)));
}
template <typename... T> static void describe_all(void (*)(T...), char* text) { (describe<T>(text), ...); }

template <typename... T, size_t... I> static void call(void (*kernel)(T...), std::index_sequence<I...>) {
    kernel(*static_cast<T*>(arguments[I])...);
}
template <typename... T> static void call(void (*kernel)(T...)) { call(kernel, std::index_sequence_for<T...>{}); }

#define ENTRY(...)                                 \
    static void run_thread() { call(__VA_ARGS__); } \
    extern "C" void signature(char* text) { describe_all(__VA_ARGS__, text); }

#ifdef PROGRAM
static pthread_barrier_t barrier;
static void __syncthreads() { pthread_barrier_wait(&barrier); }

static void* run_blocks(void* thread) {
    threadIdx = {unsigned(size_t(thread)), 0};
    for (blockIdx.y = 0; blockIdx.y < gridDim.y; ++blockIdx.y)
        for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
            run_thread();
            __syncthreads();
        }
    return nullptr;
}

// Reads the grid, the block and the arguments from standard input, and writes the arrays back.
// Each array gets an allocation of its exact size, so that any overrun shows.
int main() {
    long long head[4], entries[64][2];
    static void *data[64], *pointers[64];
    if (fread(head, 8, 4, stdin) != 4) return 1;
    gridDim = {unsigned(head[0]), unsigned(head[1])};
    blockDim = {unsigned(head[2]), 1};
    for (int i = 0; i < head[3]; ++i) {
        if (fread(entries[i], 8, 2, stdin) != 2) return 1;
        data[i] = malloc(entries[i][1]);
        if (fread(data[i], 1, entries[i][1], stdin) != size_t(entries[i][1])) return 1;
        pointers[i] = entries[i][0] ? &data[i] : data[i];
    }
    arguments = pointers;
    pthread_t threads[1024];
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 1 << 18);
    pthread_barrier_init(&barrier, nullptr, blockDim.x);
    for (size_t t = 0; t < blockDim.x; ++t) pthread_create(&threads[t], &small, run_blocks, (void*)t);
    for (size_t t = 0; t < blockDim.x; ++t) pthread_join(threads[t], nullptr);
    for (int i = 0; i < head[3]; ++i)
        if (entries[i][0]) fwrite(data[i], 1, entries[i][1], stdout);
}
#else
static ucontext_t scheduler, fibers[1024];
static char stacks[1024][1 << 15];
static bool waiting;

static void __syncthreads() {
    waiting = true;
    swapcontext(&fibers[threadIdx.x], &scheduler);
}

static bool run_block_in_fibers() {
    for (unsigned t = 0; t < blockDim.x; ++t) {
        getcontext(&fibers[t]);
        fibers[t].uc_stack = {stacks[t], 0, sizeof stacks[t]};
        fibers[t].uc_link = &scheduler;
        makecontext(&fibers[t], run_thread, 0);
    }
    for (;;) {
        unsigned arrived = 0;
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) {
            waiting = false;
            swapcontext(&scheduler, &fibers[threadIdx.x]);
            arrived += waiting;
        }
        if (arrived != blockDim.x) return arrived == 0;
    }
}

// Returns false if some threads of a block ended while others waited at a barrier.
extern "C" bool launch(unsigned grid_x, unsigned grid_y, unsigned block, bool has_barriers, void** given) {
    gridDim = {grid_x, grid_y};
    blockDim = {block, 1};
    arguments = given;
    for (blockIdx.y = 0; blockIdx.y < grid_y; ++blockIdx.y)
        for (blockIdx.x = 0; blockIdx.x < grid_x; ++blockIdx.x) {
            if (has_barriers && !run_block_in_fibers()) return false;
            for (threadIdx.x = 0; !has_barriers && threadIdx.x < block; ++threadIdx.x) run_thread();
        }
    return true;
}
#endif
