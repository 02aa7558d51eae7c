// Twin of harmonics.py.

constexpr int THREADS = 128;
constexpr int GROUP = 16;
constexpr double TWO_PI = 6.283185307179586;

// One block for each tile of samples and group of harmonics, so one long row fills a device.
// The caller adds the tiles; with no atomics, the sums are the same in every run.
extern "C" __global__ void harmonic_moments(const double* phase, const double* weights,
                                            double2* partial, long long n, long long tile_size,
                                            long long tiles, long long groups) {
    __shared__ double sums[2 * GROUP][THREADS + 1];
    const long long tile = blockIdx.x % tiles, group = blockIdx.x / tiles % groups;
    const long long row = blockIdx.x / tiles / groups, stop = min(n, (tile + 1) * tile_size);
    const int me = threadIdx.x;
    double own[2 * GROUP] = {};
    for (long long i = tile * tile_size + me; i < stop; i += THREADS) {
        const double turn = 2.0 * (phase[row * n + i] - floor(phase[row * n + i]));
        double step_re, step_im, re, im;
        sincospi(turn, &step_im, &step_re);
        sincospi(turn * (double)(group * GROUP), &im, &re);
        re *= weights[row * n + i];
        im *= weights[row * n + i];
#pragma unroll
        for (int j = 0; j < GROUP; ++j) {
            own[2 * j] += re;
            own[2 * j + 1] += im;
            const double next = re * step_re - im * step_im;
            im = re * step_im + im * step_re;
            re = next;
        }
    }
#pragma unroll
    for (int j = 0; j < 2 * GROUP; ++j) sums[j][me] = own[j];
    __syncthreads();
    if (me >= GROUP) return;
    double2 total = make_double2(0.0, 0.0);
    for (int t = 0; t < THREADS; ++t) {
        total.x += sums[2 * me][t];
        total.y += sums[2 * me + 1][t];
    }
    partial[((row * groups + group) * GROUP + me) * tiles + tile] = total;
}

// One thread per sample.
extern "C" __global__ void harmonic_series(const double* phase, const double* coefficients,
                                           double* value, double* slope, long long rows,
                                           long long n, long long orders) {
    const long long id = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (id >= rows * n) return;
    const double* pair = coefficients + id / n * orders * 2;
    double step_re, step_im;
    sincospi(2.0 * (phase[id] - floor(phase[id])), &step_im, &step_re);
    double re = step_re, im = step_im, total = 0.0, derivative = 0.0;
    for (long long l = 1; l <= orders; ++l, pair += 2) {
        total += pair[0] * re + pair[1] * im;
        derivative += (double)l * (pair[1] * re - pair[0] * im);
        const double next = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next;
    }
    value[id] = total;
    slope[id] = TWO_PI * derivative;
}
