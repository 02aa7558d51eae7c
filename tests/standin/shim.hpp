// Just enough CUDA to run our kernels on the host, on one-dimensional grids.
// A block's threads are fibers that take turns between barriers. The order of turns flips from
// block to block, so a missing barrier changes the result. Each array gets an allocation of its
// exact size, so AddressSanitizer sees any index out of range.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <initializer_list>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
#define __constant__
#define __shared__ static
#define __launch_bounds__(...)

struct dim3 { unsigned x, y, z; };
static dim3 threadIdx, blockIdx, blockDim, gridDim;
constexpr int warpSize = 32;
struct double2 { double x, y; };
inline double2 make_double2(double x, double y) { return {x, y}; }

namespace shim {

[[noreturn]] inline void fail(const char* what, const char* a = "", const char* b = "") {
    fprintf(stderr, what, a, b);
    _Exit(1);
}

constexpr size_t STACK = 128 << 10;
enum State { READY, AT_BLOCK_BARRIER, AT_WARP_BARRIER, DONE };

#if defined(__x86_64__) && defined(__linux__)
// swapcontext makes a system call; this is a hundred times cheaper.
struct Context { void* stack; };
extern "C" void shim_swap(Context* from, Context* to);
asm(".text\nshim_swap:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov (%rsi), %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");
inline void prepare(Context& context, char* stack, void (*start)()) {
    void** top = (void**)(stack + STACK) - 2;
    *top = (void*)start;
    context.stack = top - 6;
}
#else
using Context = ucontext_t;
inline void shim_swap(Context* from, Context* to) { swapcontext(from, to); }
inline void prepare(Context& context, char* stack, void (*start)()) {
    getcontext(&context);
    context.uc_stack.ss_sp = stack;
    context.uc_stack.ss_size = STACK;
    makecontext(&context, start, 0);
}
#endif

struct Argument { char type[8]; long long bytes; void* data; bool written; };
struct Kernel { void (*function)(); void (*call)(void (*)(), bool); };
struct Named { const char* name; Kernel kernel; };

static Context scheduler, fibers[1024];
static State states[1024];
static unsigned long long lanes[1024];
static Argument arguments[64];
static long long n_arguments;
static Kernel current;

inline void wait(State state) {
    states[threadIdx.x] = state;
    shim_swap(&fibers[threadIdx.x], &scheduler);
}

inline void fiber() {
    for (;;) {
        current.call(current.function, false);
        wait(DONE);
    }
}

inline bool release(unsigned first, unsigned last, State barrier) {
    bool any = false;
    for (unsigned t = first; t < last; ++t) {
        if (states[t] != barrier && states[t] != DONE) return false;
        any |= states[t] == barrier;
    }
    for (unsigned t = first; t < last; ++t)
        if (states[t] == barrier) states[t] = READY;
    return any;
}

inline void run_block() {
    const unsigned n = blockDim.x;
    for (unsigned t = 0; t < n; ++t) states[t] = READY;
    for (bool more = true; more;) {
        for (unsigned turn = 0; turn < n; ++turn) {
            threadIdx.x = blockIdx.x % 2 ? turn : n - 1 - turn;
            if (states[threadIdx.x] == READY) shim_swap(&scheduler, &fibers[threadIdx.x]);
        }
        unsigned done = 0, waiting = 0;
        for (unsigned t = 0; t < n; ++t) {
            done += states[t] == DONE;
            waiting += states[t] == AT_BLOCK_BARRIER;
        }
        if (waiting && done) fail("some threads of a block left while others wait at a barrier");
        more = release(0, n, AT_BLOCK_BARRIER);
        for (unsigned w = 0; w < n; w += 32)
            more |= release(w, w + 32 < n ? w + 32 : n, AT_WARP_BARRIER);
        if (!more && done < n) fail("deadlock: threads wait at different barriers");
    }
}

// The NumPy type code that a parameter needs; "*" marks an array.
template <class P> void check(Argument& given) {
    using T = std::remove_cv_t<std::remove_pointer_t<P>>;
    const char kind = std::is_same_v<T, bool>       ? 'b'
                      : std::is_same_v<T, double2>  ? 'c'
                      : std::is_floating_point_v<T> ? 'f'
                      : std::is_signed_v<T>         ? 'i'
                                                    : 'u';
    char wanted[16];
    snprintf(wanted, sizeof wanted, "%s%c%d", std::is_pointer_v<P> ? "*" : "", kind, (int)sizeof(T));
    if (strcmp(wanted, given.type)) fail("wrong argument type: %s for %s", given.type, wanted);
    given.written = std::is_pointer_v<P> && !std::is_const_v<std::remove_pointer_t<P>>;
}

template <class P> P value(Argument& given) {
    if constexpr (std::is_pointer_v<P>) return (P)given.data;
    else return *(P*)given.data;
}

template <class... P, size_t... I>
void apply(void (*kernel)(P...), bool check_only, std::index_sequence<I...>) {
    if (!check_only) return kernel(value<P>(arguments[I])...);
    if (n_arguments != sizeof...(P)) fail("wrong argument count");
    (check<P>(arguments[I]), ...);
}

template <class... P> Kernel entry(void (*kernel)(P...)) {
    return {(void (*)())kernel, [](void (*erased)(), bool check_only) {
                apply((void (*)(P...))erased, check_only, std::index_sequence_for<P...>{});
            }};
}

inline void serve(std::initializer_list<Named> kernels) {
    char* stacks = (char*)mmap(nullptr, 1024 * STACK, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    unsigned prepared = 0;
    struct { char name[64]; long long blocks, threads, count; } launch;
    while (fread(&launch, sizeof launch, 1, stdin) == 1) {
        for (const Named& named : kernels)
            if (!strcmp(named.name, launch.name)) current = named.kernel;
        n_arguments = launch.count;
        for (int i = 0; i < n_arguments; ++i) {
            Argument& a = arguments[i];
            if (fread(&a, 16, 1, stdin) != 1) fail("short launch");
            a.data = a.bytes ? malloc(a.bytes) : nullptr;
            if (a.bytes && fread(a.data, a.bytes, 1, stdin) != 1) fail("short launch");
        }
        current.call(current.function, true);
        gridDim = {(unsigned)launch.blocks, 1, 1};
        blockDim = {(unsigned)launch.threads, 1, 1};
        for (; prepared < blockDim.x; ++prepared)
            prepare(fibers[prepared], stacks + prepared * STACK, fiber);
        // Backwards, since nothing may rely on the order of blocks.
        for (blockIdx.x = gridDim.x; blockIdx.x-- > 0;) run_block();
        putchar('!');
        for (int i = 0; i < n_arguments; ++i) {
            Argument& a = arguments[i];
            if (a.type[0] == '*') putchar(a.written ? 'w' : 'r');
            if (a.written && a.bytes) fwrite(a.data, a.bytes, 1, stdout);
            free(a.data);
        }
        fflush(stdout);
    }
}

template <class T> T shuffle(T mine, int lane) {
    const unsigned me = threadIdx.x, from = lane < 0 || lane > 31 ? me : me / 32 * 32 + lane;
    memcpy(&lanes[me], &mine, sizeof mine);
    wait(AT_WARP_BARRIER);
    if (from >= blockDim.x || states[from] == DONE) fail("shuffle from a thread that has left");
    memcpy(&mine, &lanes[from], sizeof mine);
    wait(AT_WARP_BARRIER);
    return mine;
}

}  // namespace shim

inline void __syncthreads() { shim::wait(shim::AT_BLOCK_BARRIER); }
inline void __syncwarp(unsigned = ~0u) { shim::wait(shim::AT_WARP_BARRIER); }
template <class T> T __shfl_sync(unsigned, T v, int lane) { return shim::shuffle(v, lane % 32); }
template <class T> T __shfl_down_sync(unsigned, T v, int by) { return shim::shuffle(v, threadIdx.x % 32 + by); }
template <class T> T __shfl_up_sync(unsigned, T v, int by) { return shim::shuffle(v, int(threadIdx.x % 32) - by); }
template <class T> T __shfl_xor_sync(unsigned, T v, int by) { return shim::shuffle(v, threadIdx.x % 32 ^ by); }

template <class T> T min(T a, T b) { return b < a ? b : a; }
template <class T> T max(T a, T b) { return a < b ? b : a; }
template <class T> T atomicAdd(T* at, T v) { const T old = *at; *at += v; return old; }
template <class T> T atomicMin(T* at, T v) { const T old = *at; *at = min(old, v); return old; }
template <class T> T atomicMax(T* at, T v) { const T old = *at; *at = max(old, v); return old; }
template <class T> T atomicExch(T* at, T v) { const T old = *at; *at = v; return old; }
template <class T> T atomicCAS(T* at, T expected, T v) { const T old = *at; if (old == expected) *at = v; return old; }

inline double __dmul_rn(double a, double b) { return a * b; }
inline double __dadd_rn(double a, double b) { return a + b; }
inline double rsqrt(double x) { return 1.0 / sqrt(x); }
inline void sincospi(double x, double* s, double* c) { sincos(M_PI * fmod(x, 2.0), s, c); }
inline double __longlong_as_double(long long x) { double y; memcpy(&y, &x, 8); return y; }
inline long long __double_as_longlong(double x) { long long y; memcpy(&y, &x, 8); return y; }
