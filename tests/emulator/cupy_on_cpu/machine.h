// What translated kernels and the machine share. No system headers, so that kernels compile quickly.
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long s64;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;
typedef _Bool pred;

// Device addresses are unmapped on the host, where a read of one crashes. Their bytes live at BACKING.
#define DEVICE 0x200000000000ul
#define BACKING 0x210000000000ul
#define SPAN (1ul << 37)
#define VALID ((u16 *)0x220000000000ul)  // for each 512 bytes, how many belong to a live allocation
#define SHARED 0x230000000000ul          // the block's shared memory, and then its threads' stacks
#define SHARED_SPAN (1ul << 20)
#define STACK (65536ul + 192)            // not a power of two, or the stacks would fight for cache lines
#define STACKS (SHARED + SHARED_SPAN)

typedef struct { u32 x, y, z; } Triple;
typedef struct { Triple tid; u32 lane, warp; } Thread;
typedef struct { u32 mask, values[32]; } Meeting;
typedef void Kernel(const Thread *, u8 **);

extern Triple ctaid, ntid, nctaid;
extern u32 shared_bytes;
extern struct Tally { u64 instructions, global_accesses; } tally;  // of the launch under way
void fault(const char *what, u64 address) __attribute__((noreturn, cold));
u32 barrier(u32 vote);                     // returns the sum of the votes
const Meeting *meet(u32 mask, u32 value);  // of the lanes of a warp
u32 live_lanes(void);

#ifdef __OPTIMIZE__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif
#define BITS(To, From, x) (((union { From from; To to; }){.from = (x)}).to)

INLINE void *at_global(u64 a, u64 size) {
    u64 o = a - DEVICE;
    if (o >= SPAN || a % size || o % 512 + size > VALID[o / 512]) fault("bad or misaligned global address", a);
    ++tally.global_accesses;
    return (void *)(BACKING + o);
}
INLINE void *at_shared(u32 a, u64 size) {
    if (a % size || a + size > shared_bytes) fault("bad or misaligned shared address", a);
    return (void *)(SHARED + a);
}
INLINE void *at_local(u64 a, u64 size) {
    if (a % size || a - STACKS >= 1024 * STACK) fault("bad or misaligned local address", a);
    return (void *)a;
}
INLINE void *at_param(u64 a, u64 size) { return (void *)a; }
INLINE void *at_generic(u64 a, u64 size) {
    return a - SHARED < SHARED_SPAN ? at_shared(a - SHARED, size) : a >= STACKS ? at_local(a, size) : at_global(a, size);
}

INLINE f32 flush(f32 x) { return __builtin_expect(__builtin_fabsf(x) < 0x1p-126f, 0) ? x * 0.0f : x; }
#define SATURATE(x) ({ __auto_type v_ = (x); v_ > 0 ? (v_ < 1 ? v_ : 1) : 0; })
#define MIN(x, y) ({ __auto_type a_ = (x); __auto_type b_ = (y); a_ < b_ || b_ != b_ ? a_ : b_; })
#define MAX(x, y) ({ __auto_type a_ = (x); __auto_type b_ = (y); a_ > b_ || b_ != b_ ? a_ : b_; })

// Arithmetic under another rounding mode. The volatile copies keep it between the two switches.
#define PIN(x) ({ volatile __auto_type p_ = (x); p_; })
#define ROUNDED(mode, x) ({ u32 old_ = __builtin_ia32_stmxcsr(); __builtin_ia32_ldmxcsr(old_ | mode << 13); \
                            volatile __auto_type r_ = (x); __builtin_ia32_ldmxcsr(old_); r_; })

INLINE u32 permute(u32 a, u32 b, u32 selector) {
    u32 out = 0;
    for (int i = 0; i < 4; ++i, selector >>= 4) {
        u8 byte = ((u64)b << 32 | a) >> (selector & 7) * 8;
        out |= (u32)(selector & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * i;
    }
    return out;
}
INLINE u64 low_bits(u32 count) { return count >= 64 ? ~0ul : (1ul << count) - 1; }
INLINE u64 extract(u64 a, u32 start, u32 length, u32 width, pred is_signed) {
    start &= 255, length &= 255;
    u32 kept = start >= width ? 0 : MIN(length, width - start);
    pred sign = is_signed && length && a >> MIN(start + length - 1, width - 1) & 1;
    return (kept ? a >> start & low_bits(kept) : 0) | (sign ? ~low_bits(kept) : 0);
}
INLINE u64 insert(u64 a, u64 b, u32 start, u32 length) {
    if ((start &= 255) >= 64) return b;
    u64 field = low_bits(length & 255) << start;
    return (b & ~field) | (a << start & field);
}
INLINE u64 reverse(u64 a, int width) {
    u64 out = 0;
    for (int i = 0; i < width; ++i) out = out << 1 | (a >> i & 1);
    return out;
}
INLINE u32 ballot(const Meeting *m) {
    u32 out = 0;
    for (int lane = 0; lane < 32; ++lane) out |= (u32)(m->mask >> lane & 1 && m->values[lane]) << lane;
    return out;
}
