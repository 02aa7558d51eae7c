// Twin of qrs.py. Every kernel has one thread per output.

__device__ long long thread_id() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }
__device__ double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }
__device__ bool present(double value) { return fabs(value) < infinity(); }
__device__ double padded(const double* s, long long i, long long n) {
    return i >= 0 && i < n ? s[i] : 0.0;
}

extern "C" __global__ void qrs_slopes(const double* x, double* slopes, long long rows, long long n,
                                      long long m, long long factor) {
    const long long id = thread_id();
    if (id >= rows * m) return;
    const double* s = x + id / m * n + id % m * factor;
    double before = 0.0, now = 0.0;
    for (long long k = 0; k < factor && id % m > 0; ++k) {
        before += s[k - factor];
        now += s[k];
    }
    slopes[id] = present(now - before) ? now - before : 0.0;
}

extern "C" __global__ void qrs_band(const double* slopes, const double* taps, double* filtered,
                                    long long rows, long long m, long long n_taps) {
    const long long id = thread_id();
    if (id >= rows * m) return;
    const long long i = id % m;
    const double* s = slopes + id - i;
    double total = 0.0;
    for (long long k = 0; k < n_taps; ++k)
        total += taps[k] * (padded(s, i + 1 + k, m) - padded(s, i - k, m));
    filtered[id] = total;
}

extern "C" __global__ void qrs_rms(const double* filtered, const double* taps, double* rms,
                                   long long rows, long long m, long long n_taps) {
    const long long id = thread_id();
    if (id >= rows * m) return;
    const long long i = id % m;
    const double* s = filtered + id - i;
    double total = 0.0;
    for (long long k = 0; k < n_taps; ++k) {
        const double late = padded(s, i + k, m), early = padded(s, i - k, m);
        total += taps[k] * (late * late + early * early);
    }
    rms[id] = sqrt(total);
}

extern "C" __global__ void qrs_cell_peaks(const double* x, double* tops, long long* at,
                                          long long rows, long long m, long long cells,
                                          long long size) {
    const long long id = thread_id();
    if (id >= rows * cells) return;
    const double* s = x + id / cells * m;
    const long long first = id % cells * size;
    double best = 0.0;
    long long where = -1;
    for (long long i = first; i < min(first + size, m); ++i) {
        if (s[i] > best) {
            best = s[i];
            where = i;
        }
    }
    bool beaten = where < 0;
    for (long long i = max(where - size, 0LL); !beaten && i < min(where + size + 1, m); ++i)
        beaten = i < where ? s[i] >= best : s[i] > best;
    tops[id] = best;
    at[id] = beaten ? -1 : where;
}

extern "C" __global__ void qrs_describe(const double* filtered, const double* rms,
                                        const long long* rows, const long long* at, double* shapes,
                                        double* sharpness, double* background, long long peaks,
                                        long long m, long long half, long long around) {
    const long long peak = thread_id();
    if (peak >= peaks) return;
    const double* s = filtered + rows[peak] * m;
    const long long centre = at[peak], width = 2 * half + 3;
    double energy = 0.0, bend = 0.0;
    for (long long i = centre - half; i <= centre + half; ++i) {
        const double value = padded(s, i, m);
        const double second = padded(s, i - 1, m) - 2 * value + padded(s, i + 1, m);
        energy += value * value;
        bend += second * second;
    }
    sharpness[peak] = sqrt(bend);
    const double scale = 1 / sqrt(energy);
    for (long long i = 0; i < width; ++i)
        shapes[peak * width + i] = scale * padded(s, centre - half - 1 + i, m);

    s = rms + rows[peak] * m;
    const long long first = max(centre - around, 0LL), stop = min(centre + around + 1, m);
    double total = 0.0, low = 0.0, count = 0.0;
    for (long long i = first; i < stop; ++i) total += s[i];
    const double mean = total / (stop - first);
    for (long long i = first; i < stop; ++i) {
        if (s[i] <= mean) {
            low += s[i];
            count += 1.0;
        }
    }
    background[peak] = count > 0 ? low / count : mean;
}

__device__ double centred(const double* s, long long i, long long n, double mean) {
    return i >= 0 && i < n && present(s[i]) ? s[i] - mean : 0.0;
}

extern "C" __global__ void qrs_extremes(const double* x, const long long* rows, const long long* at,
                                        long long* highest, long long* lowest, double* balance,
                                        long long beats, long long n, long long reach,
                                        long long blur, double tie) {
    const long long beat = thread_id();
    if (beat >= beats) return;
    const double* s = x + rows[beat] * n;
    const long long centre = at[beat];
    const long long first = max(centre - 2 * reach, 0LL), last = min(centre + 2 * reach, n - 1);
    double total = 0.0, size = 0.0, count = 0.0, low = s[first], high = s[first];
    double smallest = infinity();
    for (long long i = first; i <= last; ++i) {
        const double step = i > first ? fabs(s[i] - s[i - 1]) : 0.0;
        if (step > 0) smallest = fmin(smallest, step);
        low = fmin(low, s[i]);
        high = fmax(high, s[i]);
        if (!present(s[i])) continue;
        total += s[i];
        size += fabs(s[i]);
        count += 1.0;
    }
    const double mean = total / count, margin = tie * size / count;
    bool starts_flat = true, ends_flat = true;
    for (long long i = 0; i <= min(reach, last - first); ++i) {
        starts_flat &= s[first + i] == s[first];
        ends_flat &= s[last - i] == s[last];
    }
    const bool is_step =
        (starts_flat || ends_flat) && fabs(s[first] - s[last]) >= 0.5 * (high - low);

    double running = 0.0, up = -infinity(), down = infinity();
    long long top = centre, bottom = centre;
    for (long long i = -blur; i <= blur; ++i) running += centred(s, centre - reach + i, n, mean);
    for (long long i = centre - reach; i <= centre + reach; ++i) {
        const bool usable = i >= 0 && i < n && present(s[i]);
        if (usable && running - margin > up) {
            up = running;
            top = i;
        }
        if (usable && running + margin < down) {
            down = running;
            bottom = i;
        }
        running += centred(s, i + blur + 1, n, mean) - centred(s, i - blur, n, mean);
    }
    highest[beat] = top;
    lowest[beat] = bottom;
    const bool is_dead = is_step || !(fmax(high - mean, mean - low) > 2.5 * smallest);
    balance[beat] = is_dead ? __longlong_as_double(0x7ff8000000000000LL)
                            : (up + down) / (fabs(up) + fabs(down));
}
