// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), normal quantiles, and the exact log-normal step.
#pragma once
#include "layout.cuh"

struct Stream {
    u32 key_low, key_high, tag;
};

struct Words {
    u32 word[4];
};

__device__ inline Words philox_block(Stream stream, u32 block, i64 path) {
    u32 a = u32(path), b = u32(u64(path) >> 32), c = block, d = stream.tag;
#pragma unroll
    for (u32 turn = 0; turn < 10; ++turn) {
        const u64 first = u64(a) * 0xD2511F53u, second = u64(c) * 0xCD9E8D57u;
        a = u32(second >> 32) ^ b ^ (stream.key_low + turn * 0x9E3779B9u);
        c = u32(first >> 32) ^ d ^ (stream.key_high + turn * 0xBB67AE85u);
        b = u32(second);
        d = u32(first);
    }
    return {{a, b, c, d}};
}

__device__ inline float inverse_normal(float p) { return normcdfinvf(p); }
__device__ inline double inverse_normal(double p) { return normcdfinv(p); }

// The quantile of (word + 1/2) / 2^32, taken from the nearer end so that float keeps both tails.
template <typename T> __device__ inline T quantile(u32 word) {
    const bool upper = word >> 31;
    const T lower = inverse_normal((T(upper ? ~word : word) + T(0.5)) * T(1.0 / 4294967296.0));
    return upper ? -lower : lower;
}

// shocks: (steps, factors, columns), or columns = 0 to draw from Philox.
template <typename T> struct Noise {
    Stream stream;
    const T* shocks;
    i64 columns;
};

// One block of a path's normals for one time step: factors 4 * block and up. Entries past the last factor are 0.
template <typename T>
__device__ inline void draw(const Noise<T>& noise, int factors, int step, int block, i64 id, T (&z)[4]) {
    const int first = 4 * block, count = factors - first;
    if (noise.columns) {
        const T* shocks = noise.shocks + (i64(step) * factors + first) * noise.columns + id;
#pragma unroll
        for (int k = 0; k < 4; ++k) z[k] = k < count ? shocks[k * noise.columns] : T(0);
    } else {
        const Words words = philox_block(noise.stream, u32(step) * ((factors + 3) / 4) + block, id);
#pragma unroll
        for (int k = 0; k < 4; ++k) z[k] = k < count ? quantile<T>(words.word[k]) : T(0);
    }
}

// loadings: (assets, width), or width = 0 for independent assets. There are never more factors than assets.
template <typename T> struct Lognormal {
    const T *drift, *vol, *loadings;
    int assets, factors, width;
};

template <typename T, typename State>
__device__ inline void move(const Lognormal<T>& model, const Noise<T>& noise, int step, i64 id, T dt, State& x) {
    const T root = sqrt(dt);
#pragma unroll State::UNROLL
    for (int first = 0; first < x.size(); first += 4) {
        if (first >= model.factors) break;
        T z[4];
        draw(noise, smaller(model.factors, x.size()), step, first / 4, id, z);
#pragma unroll
        for (int k = 0; k < 4; ++k) z[k] *= root;
        if (model.width) {
#pragma unroll State::UNROLL
            for (int asset = 0; asset < x.size(); ++asset) {
                const T* row = model.loadings + asset * model.width + first;
                const T drift = first ? T(0) : model.drift[asset] * dt;
                x[asset] += drift + row[0] * z[0] + row[1] * z[1] + row[2] * z[2] + row[3] * z[3];
            }
        } else {
#pragma unroll
            for (int k = 0; k < 4; ++k)
                if (first + k < x.size()) x[first + k] += model.drift[first + k] * dt + model.vol[first + k] * z[k];
        }
    }
}
