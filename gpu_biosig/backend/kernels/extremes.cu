// Twin of extremes.py. One thread per place.

__device__ double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }
__device__ bool present(double value) { return fabs(value) < infinity(); }

// The sum of s - mean within `blur` of i, over the samples `first` to `last` that are present.
__device__ double blurred(const double* s, long long i, long long blur, long long first,
                          long long last, double mean) {
    double total = 0.0;
    for (long long k = max(i - blur, first); k <= min(i + blur, last); ++k)
        if (present(s[k])) total += s[k] - mean;
    return total;
}

extern "C" __global__ void extremes_near(const double* x, const long long* rows, const long long* at,
                                         long long* highest, long long* lowest, double* balance,
                                         long long beats, long long n, long long reach,
                                         long long blur, double tie) {
    const long long beat = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (beat >= beats) return;
    const double* s = x + rows[beat] * n;
    const long long centre = at[beat];
    const long long first = max(centre - 2 * reach, 0LL), last = min(centre + 2 * reach, n - 1);
    double total = 0.0, count = 0.0, low = s[first], high = s[first], smallest = infinity();
    for (long long i = first; i <= last; ++i) {
        const double step = i > first ? fabs(s[i] - s[i - 1]) : 0.0;
        if (step > 0) smallest = fmin(smallest, step);
        low = fmin(low, s[i]);
        high = fmax(high, s[i]);
        if (!present(s[i])) continue;
        total += s[i];
        count += 1.0;
    }
    const double mean = total / count;

    const long long from = max(centre - reach, first), to = min(centre + reach, last);
    double up = -infinity(), down = infinity();
    for (long long i = from; i <= to; ++i) {
        if (!present(s[i])) continue;
        const double sum = blurred(s, i, blur, first, last, mean);
        up = fmax(up, sum);
        down = fmin(down, sum);
    }
    const double margin = tie * (fabs(mean) + up - down);
    long long top = centre, bottom = centre;
    for (long long i = to; i >= from; --i) {
        if (!present(s[i])) continue;
        const double sum = blurred(s, i, blur, first, last, mean);
        if (sum >= up - margin) top = i;
        if (sum <= down + margin) bottom = i;
    }
    highest[beat] = top;
    lowest[beat] = bottom;

    bool starts_flat = true, ends_flat = true;
    for (long long i = 1; i <= min(reach, last - first); ++i) {
        starts_flat &= s[first + i] == s[first];
        ends_flat &= s[last - i] == s[last];
    }
    const bool is_step =
        (starts_flat || ends_flat) && fabs(s[first] - s[last]) >= 0.5 * (high - low);
    const bool is_flicker = !(fmax(high - mean, mean - low) > 2.5 * smallest);
    balance[beat] = is_step || is_flicker ? __longlong_as_double(0x7ff8000000000000LL)
                                          : (up + down) / (fabs(up) + fabs(down));
}
