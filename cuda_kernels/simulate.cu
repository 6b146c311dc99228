// The template of all generated kernels. gpu_pricer/backends/cupy_backend/generator.py appends a route's routines.
#include "operations.cuh"
#include "random.cuh"

enum Action { RECORD = -3, STOP, DRAW };
constexpr int STOPS_ROW = 0, IS_NEW_ROW = 1, NORMALS_ROW = 2, FAULT_ROW = 0;

// The classes Route and Numbers in compiler/routes.py explain these. operations: (count, 3), each an action or a
// routine, its place, and its first row of `tables`. transfers: (2, working and then precise rows).
template <typename T> struct Route {
    const int *operations, *transfers;
    const i64* tables;
    const T* numbers;
    const double* precise_numbers;
};

// The classes Trip and Bridge in specs.py explain these. With no `entries`, every group has the one `entry`.
// starts: (rows, groups), out: (records, rows, columns), spans: (steps, 2) if `is_bridged`.
template <typename T> struct Trip {
    Noise<T> noise;
    const int *entries, *spans;
    const i64* bases;
    const T* starts;
    const double* precise_starts;
    T* out;
    double *precise_out, *fault;
    int* dates;
    i64 groups, repeat, column, columns, first_point, points;
    int entry, end, has_entries, is_bridged, has_fault, records_at_the_end, out_rows, precise_out_rows;
};

// A routine's tables, at one place.
template <typename T> struct Tables {
    const Route<T>& route;
    const i64* own;
    int place;
    __device__ i64 start(int table) const { return own[3 * table] + own[3 * table + 1] * place; }
    __device__ const T* working(int table) const { return route.numbers + start(table); }
    __device__ const double* precise(int table) const { return route.precise_numbers + start(table); }
    __device__ int length(int table) const { return int(own[3 * table + 2]); }
};

template <typename T, typename Working, typename Precise> struct Path {
    Working working;
    Precise precise;
    InMemory<T> working_scratch;
    InMemory<double> precise_scratch;
};

// A thread's memory is its column of `memory` and `precise_memory`: any slots that are not in registers, then scratch.
template <typename Routines, typename T> __device__ inline auto path_in(T* memory, double* precise_memory, i64 threads) {
    constexpr int WORKING = Routines::WORKING_ROWS, PRECISE = Routines::PRECISE_ROWS;
    if constexpr (Routines::IN_REGISTERS) {
        return Path<T, InRegisters<T, WORKING>, InRegisters<double, PRECISE>>{
            {}, {}, {memory, threads, 0}, {precise_memory, threads, 0}};
    } else {
        return Path<T, InMemory<T>, InMemory<double>>{{memory, threads, WORKING},
                                                      {precise_memory, threads, PRECISE},
                                                      {memory + WORKING * threads, threads, 0},
                                                      {precise_memory + PRECISE * threads, threads, 0}};
    }
}

template <typename Bank, typename U>
__device__ inline void load(Bank& bank, const int* sources, const U* starts, i64 groups, int new_row) {
#pragma unroll Bank::UNROLL
    for (int row = 0; row < bank.size(); ++row) bank[row] = sources[row] < 0 ? U(row == new_row) : starts[sources[row] * groups];
}

template <typename Bank, typename U> __device__ inline void save(const Bank& bank, const int* targets, U* out, i64 columns) {
#pragma unroll Bank::UNROLL
    for (int row = 0; row < bank.size(); ++row)
        if (targets[row] >= 0) out[targets[row] * columns] = bank[row];
}

template <typename T, typename Path>
__device__ inline void record(const Route<T>& route, const Trip<T>& trip, const Path& path, i64 column, int number) {
    const int rows = path.working.size();
    const int* targets = route.transfers + rows + path.precise.size();
    save(path.working, targets, trip.out + i64(number) * trip.out_rows * trip.columns + column, trip.columns);
    save(path.precise, targets + rows, trip.precise_out + i64(number) * trip.precise_out_rows * trip.columns + column,
         trip.columns);
    const double code = path.precise[FAULT_ROW];
    if (trip.has_fault && code != 0 && atomicCAS(reinterpret_cast<u64*>(trip.fault), 0, __double_as_longlong(code)) == 0)
        save(path.working, route.transfers, trip.fault + 1, 1);
}

// Set the normals of one step. Under a bridge, the rows after them hold the sum of those that are left in the span.
template <int FACTORS, typename T, typename Bank>
__device__ inline void draw_normals(const Trip<T>& trip, int step, i64 id, i64 address, Bank& bank) {
    Noise<T> own = trip.noise;
    if (trip.is_bridged) own.columns = 0;
#pragma unroll Bank::UNROLL
    for (int first = 0; first < FACTORS; first += 4) {
        T z[4];
        draw(own, FACTORS, step, first / 4, address, z);
#pragma unroll
        for (int k = 0; k < 4; ++k)
            if (first + k < FACTORS) bank[NORMALS_ROW + first + k] = z[k];
    }
    const int left = trip.is_bridged ? trip.spans[2 * step + 1] : 0;
    if (!left) return;
    const int row = trip.spans[2 * step];
    const T share = 1 / T(left), spread = sqrt(1 - share);
#pragma unroll Bank::UNROLL
    for (int factor = 0; factor < FACTORS; ++factor) {
        T &normal = bank[NORMALS_ROW + factor], &rest = bank[NORMALS_ROW + FACTORS + factor];
        if (row >= 0) rest = trip.noise.shocks[(i64(row) * FACTORS + factor) * trip.noise.columns + id] * sqrt(T(left));
        normal = rest * share + normal * spread;
        rest -= normal;
    }
}

// A thread takes a path along the route, from its entry to its stop, and then any further path that no thread has.
// With 128 registers a quarter of the threads are resident, which hides the latency of arithmetic.
template <typename T, typename Routines> __launch_bounds__(256, 2)
__global__ void simulate(Route<T> route, Trip<T> trip, T* memory, double* precise_memory) {
    const i64 threads = i64(gridDim.x) * blockDim.x;
    auto path = path_in<Routines>(memory + thread_index(), precise_memory + thread_index(), threads);
    for (i64 number = thread_index(); number < trip.groups * trip.repeat; number += threads) {
        const i64 group = number / trip.repeat, id = trip.bases[group] + number % trip.repeat;
        i64 address = id;
        if (trip.is_bridged)
            address = (trip.first_point + id % trip.points + 1) * (trip.noise.columns / trip.points) + id / trip.points;
        load(path.working, route.transfers, trip.starts + group, trip.groups, IS_NEW_ROW);
        load(path.precise, route.transfers + Routines::WORKING_ROWS, trip.precise_starts + group, trip.groups, -1);
        int records = 0;
#pragma unroll 1
        for (int index = trip.has_entries ? trip.entries[group] : trip.entry; index < trip.end + trip.records_at_the_end; ++index) {
            const int* operation = route.operations + 3 * i64(index);
            const int action = index == trip.end ? int(RECORD) : operation[0], place = operation[1];
            if (action >= 0) {
                Routines::run(action, path, Tables<T>{route, route.tables + 3 * operation[2], place});
            } else if (action == DRAW) {
                draw_normals<Routines::FACTORS>(trip, place, id, address, path.working);
            } else if (action == RECORD || path.working[STOPS_ROW] != 0) {
                record(route, trip, path, trip.column + number, records++);
                if (action == RECORD) continue;
                trip.dates[trip.column + number] = place;
                break;
            }
        }
    }
}
