// Hashing rows, and finding equal ones.
#pragma once

#include <cstdint>
#include <cstring>
#include <vector>

// The finaliser of SplitMix64: a bijection in which every bit affects all others.
inline uint64_t scrambled(uint64_t x) {
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
    x = (x ^ x >> 27) * 0x94D049BB133111EBu;
    return x ^ x >> 31;
}

// Of NUL-padded text, whatever its padding.
inline void hash_texts(const char *items, int64_t count, int64_t width, uint64_t *hashes) {
    for (int64_t i = 0; i < count; i++) {
        uint64_t hash = 0xCBF29CE484222325u;
        for (const char *c = items + i * width; c < items + (i + 1) * width && *c; c++)
            hash = (hash ^ uint8_t(*c)) * 0x100000001B3u;
        hashes[i] = hash;
    }
}

inline void mix_codes(int64_t rows, const int32_t *codes, const uint64_t *of_code, uint64_t *hashes) {
    for (int64_t row = 0; row < rows; row++) hashes[row] = scrambled(hashes[row] + of_code[codes[row]]);
}

inline void mix_numbers(int64_t rows, const double *numbers, uint64_t *hashes) {
    for (int64_t row = 0; row < rows; row++) {
        uint64_t bits = 1;  // for every NaN
        if (numbers[row] == numbers[row]) std::memcpy(&bits, numbers + row, sizeof bits);
        hashes[row] = scrambled(hashes[row] + bits);
    }
}

// `slots` is zeroed, and a power of two well above `count`. A slot holds a position plus one, under as
// many bits of the hash as fit, so that other hashes are seldom fetched.
inline void mark_repeats(int64_t count, const uint64_t *hashes, int64_t size, uint32_t *slots, uint8_t *again) {
    constexpr int64_t AHEAD = 24;
    uint64_t last = size - 1;
    uint32_t position = 0;
    while (position < count) position = position << 1 | 1;
    auto home = [&](int64_t i) { return hashes[i] >> 32 & last; };
    for (int64_t i = 0; i < count; i++) {
        if (i + AHEAD < count) __builtin_prefetch(slots + home(i + AHEAD), 1);
        uint32_t tag = uint32_t(hashes[i]) & ~position;
        uint64_t at = home(i);
        while (slots[at] && ((slots[at] & ~position) != tag || hashes[(slots[at] & position) - 1] != hashes[i]))
            at = (at + 1) & last;
        again[i] = slots[at] != 0;
        if (!again[i]) slots[at] = tag | uint32_t(i + 1);
    }
}

// Marks each run of rows in which some code occurs twice.
inline void mark_crowded(int64_t rows, const int32_t *codes, int64_t distinct, int64_t runs,
                         const int64_t *starts, uint8_t *crowded) {
    std::vector<int32_t> last_run(distinct, -1);
    for (int64_t run = 0; run < runs; run++) {
        bool twice = false;
        for (int64_t row = starts[run], end = run + 1 < runs ? starts[run + 1] : rows; row < end; row++) {
            twice |= last_run[codes[row]] == run;
            last_run[codes[row]] = int32_t(run);
        }
        crowded[run] = twice;
    }
}
