// Twin of sos.py.

constexpr int THREADS = 128, SCAN_LEVELS = 7;
constexpr int STRETCH = 15;  // odd, so that the threads' stretches start in different banks
constexpr int TILE = THREADS * STRETCH;
constexpr int MAX_SECTIONS = 64;
constexpr int TABLE_WIDTH = 6 + 4 * SCAN_LEVELS;

// Filters a tile in place. Each thread runs its stretch from rest, a scan turns the end states
// into the true ones, and the stretches run again from those. States are (s0, s0 + s1).
__device__ void run_section(double* tile, const double* c, double* carried) {
    __shared__ double first[THREADS], sum[THREADS];
    const int me = threadIdx.x;
    const double b0 = c[0], b1 = c[1], b2 = c[2], a1 = c[4], a2 = c[5];
    const double carried0 = carried[0], carried1 = carried[1];
    double* mine = tile + me * STRETCH;
    double s0 = me ? 0.0 : carried0, s1 = me ? 0.0 : carried1;
    for (int t = 0; t < STRETCH; ++t) {
        const double x = mine[t], y = b0 * x + s0;
        s0 = b1 * x - a1 * y + s1;
        s1 = b2 * x - a2 * y;
    }
    double u = s0, v = s0 + s1;
    for (int level = 0;; ++level) {
        first[me] = u;
        sum[me] = v;
        __syncthreads();
        if (level == SCAN_LEVELS) break;
        const int from = me - (1 << level);
        const double* power = c + 6 + 4 * level;
        if (from >= 0) {
            u += power[0] * first[from] + power[1] * sum[from];
            v += power[2] * first[from] + power[3] * sum[from];
        }
        __syncthreads();
    }
    s0 = me ? first[me - 1] : carried0;
    s1 = me ? sum[me - 1] - s0 : carried1;
    for (int t = 0; t < STRETCH; ++t) {
        const double x = mine[t], y = b0 * x + s0;
        s0 = b1 * x - a1 * y + s1;
        s1 = b2 * x - a2 * y;
        mine[t] = y;
    }
    if (me == THREADS - 1) {
        carried[0] = s0;
        carried[1] = s1;
    }
    __syncthreads();
}

// One block per row. `tail` keeps the forward pass over the reflection beyond the row's end.
extern "C" __global__ void sos_cascade(const double* x, double* out, double* tail,
                                       const double* table, long long sections, double gain,
                                       long long steady, long long both_ways, long long n,
                                       long long pad) {
    __shared__ double tile[TILE], carried[2 * MAX_SECTIONS];
    const double* s = x + blockIdx.x * n;
    double* y = out + blockIdx.x * n;
    double* beyond = tail + blockIdx.x * (pad + 1);
    for (int back = 0; back <= both_ways; ++back) {
        const double start = !back ? 2.0 * s[0] - s[pad] : pad ? beyond[pad - 1] : y[n - 1];
        const double level = steady ? start : 0.0;
        const long long length = back ? n + pad : n + 2 * pad;
        carried[threadIdx.x] = 0.0;
        for (long long done = 0; done < length; done += TILE) {
            for (int k = threadIdx.x; k < TILE; k += THREADS) {
                const long long t = back ? length - 1 - done - k : done + k - pad;
                double value = level;
                if (done + k < length) {
                    if (back) value = t < n ? y[t] : beyond[t - n];
                    else if (t < 0) value = 2.0 * s[0] - s[-t];
                    else value = t < n ? s[t] : 2.0 * s[n - 1] - s[2 * (n - 1) - t];
                }
                tile[k] = value - level;
            }
            __syncthreads();
            for (int i = 0; i < sections; ++i)
                run_section(tile, table + i * TABLE_WIDTH, carried + 2 * i);
            for (int k = threadIdx.x; k < TILE && done + k < length; k += THREADS) {
                const long long t = back ? length - 1 - done - k : done + k - pad;
                if (t >= 0) (t < n ? y[t] : beyond[t - n]) = tile[k] + gain * level;
            }
            __syncthreads();
        }
    }
}
