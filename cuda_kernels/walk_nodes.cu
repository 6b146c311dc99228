#include "pairwise.cuh"
#include "paths.cuh"

constexpr int MOST_PATHS = 2048;  // of one block

// How states become queries. NodePolicy in specs.py has the formulas. whitening: (dimension, assets), or (assets).
template <typename T> struct Coordinates {
    const T *origin, *whitening;
    int dimension, is_diagonal;
    double price_scale;
};

// One policy and its record. Each array of `nodes` has the dates on a first axis, and its last is `sets` equal shares.
// scales: (dates), centres: (dates, 3 or dimension, sets).
template <typename T> struct NodePolicy {
    Nodes<T> nodes;
    const double *scales, *centres;
    double least_premium;
    int inner_control;
    Stopped<T> out;
};

template <typename T, int KIND>
__device__ inline void make_query(const FusedProblem<T>& problem, const Coordinates<T>& frame, const NodePolicy<T>& policy,
                                  int date, const InMemory<T>& x, const InMemory<T>& query) {
    const T time = T(problem.clock[date]), scale = T(policy.scales[date]);
    const auto offset = [&](int i) { return x[i] - (frame.origin[i] + problem.model.drift[i] * time); };
    for (int row = 0; row < frame.dimension; ++row) {
        if (KIND != GAUSSIAN) {
            const double centre = policy.centres[(i64(date) * frame.dimension + row) * gridDim.y + blockIdx.y];
            query[row] = T((exponential(double(x[row])) * frame.price_scale - centre) * policy.scales[date]);
        } else if (frame.is_diagonal) {
            query[row] = offset(row) * frame.whitening[row] * scale;
        } else {
            T total = 0;
            for (int i = 0; i < x.size(); ++i) total += frame.whitening[row * x.size() + i] * offset(i);
            query[row] = total * scale;
        }
    }
}

// The continuation value less the base. mesh.py and local.py have the plain versions.
template <typename T, int KIND, int C, typename Query>
__device__ inline double premium(const NodePolicy<T>& policy, int date, const Query& query, const Sums<T, C>& found,
                                 double base) {
    if constexpr (KIND != GAUSSIAN) {
        return found.sums[0] > 0 ? found.sums[1] / found.sums[0] : 0;
    } else if constexpr (C == 1) {
        T exponent = found.level;
#pragma unroll Query::UNROLL
        for (int row = 0; row < query.size(); ++row) exponent -= query[row] * query[row];
        return found.sums[0] * exponential(exponent * 0.6931471805599453);
    } else {
        const double* moments = policy.centres + i64(date) * 3 * gridDim.y + blockIdx.y;
        const double weight = 1 / double(found.sums[0]), x = found.sums[1] * weight, y = found.sums[2] * weight;
        const double variance = larger(found.sums[3] * weight - x * x, 0.0) + SHRINKAGE * moments[2 * gridDim.y] + 1e-12;
        return moments[gridDim.y] + y - (found.sums[4] * weight - x * y) / variance * (moments[0] + x - base);
    }
}

// Move one path to `date`. For each policy that still runs, stop it at maturity, or list it if it might be exercised.
// A listed path waits with its undiscounted payoff and baseline in that policy's record.
template <typename T>
__device__ inline int step(const FusedProblem<T>& problem, const Paths<T>& paths, const NodePolicy<T> (&policies)[2],
                                 int policy_count, i64 path, int date, InMemory<T> x) {
    const int first_date = paths.dates[path / paths.repeat] + 1;
    if (date < first_date || (policies[0].out.date[path] && policies[policy_count - 1].out.date[path])) return 0;
    if (date == first_date) start(paths, path, x);
    double paid = 0, baseline = 0, size = 0;
    if (date < problem.last || !problem.skips_maturity) {
        move(model_at(problem, date - 1), paths.noise, date - 1, paths.id(path), problem.step_to(date), x);
        paid = payoff_of(problem.payoff, x);
        if (paid <= 0 && date < problem.last) return 0;
        baseline = problem.needs_formula(date) ? european_value(formula_at(problem, date), x, problem.left_at(date)) : paid;
        size = features_of(problem.payoff, x, problem.left_at(date)).size;
    }
    int listed = 0;
#pragma unroll
    for (int which = 0; which < 2; ++which) {
        const Stopped<T>& out = policies[which].out;
        if (which == policy_count || out.date[path]) continue;
        if (date == problem.last) {
            record(problem, out, paths.count(), path, date, paid, baseline, x);
        } else if (baseline <= 0 || paid - baseline > policies[which].least_premium * size) {
            out.payoff[path] = paid;
            out.control[path] = baseline;
            listed |= 1 << which;
        }
    }
    return listed;
}

// A block takes `span` paths of the set blockIdx.y from their start to their stops, under one policy or two.
// At each date its threads move the paths, and list those that might be exercised: about a quarter of them. Then each
// thread takes one from the list and sums over the nodes, so that the warps are as full as in `pairwise`.
// states: (assets, paths) and queries: (dimension, threads) are scratch. KIND, D and C are as in sum_over_nodes.
// With 64 registers it has the occupancy of `pairwise`. A few values spill, but none in the loop over the nodes.
template <typename T, int KIND, int D, int C> __launch_bounds__(256, 4)
__global__ void walk_nodes(FusedProblem<T> problem, Paths<T> paths, Coordinates<T> frame, NodePolicy<T> coarse,
                           NodePolicy<T> fine, int policy_count, int span, T* states, T* queries) {
    __shared__ unsigned short lists[2][MOST_PATHS];
    __shared__ int lengths[2];
    const NodePolicy<T> policies[2] = {coarse, fine};
    const i64 count = paths.count(), per_set = count / gridDim.y, first = blockIdx.y * per_set + i64(blockIdx.x) * span;
    const int own = int(smaller(i64(span), (blockIdx.y + 1) * per_set - first)), assets = problem.model.assets;

    for (int date = paths.dates[first / paths.repeat] + 1; date <= problem.last; ++date) {
        __syncthreads();  // the last date's lists have been read, and its stops recorded
        if (threadIdx.x < 2) lengths[threadIdx.x] = 0;
        __syncthreads();  // the lists are empty
        for (int member = threadIdx.x; member < own; member += blockDim.x) {
            const i64 path = first + member;
            const int listed = step(problem, paths, policies, policy_count, path, date, {states + path, count, assets});
            for (int which = 0; which < 2; ++which)
                if (listed >> which & 1) lists[which][atomicAdd(&lengths[which], 1)] = member;
        }
        __syncthreads();  // the lists are whole
#pragma unroll 1
        for (int which = 0; which < policy_count; ++which) {
            const NodePolicy<T>& policy = which ? fine : coarse;
            const Nodes<T>& all = policy.nodes;
            const i64 row = i64(date) * all.count;
            const Nodes<T> nodes{all.coordinates + row * frame.dimension, all.bias + row, all.columns + row * C, all.count};
            const int share = all.count / gridDim.y, begin = blockIdx.y * share;
            for (int done = 0; done < lengths[which]; done += blockDim.x) {
                // A thread keeps its queries in a column of its own. One past the list's end repeats the last path.
                const bool active = done + threadIdx.x < lengths[which];
                const i64 path = first + lists[which][smaller(done + int(threadIdx.x), lengths[which] - 1)];
                const i64 threads = i64(gridDim.x) * gridDim.y * blockDim.x;
                T* column = queries + blockIdx.y * (threads / gridDim.y) + thread_index();
                const InMemory<T> x{states + path, count, assets};
                make_query<T, KIND>(problem, frame, policy, date, x, {column, threads, frame.dimension});
                const auto query = held<D>(InMemory<const T>{column, threads, frame.dimension});
                const auto found = sum_over_nodes<T, KIND, D, C>(query, active, nodes, begin, begin + share);
                if (!active) continue;
                const double paid = policy.out.payoff[path], baseline = policy.out.control[path];
                const double base = policy.inner_control ? baseline : 0;
                if (paid >= base + premium<T, KIND>(policy, date, query, found, base))
                    record(problem, policy.out, count, path, date, paid, baseline, x);
            }
        }
    }
}
