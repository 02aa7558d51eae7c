// Twin of thresholds.py. One thread per row, over a few peaks a second.

constexpr double PATIENCE_S = 3.0;

template <int N> struct Recent {
    double values[N], mean;

    __device__ void fill(double value) {
        for (int k = 0; k < N; ++k) values[k] = value;
        mean = value;
    }

    __device__ void push(double value) {
        double total = value;
        for (int k = N - 1; k > 0; --k) total += values[k] = values[k - 1];
        values[0] = value;
        mean = total / N;
    }
};

extern "C" __global__ void thresholds_hamilton(const long long* bounds, const double* times,
                                               const double* heights, const double* tops,
                                               const double* slopes, bool* chosen, long long rows) {
    const long long row = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= rows) return;
    Recent<8> beats, noises, intervals;
    long long last = -1, spare = -1;
    double since = -2 * PATIENCE_S;
    for (long long i = bounds[row]; i < bounds[row + 1]; ++i) {
        if (times[i] - since > PATIENCE_S) {
            beats.fill(tops[i]);
            noises.fill(0.0);
            intervals.fill(1.0);
            last = spare = -1;
            since = times[i];
        }
        const double threshold = noises.mean + 0.3125 * (beats.mean - noises.mean);
        const double elapsed = times[i] - since;
        long long found = -1;
        if (spare >= 0 && elapsed > 1.5 * intervals.mean && heights[spare] > 0.5 * threshold) {
            found = spare;
        } else if (heights[i] <= threshold) {
            noises.push(heights[i]);
            if (elapsed >= 0.36 && (spare < 0 || heights[i] > heights[spare])) spare = i;
        } else if (last < 0 || elapsed >= 0.36 || slopes[i] >= 0.5 * slopes[last]) {
            found = i;
        }
        if (found < 0) continue;
        if (last >= 0) intervals.push(times[found] - since);
        beats.push(fmin(heights[found], 2 * beats.mean));
        chosen[found] = true;
        since = times[found];
        i = last = found;
        spare = -1;
    }
}

extern "C" __global__ void thresholds_christov(const long long* bounds, const double* times,
                                               const double* heights, const double* tops,
                                               const double* floors, bool* chosen, long long rows,
                                               double share, double expectation) {
    const long long row = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= rows) return;
    Recent<5> beats, intervals;
    double since = -2 * PATIENCE_S;
    bool running = false;
    for (long long i = bounds[row]; i < bounds[row + 1]; ++i) {
        if (times[i] - since > PATIENCE_S) {
            beats.fill(tops[i]);
            intervals.fill(1.0);
            since = times[i];
            running = false;
        }
        const double elapsed = times[i] - since, interval = intervals.mean;
        const double decay = fmin(fmax(elapsed - 0.2, 0.0), 1.0) +
                             expectation * fmin(fmax(elapsed - interval * 2 / 3, 0.0), interval / 3);
        if (!(heights[i] >= share * beats.mean * (1 - 0.4 * decay) + floors[i])) continue;
        if (running) intervals.push(elapsed);
        beats.push(heights[i] <= 1.5 * beats.values[0] ? heights[i] : 1.1 * beats.values[0]);
        chosen[i] = running = true;
        since = times[i];
    }
}
