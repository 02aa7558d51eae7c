// Twin of rhythm.py. Every kernel has one thread per event.

constexpr int NEIGHBOURS = 5;

__device__ long long thread_id() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }
__device__ long long distance(long long a, long long b) { return a < b ? b - a : a - b; }

extern "C" __global__ void rhythm_median(const double* values, const long long* times, double* out,
                                         long long n, long long horizon) {
    const long long me = thread_id();
    if (me >= n) return;
    double sorted[2 * NEIGHBOURS + 1];
    int count = 0;
    for (long long j = max(me - NEIGHBOURS, 0LL); j < min(me + NEIGHBOURS + 1, n); ++j) {
        const double value = values[j];
        if (value != value || distance(times[j], times[me]) > horizon) continue;
        int at = count++;
        for (; at > 0 && sorted[at - 1] > value; --at) sorted[at] = sorted[at - 1];
        sorted[at] = value;
    }
    out[me] = count ? 0.5 * (sorted[(count - 1) / 2] + sorted[count / 2]) : values[me];
}

extern "C" __global__ void rhythm_anchors(const long long* times, const double* events,
                                          bool* anchors, long long n, long long apart,
                                          double needed) {
    const long long i = thread_id();
    if (i >= n) return;
    const double* size = events + n;
    bool anchor = events[i] > needed;
    for (long long j = i - 1; anchor && j >= 0 && times[i] - times[j] <= apart; --j)
        anchor = size[j] < size[i];
    for (long long j = i + 1; anchor && j < n && times[j] - times[i] <= apart; ++j)
        anchor = size[j] <= size[i];
    anchors[i] = anchor;
}

// The thread of an anchor, or of the first event after a gap, solves the stretch that follows it.
extern "C" __global__ void rhythm_path(const long long* times, const double* events,
                                       const bool* anchors, double* scores, long long* links,
                                       bool* chosen, long long n, long long shortest, long long gap,
                                       double too_short, double too_long, double broken,
                                       double after, double ahead) {
    const long long start = thread_id();
    if (start >= n) return;
    const bool anchored = anchors[start];
    if (!(anchored || start == 0 || times[start] - times[start - 1] > gap)) return;
    const double never = -__longlong_as_double(0x7ff0000000000000LL);
    double far_score = anchored ? never : 0.0;
    double end_score = far_score;
    long long far = -1, end = -1, near = start;
    for (long long i = start; i < n && (i == start || times[i] - times[i - 1] <= gap); ++i) {
        double best = 0.0;
        long long link = -1;
        if (events[i] == never) {
            best = never;
        } else if (i > start || !anchored) {
            for (; times[i] - times[near] > gap; ++near) {
                if (scores[near] > far_score) {
                    far_score = scores[near];
                    far = near;
                }
            }
            const double usual = events[2 * n + i], weight = events[3 * n + i];
            best = far_score - weight * broken;
            link = far;
            for (long long j = i - 1; j >= near; --j) {
                const long long interval = times[i] - times[j];
                if (interval < shortest || scores[j] <= best) continue;
                const double stretch = log(interval / usual);
                const double rise = events[n + i] - events[n + j];
                const double depth = fmin(1.0, fmax(0.0, 3 * (1 - interval / events[4 * n + i])));
                const double cost = weight * fmax(-too_short * stretch, too_long * stretch) +
                                    depth * fmax(-after * rise, ahead * rise);
                if (scores[j] - cost > best) {
                    best = scores[j] - cost;
                    link = j;
                }
            }
            if (anchors[i]) {
                end = link;
                break;
            }
            best += events[i];
        }
        scores[i] = best;
        links[i] = link;
        if (best > end_score) {
            end_score = best;
            end = i;
        }
    }
    for (; end >= 0; end = links[end]) chosen[end] = true;
}
