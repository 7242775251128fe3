// Hashing rows, and finding equal ones.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

// The finaliser of SplitMix64: a bijection in which every bit affects all others.
inline uint64_t scrambled(uint64_t x) {
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
    x = (x ^ x >> 27) * 0x94D049BB133111EBu;
    return x ^ x >> 31;
}

inline uint64_t first_bytes(int count) {
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    return ~(~uint64_t(0) >> 8 * count);
#else
    return ~(~uint64_t(0) << 8 * count);
#endif
}

// Of NUL-padded text, whatever its padding.
inline void hash_texts(const char *items, int64_t count, int64_t width, uint64_t *hashes) {
    for (int64_t i = 0; i < count; i++) {
        uint64_t hash = 0;
        for (int64_t at = 0; at < width; at += 8) {
            uint64_t word = 0;
            bool can_overshoot = i * width + at + 8 <= count * width;
            if (can_overshoot) std::memcpy(&word, items + i * width + at, 8);
            else std::memcpy(&word, items + i * width + at, std::min<int64_t>(width - at, 8));
            if (width - at < 8) word &= first_bytes(width - at);
            if (word) hash = scrambled(hash + word);
        }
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

// Calls `found(i, first)` for each item, where `first` is the first that is `equal` to it. `slots` is zeroed,
// and a power of two well above `count`. A slot holds a position plus one, under as many bits of the hash as
// fit, so that other items are seldom fetched.
template <class Equal, class Found>
void find_firsts(int64_t count, const uint64_t *hashes, int64_t size, uint32_t *slots, Equal equal, Found found) {
    constexpr int64_t AHEAD = 32;
    uint64_t last = size - 1;
    uint32_t position = 0;
    while (position < count) position = position << 1 | 1;
    auto home = [&](int64_t i) { return hashes[i] >> 32 & last; };
    for (int64_t i = 0; i < count; i++) {
        if (i + AHEAD < count) __builtin_prefetch(slots + home(i + AHEAD), 1);
        uint32_t tag = uint32_t(hashes[i]) & ~position;
        uint64_t at = home(i);
        while (slots[at] && ((slots[at] & ~position) != tag || !equal((slots[at] & position) - 1, i)))
            at = (at + 1) & last;
        if (!slots[at]) slots[at] = tag | uint32_t(i + 1);
        found(i, int64_t(slots[at] & position) - 1);
    }
}

// `marks` is zeroed. An item that repeats an earlier one gets 2, and that one 1.
inline void mark_repeats(int64_t count, const uint64_t *hashes, int64_t size, uint32_t *slots, uint8_t *marks) {
    find_firsts(
        count, hashes, size, slots, [&](int64_t a, int64_t b) { return hashes[a] == hashes[b]; },
        [&](int64_t i, int64_t first) {
            if (first != i) marks[first] = 1, marks[i] = 2;
        });
}

// Numbers the distinct texts as they appear, and returns how many there are.
inline int64_t number_texts(const char *items, int64_t count, int64_t width, uint64_t *hashes, int64_t size,
                            uint32_t *slots, int32_t *codes, int32_t *firsts) {
    int32_t distinct = 0;
    hash_texts(items, count, width, hashes);
    find_firsts(
        count, hashes, size, slots,
        [&](int64_t a, int64_t b) {  // the hash of a single word is a bijection
            return width <= 8 ? hashes[a] == hashes[b] : !std::memcmp(items + a * width, items + b * width, width);
        },
        [&](int64_t i, int64_t first) {
            if (first == i) firsts[distinct] = int32_t(i);
            codes[i] = first == i ? distinct++ : codes[first];
        });
    return distinct;
}

// The same without hashing, if all texts are numerals below `size` without leading zeros; otherwise -1.
inline int64_t number_numerals(const char *items, int64_t count, int64_t width, int64_t size, uint32_t *slots,
                               int32_t *codes, int32_t *firsts) {
    int32_t distinct = 0;
    for (int64_t i = 0; i < count; i++, items += width) {
        int64_t value = 0, at = 0;
        for (; at < width && uint8_t(items[at] - '0') < 10 && value < size; at++) value = 10 * value + items[at] - '0';
        if (at == 0 || value >= size || (at > 1 && items[0] == '0')) return -1;
        for (; at < width; at++)
            if (items[at]) return -1;
        if (!slots[value]) firsts[distinct] = int32_t(i), slots[value] = ++distinct;
        codes[i] = int32_t(slots[value]) - 1;
    }
    return distinct;
}

// For each code, the first row that has it. `firsts` starts as -1.
inline void find_first_rows(int64_t rows, const int32_t *codes, int64_t distinct, int32_t *firsts) {
    for (int64_t row = 0; row < rows && distinct; row++)
        if (firsts[codes[row]] < 0) firsts[codes[row]] = int32_t(row), distinct--;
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
