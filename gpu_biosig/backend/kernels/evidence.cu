// Twin of evidence.py. Every kernel has one thread per peak.

constexpr int NEIGHBOURS = 5;
constexpr int SHAPE = 24;

struct Scoring {
    double perfect, hopeless, huge, huge_weight, contrast, contrast_weight, clarity, clarity_weight,
        likeness, likeness_weight, rhythm_weight, clean, irregularity_weight, darkest, shadow,
        slowest_shadow;
};

__device__ long long distance(long long a, long long b) { return a < b ? b - a : a - b; }

extern "C" __global__ void evidence_stand_out(const long long* times, const double* size,
                                              const bool* tall, bool* out, long long n,
                                              double close, double near) {
    const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= n) return;
    bool clear = tall[i];
    long long j = i;
    while (clear && j > 0 && times[i] - times[j - 1] < near) --j;
    for (; clear && j < n && times[j] - times[i] < near; ++j)
        clear = size[j] - size[i] <= (distance(times[j], times[i]) < close ? 0.0 : log(2.0));
    out[i] = clear;
}

__device__ float correlation(const float* mine, const float* other) {
    float early = 0.0f, aligned = 0.0f, late = 0.0f;
    for (int j = 0; j < SHAPE; ++j) {
        early += mine[j + 1] * other[j];
        aligned += mine[j + 1] * other[j + 1];
        late += mine[j + 1] * other[j + 2];
    }
    return fmaxf(early, fmaxf(aligned, late));
}

extern "C" __global__ void evidence_judge(const long long* times, const double* peaks,
                                          const float* shapes, const long long* beats,
                                          const double* context, double* out, const double* scoring,
                                          double second, long long horizon, long long n,
                                          long long n_beats) {
    const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= n) return;
    const Scoring s = *(const Scoring*)scoring;
    const double infinity = __longlong_as_double(0x7ff0000000000000LL);
    long long before = 0;
    for (long long stop = n_beats; before < stop;) {
        const long long middle = (before + stop) / 2;
        if (beats[middle] < i) before = middle + 1;
        else stop = middle;
    }
    const long long to_left = before ? times[i] - times[beats[before - 1]] : horizon + 1;
    const long long to_right = before < n_beats ? times[beats[before]] - times[i] : horizon + 1;
    if (min(to_left, to_right) > horizon) {
        out[i] = out[n + i] = -infinity;
        out[2 * n + i] = out[3 * n + i] = out[4 * n + i] = 1.0;
        out[5 * n + i] = infinity;
        return;
    }
    const double* around = context + (to_left < to_right ? before - 1 : before);
    const double usual = around[0] > 0 ? around[0] : second;
    const double irregularity = around[n_beats] > 0 ? around[n_beats] : 0.0;
    const double clarity = fmin(around[2 * n_beats], peaks[3 * n + i]);
    const double level = around[3 * n_beats], size = peaks[i];
    double evidence = s.perfect - peaks[2 * n + i] * fmax(level - size, 0.0) -
                      s.huge_weight * fmax(size - level - s.huge, 0.0) -
                      s.contrast_weight * fmax(s.contrast - peaks[n + i], 0.0) -
                      s.clarity_weight * fmax(s.clarity - clarity, 0.0);
    if (evidence < s.hopeless) {
        evidence = -infinity;
    } else {
        const long long after = before + (to_right == 0);
        double best = 0.0, next_best = 0.0;
        for (int turn = 0; turn < 2 * NEIGHBOURS && next_best < s.likeness; ++turn) {
            const long long k = turn % 2 ? after + turn / 2 : before - 1 - turn / 2;
            if (k < 0 || k >= n_beats || distance(times[beats[k]], times[i]) > horizon) continue;
            const double raw = correlation(shapes + i * (SHAPE + 2), shapes + beats[k] * (SHAPE + 2));
            const double match = fmin(raw, s.likeness);
            next_best = fmax(next_best, fmin(match, best));
            best = fmax(best, match);
        }
        evidence -= s.likeness_weight * log((1 - 0.5 * (best + next_best)) / (1 - s.likeness));
    }
    const double weight = s.rhythm_weight + fmax(s.clean - clarity, 0.0);
    out[i] = evidence;
    out[n + i] = fmin(size, level + s.darkest);
    out[2 * n + i] = usual;
    out[3 * n + i] = weight / (1 + s.irregularity_weight * irregularity);
    out[4 * n + i] = s.shadow * sqrt(second * fmin(usual, s.slowest_shadow * second));
    out[5 * n + i] = clarity;
}
