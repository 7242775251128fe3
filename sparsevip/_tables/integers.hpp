// Gives each distinct integer a code, in order of first appearance.
#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <deque>
#include <string>
#include <unordered_map>
#include <vector>

class IntegerDictionary {
  public:
    void code(const int64_t *cells, int64_t count, int32_t *codes) {
        for (int64_t i = 0; i < count; i++) {
            int32_t &slot = uint64_t(cells[i]) < direct_.size() ? direct_[cells[i]] : distant(cells[i]);
            if (!slot) values_.push_back(cells[i]), slot = int32_t(values_.size());
            codes[i] = slot - 1;
        }
    }

    size_t size() const { return values_.size(); }

    size_t longest() const {
        int64_t low = 0, high = 0;
        for (int64_t value : values_) low = std::min(low, value), high = std::max(high, value);
        return std::max(std::to_string(low).size(), std::to_string(high).size());
    }

    void copy_to(char *items, size_t width) const {
        for (int64_t value : values_) std::to_chars(items, items + width, value), items += width;
    }

  private:
    static constexpr uint64_t MOST_DIRECT = 1 << 25;  // nodes are mostly numbered from 0 or 1

    int32_t &distant(int64_t value) {
        if (uint64_t(value) >= MOST_DIRECT) return hashed_[value];
        direct_.resize(std::min<uint64_t>(2 * value + 1, MOST_DIRECT));
        return direct_[value];
    }

    std::vector<int32_t> direct_;  // a code plus one, by value
    std::unordered_map<int64_t, int32_t> hashed_;
    std::deque<int64_t> values_;
};
