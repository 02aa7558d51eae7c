// Twin of marks.py. One block per row. Samples closer than the nearest gap do not depend on each
// other, so a thread takes each.

extern "C" __global__ void marks_best_chain(double* totals, const double* periods,
                                            const long long* nearests, const long long* farthests,
                                            long long* before, long long* after, double penalty,
                                            long long n) {
    const long long row = blockIdx.x, nearest = nearests[row], farthest = farthests[row];
    double* total = totals + row * n;
    long long* link = before + row * n;
    for (long long first = 0; first < n; first += nearest) {
        for (long long i = first + threadIdx.x; i < min(n, first + nearest); i += blockDim.x) {
            const double p = periods[row * n + i];
            long long best = -1;
            double most = i < farthest ? 0.0 : -1.7e308;
            for (long long gap = nearest; gap <= min(i, farthest); ++gap) {
                const double d = (double)gap;
                const double cost = __dmul_rn(penalty, (d - p) * (d - p) / (d * p));
                if (total[i - gap] - cost > most) {
                    best = i - gap;
                    most = total[i - gap] - cost;
                }
            }
            link[i] = best;
            total[i] += most;
        }
        __syncthreads();
    }
    if (threadIdx.x != 0) return;
    long long mark = n - 1, later = n;
    for (long long i = n - 2; i > max(-1LL, n - 1 - farthest); --i)
        if (total[i] > total[mark]) mark = i;
    for (long long i = n - 1; i >= 0; --i) {
        const long long earlier = link[i];
        link[i] = mark;
        after[row * n + i] = later;
        if (i == mark) {
            mark = earlier;
            later = i;
        }
    }
}
