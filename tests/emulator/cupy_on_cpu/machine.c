// Runs a grid on one core, and forwards the calls of CuPy's Cython modules to Python.
#define _GNU_SOURCE
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "machine.h"

// ---- Memory

const u64 layout[] = {DEVICE, BACKING, SPAN};

static int reserve(u64 address, u64 size, int access) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
    return mmap((void *)address, size, access, flags, -1, 0) == (void *)address;
}

int start(void) {
    int open = PROT_READ | PROT_WRITE;
    return reserve(DEVICE, SPAN, PROT_NONE) && reserve(BACKING, SPAN, open) && reserve((u64)VALID, SPAN / 256, open) &&
           reserve(SHARED, SHARED_SPAN + 1024 * STACK, open);
}

static void poison(u64 host, u64 size) {  // a NaN in either width, and a large integer
    for (u64 i = 0; i < (size + 3) / 4; ++i) ((u32 *)host)[i] = 0x7ffa5a5a;
}

// Of the `room` bytes at a multiple of 512, the first `size` become usable, and are poisoned.
void mark(u64 address, u64 size, u64 room) {
    for (u64 done = 0; done < room; done += 512)
        VALID[(address - DEVICE + done) / 512] = done < size ? MIN(size - done, 512ul) : 0;
    poison(address - DEVICE + BACKING, size);
}

void release(u64 address, u64 room) {
    mark(address, 0, room);
    madvise((void *)(address - DEVICE + BACKING), room, MADV_DONTNEED);
}

int usable(u64 address, u64 size) {
    u64 first = address - DEVICE, end = first + size;
    if (first >= SPAN || end > SPAN) return 0;
    for (u64 chunk = first / 512; chunk * 512 < end; ++chunk)
        if (VALID[chunk] < MIN(end - chunk * 512, 512ul)) return 0;
    return 1;
}

// ---- Threads, as fibers that take turns in the order of their index

enum { READY, AT_BARRIER, AT_MEETING, DONE };
typedef struct { Thread id; void *stack; u32 mask, value; const Meeting *meeting; } Fiber;
typedef struct { u32 live, waiting, turn; Meeting recent[64]; } Warp;

Triple ctaid, ntid, nctaid;
u32 shared_bytes;
struct Tally tally;
static Fiber fibers[1024];
static u8 states[1024];
static Warp warps[32];
static u32 current, size, live, arrived, votes, last_votes;
static void *host_stack;
static Kernel *kernel;
static u8 **arguments;
static char message[256];

void jump(void **save, void *stack);
__asm__(".text\njump: push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "mov %rsp, (%rdi); mov %rsi, %rsp\n"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");

void fault(const char *what, u64 address) {
    Triple t = fibers[current].id.tid;
    snprintf(message, sizeof message, "%s (%#lx) in thread (%u, %u, %u) of block (%u, %u, %u)", what, address, t.x, t.y,
             t.z, ctaid.x, ctaid.y, ctaid.z);
    for (;;) jump(&fibers[current].stack, host_stack);
}

static void give_way(void) {
    u32 from = current, next = current;
    do next = next + 1 == size ? 0 : next + 1;
    while (states[next] != READY && next != from);
    if (states[next] != READY) fault("deadlock: threads wait at different barriers", 0);
    if (next != from) jump(&fibers[from].stack, fibers[current = next].stack);
}

static void open_barrier(void) {
    if (arrived < live) return;
    for (u32 i = 0; i < size; ++i) states[i] = states[i] == AT_BARRIER ? READY : states[i];
    last_votes = votes, arrived = votes = 0;
}

u32 barrier(u32 vote) {
    states[current] = AT_BARRIER, ++arrived, votes += vote;
    open_barrier();
    give_way();
    return last_votes;
}

static void open_meeting(u32 index, u32 mask) {
    Warp *warp = warps + index;
    Fiber *lanes = fibers + 32 * index;
    u32 present = mask & warp->live;
    if (present & ~warp->waiting) return;
    for (u32 rest = present; rest; rest &= rest - 1)
        if (lanes[__builtin_ctz(rest)].mask != mask) return;
    Meeting *meeting = warp->recent + warp->turn++ % 64;
    meeting->mask = present, warp->waiting &= ~present;
    for (u32 lane = 0; lane < 32; ++lane) {
        meeting->values[lane] = present >> lane & 1 ? lanes[lane].value : 0x7ffa5a5a;
        if (present >> lane & 1) lanes[lane].meeting = meeting, states[32 * index + lane] = READY;
    }
}

const Meeting *meet(u32 mask, u32 value) {
    Fiber *self = fibers + current;
    if (!(mask >> self->id.lane & 1)) fault("a lane is not in its own mask", mask);
    states[current] = AT_MEETING, self->mask = mask, self->value = value;
    warps[self->id.warp].waiting |= 1u << self->id.lane;
    open_meeting(self->id.warp, mask);
    give_way();
    return self->meeting;
}

u32 live_lanes(void) { return warps[current / 32].live; }

static void run_fiber(void) {
    kernel(&fibers[current].id, arguments);
    Warp *warp = warps + current / 32;
    states[current] = DONE, warp->live &= ~(1u << current % 32);
    if (!--live) jump(&fibers[current].stack, host_stack);
    open_barrier();
    for (u32 lane = 0; lane < 32 && warp->waiting; ++lane)
        if (warp->waiting >> lane & 1) open_meeting(current / 32, fibers[current / 32 * 32 + lane].mask);
    give_way();
}

static void run_in_turn(void) {  // threads that never wait need no fibers
    for (current = 0; current < size; ++current) kernel(&fibers[current].id, arguments);
    jump(&fibers[0].stack, host_stack);
}

static void prepare(u32 index, void (*entry)(void)) {
    void **top = (void **)(STACKS + (index + 1) * STACK);
    top[-2] = entry;
    fibers[index].stack = top - 8, states[index] = READY;
}

// `shape` is the grid and then the block. Returns the fault, if any.
const char *launch(Kernel *function, int waits, const Triple *shape, u32 shared, u8 **values) {
    kernel = function, arguments = values, shared_bytes = shared, nctaid = shape[0], ntid = shape[1], message[0] = 0;
    tally = (struct Tally){0};
    size = ntid.x * ntid.y * ntid.z;
    for (u32 i = 0; i < size; ++i)
        fibers[i].id = (Thread){{i % ntid.x, i / ntid.x % ntid.y, i / ntid.x / ntid.y}, i % 32, i / 32};
    for (u64 i = 0; i < (u64)nctaid.x * nctaid.y * nctaid.z && !message[0]; ++i) {
        ctaid = (Triple){i % nctaid.x, i / nctaid.x % nctaid.y, i / nctaid.x / nctaid.y};
        poison(SHARED, shared);
        current = arrived = votes = 0, live = size;
        for (u32 w = 0; 32 * w < size; ++w) warps[w].live = low_bits(size - 32 * w), warps[w].waiting = 0;
        for (u32 t = 0; t < (waits ? size : 1); ++t) prepare(t, waits ? run_fiber : run_in_turn);
        jump(&host_stack, fibers[0].stack);
    }
    return message[0] ? message : 0;
}

// ---- C entry points that call Python functions. Unlike a ctypes callback, they let an exception through.

void *PyObject_CallFunction(void *, const char *, ...), Py_IncRef(void *), Py_DecRef(void *);
long PyLong_AsLong(void *);
double PyFloat_AsDouble(void *);
int Py_IsInitialized(void);
extern char _Py_NoneStruct;

typedef struct { long word; float real; } Result;  // fills both result registers, so it suits any signature
static struct { void *function; char format[20], result; } slots[256];

static Result forward(int slot, long *a) {
    char kind = slots[slot].result;
    if (!Py_IsInitialized()) return Py_IncRef(&_Py_NoneStruct), (Result){kind == 'O' ? (long)&_Py_NoneStruct : 0};
    void *value = PyObject_CallFunction(slots[slot].function, slots[slot].format, a[0], a[1], a[2], a[3], a[4], a[5],
                                        a[6], a[7], a[8], a[9], a[10]);
    if (!value || kind == 'O') return (Result){value ? (long)value : kind == 'i' ? -1 : 0};
    Result result = kind == 'f' ? (Result){0, PyFloat_AsDouble(value)} : (Result){PyLong_AsLong(value)};
    Py_DecRef(value);
    return result;
}

#define ENTRY(n) static Result entry##n(long a, long b, long c, long d, long e, long f, long g, long h, long i, long j, \
                                        long k) { return forward(n, (long[]){a, b, c, d, e, f, g, h, i, j, k}); }
#define LISTED(n) entry##n,
#define EIGHT(X, n) X(n##0) X(n##1) X(n##2) X(n##3) X(n##4) X(n##5) X(n##6) X(n##7)
#define MORE(X, n) EIGHT(X, n##0) EIGHT(X, n##1) EIGHT(X, n##2) EIGHT(X, n##3) \
                   EIGHT(X, n##4) EIGHT(X, n##5) EIGHT(X, n##6) EIGHT(X, n##7)
#define ALL(X) MORE(X, 00) MORE(X, 01) MORE(X, 02) MORE(X, 03)  // 0 to 255, in octal
ALL(ENTRY)

void *entry_for(void *function, const char *format, char result) {
    static void *entries[] = {ALL(LISTED)};
    static int used;
    Py_IncRef(slots[used].function = function);
    strcpy(slots[used].format, format), slots[used].result = result;
    return entries[used++];
}
