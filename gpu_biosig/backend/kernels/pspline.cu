// Twin of pspline.py.

constexpr int TRIALS = 16;
constexpr int SUMS = 15;
constexpr double RIDGE = 1e-9;

__device__ long long intervals(long long n, double pace) {
    return (long long)((double)(n - 1) * pace) + 1;
}

// One thread per sample.
extern "C" __global__ void pspline_evaluate(const double* knots, const double* paces, double* out,
                                            long long rows, long long n, long long size) {
    const long long id = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (id >= rows * n) return;
    const double place = __dmul_rn((double)(id % n), paces[id / n]), u = place - floor(place);
    const double* at = knots + id / n * size + (long long)place;
    const double a = at[0], b = at[1], c = at[2], d = at[3];
    const double bend = (a - 2 * b + c) / 2, twist = (d - a) / 6 + (b - c) / 2;
    out[id] = b + bend / 3 + u * ((c - a) / 2 + u * (bend + u * twist));
}

// One thread per interval between knots.
extern "C" __global__ void pspline_sums(const double* gain, const double* residual,
                                        const double* paces, double* sums, long long rows,
                                        long long n, long long size) {
    const long long id = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (id >= rows * size) return;
    const long long row = id / size, k = id % size;
    const double pace = paces[row];
    if (k >= intervals(n, pace)) return;
    const long long stop =
        k + 1 == intervals(n, pace) ? n : min(n, (long long)ceil((double)(k + 1) / pace));
    double total[SUMS] = {};
    for (long long i = (long long)ceil((double)k / pace); i < stop; ++i) {
        const double u = (double)i * pace - (double)k, v = 1.0 - u;
        const double g = gain[row * n + i], e = residual[row * n + i];
        const double a = g * v * v * v / 6, b = g * (2.0 / 3 - u * u * (1 - u / 2));
        const double d = g * u * u * u / 6, c = g * (2.0 / 3 - v * v * (1 - v / 2));
        const double terms[SUMS] = {a * a, b * b, c * c, d * d, a * b, b * c, c * d, a * c,
                                    b * d, a * d, a * e, b * e, c * e, d * e, e * e};
#pragma unroll
        for (int j = 0; j < SUMS; ++j) total[j] += terms[j];
    }
#pragma unroll
    for (int j = 0; j < SUMS; ++j) sums[id * SUMS + j] = total[j];
}

__device__ double gather(const double* sums, long long used, long long knot, long long column,
                         long long terms) {
    double total = 0.0;
    for (long long a = max(0LL, knot - used + 4); a < min(terms, knot + 1); ++a)
        total += sums[(knot - a) * SUMS + column + a];
    return total;
}

// One block per row and a thread per stiffness, since a band is factored knot by knot.
// The step solves (G + w P) step = right - w P knots, with G from the sums and P the penalty.
// Line k + 3 of `work` holds, for knot k: the pivot, the three entries of L below it, the step.
extern "C" __global__ void pspline_solve(const double* all_sums, const double* paces,
                                         double* all_knots, double* all_work, long long size,
                                         const long long* orders, const double* anchors,
                                         long long n, double softest, double ratio,
                                         long long rising) {
    __shared__ double scores[TRIALS];
    const double* sums = all_sums + blockIdx.x * size * SUMS;
    double* knots = all_knots + blockIdx.x * size;
    double* own = all_work + blockIdx.x * (size + 6) * 5 * TRIALS + threadIdx.x;
    const auto work = [own](long long k, int j) -> double& { return own[(k * 5 + j) * TRIALS]; };
    const long long differences = orders[blockIdx.x];
    const long long used = intervals(n, paces[blockIdx.x]) + 3, last = used - differences;
    const double s0 = differences == 1 ? -1.0 : 1.0, s1 = differences == 1 ? 1.0 : -2.0;
    const double s2 = differences == 1 ? 0.0 : 1.0, w = softest * pow(ratio, (double)threadIdx.x);
    const auto roughness = [=](long long k) {
        return k < last ? s0 * knots[k] + s1 * knots[k + 1] + s2 * knots[k + differences] : 0.0;
    };

    double mean = 0.0, energy = 0.0;
    for (const double* s = sums; s < sums + (used - 3) * SUMS; s += SUMS) {
        mean += (s[0] + s[1] + s[2] + s[3]) / (double)used;
        energy += s[14];
    }
    if (!(energy / mean > 0.0 && energy / mean < 1.7e308)) return;
    for (int k = 0; k < 3; ++k)
        for (int j = 0; j < 5; ++j) work(k, j) = work(used + 3 + k, j) = 0.0;

    double logs = 0.0, rough1 = 0.0, rough2 = 0.0, cost = energy / mean;
    for (long long k = 0; k < used; ++k) {
        const double in0 = k < last, in1 = 1 <= k && k <= last, in2 = 2 <= k && k <= last + 1;
        const double p0 = in0 * s0 * s0 + in1 * s1 * s1 + in2 * s2 * s2;
        const double p1 = (in0 * s0 + in1 * s2) * s1, p2 = in0 * s0 * s2, rough = roughness(k);
        const double pull = s0 * rough + s1 * rough1 + s2 * rough2;
        rough2 = rough1;
        rough1 = rough;
        const double a = work(k + 2, 1), b = work(k + 1, 2), c = work(k, 3);
        const double ad = a * work(k + 2, 0), bd = b * work(k + 1, 0), cd = c * work(k, 0);
        const double pivot =
            gather(sums, used, k, 0, 4) / mean + RIDGE + w * p0 - a * ad - b * bd - c * cd;
        const double below = gather(sums, used, k, 4, 3) / mean + w * p1 - ad * work(k + 2, 2) -
                             bd * work(k + 1, 3);
        const double y = gather(sums, used, k, 10, 4) / mean - w * pull - ad * work(k + 2, 4) -
                         bd * work(k + 1, 4) - cd * work(k, 4);
        work(k + 3, 0) = pivot;
        work(k + 3, 1) = below / pivot;
        work(k + 3, 2) =
            (gather(sums, used, k, 7, 2) / mean + w * p2 - ad * work(k + 2, 3)) / pivot;
        work(k + 3, 3) = gather(sums, used, k, 9, 1) / mean / pivot;
        work(k + 3, 4) = y / pivot;
        logs += log(pivot);
    }
    for (long long k = used - 1; k >= 0; --k) {
        const double a = work(k + 4, 4), b = work(k + 5, 4), c = work(k + 6, 4);
        const double step =
            work(k + 3, 4) - work(k + 3, 1) * a - work(k + 3, 2) * b - work(k + 3, 3) * c;
        work(k + 3, 4) = step;
        const double left = k < last ? roughness(k) + s0 * step + s1 * a + s2 * b : 0.0;
        const double coupled = gather(sums, used, k, 4, 3) * a + gather(sums, used, k, 7, 2) * b +
                               gather(sums, used, k, 9, 1) * c - gather(sums, used, k, 10, 4);
        cost += step * (gather(sums, used, k, 0, 4) * step + 2 * coupled) / mean + w * left * left;
    }
    const double misfit = log(fmax(cost, 1e-12 * energy / mean));
    scores[threadIdx.x] = (double)(n - differences) * misfit + logs - (double)last * log(w);
    __syncthreads();

    int best = -1;
    for (int t = 0; t < TRIALS; ++t)
        if (scores[t] < (best < 0 ? 1.7e308 : scores[best])) best = t;
    if (best != (int)threadIdx.x) return;
    for (long long k = 0; k < used; ++k) knots[k] += work(k + 3, 4);
    if (!rising) return;
    const double* anchor = anchors + blockIdx.x * size;
    double top = -1.7e308, bottom = 1.7e308;
    for (long long k = 0; k < used; ++k) work(k, 0) = top = fmax(top, knots[k] + anchor[k]);
    for (long long k = used - 1; k >= 0; --k) {
        bottom = fmin(bottom, knots[k] + anchor[k]);
        knots[k] = 0.5 * (work(k, 0) + bottom) - anchor[k];
    }
}
